package file

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"weak"
)

// Revocation lets a lookup read a mapping without counting itself as a user. The two atomic
// additions of such a count stop one lookup from overlapping the next. On an AMD EPYC with
// 4 million keys, they double the time of a hit: from 144 to 306 ns in a static index, and
// from 312 to 631 ns in a table.

// Revocable reports whether [Mapping.Revoke] protects goroutines that are still reading.
// It is true on 64-bit Unix systems. It is false under the race detector, which cannot
// recover from a fault in an atomic load.
const Revocable = mapsPastEnd && math.MaxInt > math.MaxInt32 && !raceDetector

// Revoke is like Close, but keeps the addresses reserved until m is garbage collected. A
// goroutine that keeps m alive and still reads them gets a fault, never the bytes of
// another mapping. If [Revocable] is false, Revoke is the same as Close.
//
// To get the addresses back, the package runs the garbage collector after every 4,096
// revoked mappings or 4 TiB of them, and sooner if addresses are limited.
func (m *Mapping) Revoke() error {
	if m.data == nil || !Revocable {
		return m.Close()
	}
	_ = protect(m.data) // failing that, the file stays mapped until the collection
	r := &revokedRange{owner: weak.Make(m), data: m.data}
	revokedRanges.Store(r, nil)
	runtime.AddCleanup(m, (*revokedRange).unmap, r)
	noteRevoked(int64(len(m.data)))
	return m.end()
}

// revokedRange holds the addresses of a revoked mapping.
type revokedRange struct {
	owner weak.Pointer[Mapping]
	data  []byte
	once  sync.Once
}

// unmap returns once the addresses are free, whoever frees them.
func (r *revokedRange) unmap() {
	r.once.Do(func() {
		_ = unmap(r.data) // nobody is left to tell
		revokedBytes.Add(-int64(len(r.data)))
		revokedRanges.Delete(r)
	})
}

// The collector does not know what a revoked range costs, so it is counted here.
var (
	revokedRanges       sync.Map
	revokedBytes        atomic.Int64 // bytes of addresses that await collection
	revocations         atomic.Int64
	collectionScheduled atomic.Bool
)

// noteRevoked schedules a collection each time the revoked bytes pass a multiple of a
// step. It does so every 4,096 mappings too, since the system limits their number.
func noteRevoked(size int64) {
	step := int64(4 << 40)
	limit, limited := addressLimit()
	if limited {
		step = min(step, limit/64+1)
	}
	total := revokedBytes.Add(size)
	due := total/step != (total-size)/step
	if limited && due && total-size >= step {
		// The runtime dies if the heap finds no addresses, so do not run ahead.
		collect()
	}
	if revocations.Add(1)%4096 == 0 || due {
		scheduleCollection(time.Millisecond, step)
	}
}

// scheduleCollection collects soon. It repeats that a few times while more than a step of
// bytes is left, since whoever revoked a mapping may still hold it at first.
func scheduleCollection(after time.Duration, step int64) {
	if after > time.Second || collectionScheduled.Swap(true) {
		return
	}
	time.AfterFunc(after, func() {
		collect()
		if collectionScheduled.Store(false); revokedBytes.Load() >= step {
			scheduleCollection(10*after, step)
		}
	})
}

// collect runs the collector, and frees what it finds. Its cleanups would too, but on a busy
// machine they may be late.
func collect() {
	runtime.GC()
	for r := range revokedRanges.Range {
		if r := r.(*revokedRange); r.owner.Value() == nil {
			r.unmap()
		}
	}
}
