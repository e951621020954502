package file

import (
	"math"
	"runtime"
	"sync/atomic"
	"time"
)

// Revocable reports whether [Mapping.Revoke] protects late readers. It does on
// 64-bit Unix systems, except under the race detector, where a fault in an atomic
// load cannot be recovered from.
const Revocable = mapsPastEnd && math.MaxInt > math.MaxInt32 && !raceDetector

// Revoke is like Close, but leaves the addresses reserved until m is garbage
// collected. A goroutine that still reads them, and keeps m alive, gets a fault
// and never some other mapping's bytes. Unless [Revocable], it is just Close.
func (m *Mapping) Revoke() error {
	if m.data == nil || !Revocable {
		return m.Close()
	}
	_ = protect(m.data) // failing that, the file stays mapped until the collection
	size := int64(len(m.data))
	runtime.AddCleanup(m, func(data []byte) {
		_ = unmap(data) // nobody is left to tell
		revoked.Add(-size)
	}, m.data)
	noteRevoked(size)
	if m.data = nil; m.file == nil {
		return nil
	}
	return m.file.release()
}

// The collector does not see the cost of a reservation, so we keep count for it.
var (
	revoked     atomic.Int64 // bytes of addresses that await collection
	revocations atomic.Int64
	reminded    atomic.Bool // a collection is scheduled
)

// noteRevoked brings a collection forward at each step of bytes that await it, and
// at each 4,096 mappings, since their number is limited too.
func noteRevoked(size int64) {
	step := int64(4 << 40)
	limit, limited := addressLimit()
	if limited {
		step = min(step, limit/64+1)
	}
	total := revoked.Add(size)
	due := total/step != (total-size)/step
	if limited && due && total-size >= step {
		// The runtime dies if the heap finds no addresses, so do not run ahead.
		collect(size)
	}
	if revocations.Add(1)%4096 == 0 || due {
		remind(time.Millisecond, step)
	}
}

// remind collects soon, and a few times more while over a step of bytes is left:
// whoever revoked a mapping is still holding it.
func remind(after time.Duration, step int64) {
	if after > time.Second || reminded.Swap(true) {
		return
	}
	time.AfterFunc(after, func() {
		collect(0)
		if reminded.Store(false); revoked.Load() >= step {
			remind(10*after, step)
		}
	})
}

// collect runs the collector, and gives its cleanups a moment to free all but so
// many bytes.
func collect(but int64) {
	runtime.GC()
	for try := 0; try < 10 && revoked.Load() > but; try++ {
		time.Sleep(time.Millisecond)
	}
}
