package input

const (
	batchBytes   = 256 << 10
	batchEntries = 4096
	pipeDepth    = 4
)

// A batch is all that the parsing goroutine tells the reading one, so the two
// share no other state.
type batch struct {
	data     []byte // key, value, key, value...
	spans    []span
	warnings []string
	summary  *Summary // set in the last batch of an input
	err      error    // follows the entries
}

// A span places one entry in its batch. It starts where the last one ended.
type span struct {
	keyEnd, end int
	line        int64
	deadline    deadline
}

// A pipe carries batches from the parser to the reader, and back for reuse.
type pipe struct {
	filling    *batch
	full, free chan *batch
	done       <-chan struct{}
}

func newPipe(done <-chan struct{}) *pipe {
	p := &pipe{new(batch), make(chan *batch, pipeDepth), make(chan *batch, pipeDepth), done}
	for range pipeDepth - 1 {
		p.free <- new(batch)
	}
	return p
}

// add copies an entry. Like finish and flush, it reports whether the reader
// still listens.
func (p *pipe) add(key, value []byte, line int64, d deadline) bool {
	b := p.filling
	b.data = append(append(b.data, key...), value...)
	b.spans = append(b.spans, span{len(b.data) - len(value), len(b.data), line, d})
	return len(b.data) < batchBytes && len(b.spans) < batchEntries || p.flush()
}

func (p *pipe) warn(message string) {
	p.filling.warnings = append(p.filling.warnings, message)
}

// finish ends an input.
func (p *pipe) finish(s *Summary, err error) bool {
	p.filling.summary, p.filling.err = s, err
	return p.flush()
}

func (p *pipe) flush() bool {
	p.full <- p.filling // never blocks: there is room for every batch
	select {
	case p.filling = <-p.free:
		return true
	case <-p.done:
		return false
	}
}

func (p *pipe) close() { close(p.full) }

// receive returns the next batch, or nil at the end or once done is closed.
func (p *pipe) receive() *batch {
	select {
	case b := <-p.full:
		return b
	case <-p.done:
		return nil
	}
}

func (p *pipe) recycle(b *batch) {
	*b = batch{data: b.data[:0], spans: b.spans[:0]}
	p.free <- b
}
