package table

import (
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/draft"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// Options configure a Table, as package index describes them.
type Options struct {
	tablefile.Settings // for a new one
	Mapping            tablefile.Options

	ReadOnly, SyncWrites, NoAutoCompact bool
	MaxBytes                            uint64
	TTL                                 time.Duration

	// Only tests set these.
	System *intercept.System
	tuning *tuning
}

// tuning is what tests change, so that a log of a few records reaches what otherwise takes megabytes.
type tuning struct {
	scheduler scheduler
	// longestTail is how much of the log may be unsynced before a flush starts unasked. That
	// much is checked by a restart, and waited for by Sync.
	longestTail uint64
	// lastStretch is the most log that a job copies while writes wait.
	lastStretch uint64
	// yieldEvery is how many bytes of work a job does between yields.
	yieldEvery uint64
	// shortestSweep is the least log that is worth a sweep.
	shortestSweep uint64
	// leastGain is the least that a compaction must free, unless room is short.
	leastGain  uint64
	windowsFor func(capacity uint64) uint64
	syncPiece  uint64 // zero is the draft's default
}

func defaultTuning() *tuning {
	return &tuning{
		scheduler:   goroutines{},
		longestTail: 8 << 20, lastStretch: 512 << 10, yieldEvery: 64 << 10, shortestSweep: 4 << 20,
		leastGain: 1 << 20, windowsFor: draft.WindowsFor,
	}
}

func (o Options) withDefaults() Options {
	if o.tuning == nil {
		o.tuning = defaultTuning()
	}
	return o
}

func (o *Options) at(path string) file.Place { return intercept.With(file.At(path), o.System) }
