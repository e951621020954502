package file

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"weak"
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
	r := &reservation{owner: weak.Make(m), data: m.data}
	reservations.Store(r, nil)
	runtime.AddCleanup(m, (*reservation).end, r)
	noteRevoked(int64(len(m.data)))
	if m.data = nil; m.file == nil {
		return nil
	}
	return m.file.release()
}

// reservation is the addresses of a revoked mapping.
type reservation struct {
	owner weak.Pointer[Mapping]
	data  []byte
	once  sync.Once
}

// end returns once the addresses are free, whoever frees them.
func (r *reservation) end() {
	r.once.Do(func() {
		_ = unmap(r.data) // nobody is left to tell
		revoked.Add(-int64(len(r.data)))
		reservations.Delete(r)
	})
}

// The collector does not see the cost of a reservation, so we keep count for it.
var (
	reservations sync.Map
	revoked      atomic.Int64 // bytes of addresses that await collection
	revocations  atomic.Int64
	reminded     atomic.Bool // a collection is scheduled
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
		collect()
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
		collect()
		if reminded.Store(false); revoked.Load() >= step {
			remind(10*after, step)
		}
	})
}

// collect runs the collector, and frees what it finds. Its cleanups would too, but on a busy
// machine they may be late.
func collect() {
	runtime.GC()
	for r := range reservations.Range {
		if r := r.(*reservation); r.owner.Value() == nil {
			r.end()
		}
	}
}
