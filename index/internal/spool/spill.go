package spool

// batchChunks is how many chunks are written at a time.
const batchChunks = 32

// spiller writes chunks in the background, one batch at a time. No goroutine
// outlives its batch, so an abandoned spool leaks none.
type spiller struct {
	storage Storage
	end     int64 // of everything queued

	queued     [][]byte
	queuedFrom int64
	writing    [][]byte
	result     chan error // of the batch being written, if any
	spare      [][]byte   // written chunks, to be filled again
}

// spill queues a chunk and returns where it will be.
func (s *spiller) spill(data []byte, chunkSize int) (offset int64, err error) {
	offset = s.end
	s.end += int64(len(data))
	s.queued = append(s.queued, data)
	if s.end-s.queuedFrom < int64(batchChunks*chunkSize) {
		return offset, nil
	}
	if err := s.wait(); err != nil {
		return 0, err
	}
	for _, b := range s.writing {
		if cap(b) == chunkSize {
			s.spare = append(s.spare, b[:0])
		}
	}
	s.start()
	return offset, nil
}

func (s *spiller) start() {
	batch, at, result := s.queued, s.queuedFrom, make(chan error, 1)
	s.writing, s.result = batch, result
	s.queued, s.queuedFrom = nil, s.end
	go func() {
		var err error
		for i := 0; i < len(batch) && err == nil; i++ {
			_, err = s.storage.WriteAt(batch[i], at)
			at += int64(len(batch[i]))
		}
		result <- err
	}()
}

func (s *spiller) wait() error {
	if s.result == nil {
		return nil
	}
	result := s.result
	s.result = nil
	return <-result
}

// drain writes all that is queued.
func (s *spiller) drain() error {
	err := s.wait()
	if err == nil && len(s.queued) > 0 {
		s.start()
		err = s.wait()
	}
	s.writing, s.spare = nil, nil
	return err
}
