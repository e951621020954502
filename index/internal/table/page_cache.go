package table

import (
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/stream"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// pageCache chooses the size of the pages that writes go to.
//
// Linux caches a file in pages of up to 2 MiB. Large ones are faster, but one store to a large page
// sends all of it to the disk. So there is one rule: a page may be large only where writes would soon
// change all of it anyway. Anywhere else it is split before the store.
//
// Writes are judged by the burst, which is all those between two pauses. A Sync is a pause, and so is
// a second without much writing.
type pageCache struct {
	core       *core
	background *background

	populated  uint64 // the log has its pages this far
	burstStart uint64 // in the log
	stores     uint64 // to slots, in this burst
	// allowance is how many of those get their pages split. It doubles with each light burst, so
	// that a heavy one after a few single writes loses few large pages.
	allowance uint64

	tick      alarm
	tickStart uint64 // where the log ended when tick was set
}

const (
	// lightLog is how much of a burst goes to small pages of the log.
	lightLog = 128 << 10
	// firstAllowance covers a program that opens the table, writes a little and closes it.
	firstAllowance = 8
	// writeBackSeconds is how long Linux leaves a page dirty, by default.
	writeBackSeconds = 30
)

func (p *pageCache) init(c *core, b *background) {
	p.core, p.background = c, b
	p.allowance = min(firstAllowance, p.mostLightStores())
}

// reset follows a change of file, or a cut.
func (p *pageCache) reset() {
	end := p.core.editor.Totals.End
	p.populated, p.burstStart, p.tickStart = 0, end, end
}

// mostLightStores returns the stores a second at which every page of the slots would be dirty anyway.
func (p *pageCache) mostLightStores() uint64 {
	return p.core.editor.View.LogOffset / tablefile.BlockSize / writeBackSeconds
}

// inBulk reports whether the burst is long enough for the log to get huge pages.
func (p *pageCache) inBulk(end uint64) bool { return end-p.burstStart >= stream.HugePage }

// willWrite comes before a write that ends the log as given, and stores to some slots. The file
// reaches as far as limit.
func (p *pageCache) willWrite(end, limit uint64, slots []uint64) {
	if !p.tick.set() {
		p.setTick()
	}
	if p.stores < p.allowance {
		p.splitSlots(slots)
	}
	if p.stores += uint64(len(slots)); end > p.populated {
		p.populate(end, limit)
	}
}

func (p *pageCache) splitSlots(slots []uint64) {
	m := p.core.editor.View.Mapping
	if p.stores == 0 {
		m.Advise(file.WillPatch, tablefile.BoardOffset, tablefile.SlotsOffset)
	}
	for _, slot := range slots[:min(uint64(len(slots)), p.allowance-p.stores)] {
		at := int64(tablefile.SlotsOffset + 8*slot)
		m.Advise(file.WillPatch, at, at+8)
	}
}

// populate readies the pages of the log, to reach at least end.
func (p *pageCache) populate(end, limit uint64) {
	e := p.core.editor
	v, from := e.View, max(p.populated, e.Totals.End)
	advice, to := file.WillWrite, max(end, e.Totals.End+lightLog)
	switch {
	case end-p.burstStart < lightLog:
		advice, to = file.WillPatch, format.RoundUp(end, tablefile.BlockSize)
	case p.inBulk(end):
		advice, to = file.WillFill, v.HugePageStart(end+stream.HugePage-1)
	}
	p.populated = min(to, limit)
	start, stop := v.Span(from, p.populated)
	v.Mapping.Advise(advice, start, stop)
}

// setTick spares each write a look at the clock. An idle table has no tick.
func (p *pageCache) setTick() {
	p.tickStart = p.core.editor.Totals.End
	p.background.setAlarm(&p.tick, time.Second, func() {
		if p.core.editor.Totals.End-p.tickStart < stream.HugePage {
			p.pause()
		}
	})
}

// pause ends the burst.
func (p *pageCache) pause() {
	if most := p.mostLightStores(); p.stores > most {
		p.allowance = 0
	} else if p.stores > 0 {
		p.allowance = min(max(2*p.allowance, firstAllowance), most)
	}
	p.stores, p.populated, p.burstStart = 0, 0, p.core.editor.Totals.End
}
