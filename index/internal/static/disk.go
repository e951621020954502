package static

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// disk is the source of a mapping without read-ahead, where each page that is not in
// memory is a wait of its own.
type disk struct {
	*view
	sound bitset // blocks; the view's own bits also vouch for the next, which may be on the disk
}

// startRandom gives the view a second mapping for scans, since advice holds for all of one.
func (v *view) startRandom(opts Options) (err error) {
	v.scanner, err = mapView(v.file, Options{SkipChecksums: opts.SkipChecksums, Access: mapped.Normal})
	if err == nil && v.scanner.header != v.header {
		err = v.errChanged()
	}
	v.source = &disk{v, newBitset(v.size/blockSize+1, opts.SkipChecksums)}
	v.streak.forever()
	return err
}

func (d *disk) read(from, to, ahead uint64) ([]byte, error) {
	first := from / blockSize
	if to-from > blockSize || !d.sound.has(first) {
		d.advise(likely(span{from, max(to, ahead)}))
		d.advise(d.sumOf(first))
	}
	for block := first; block*blockSize < to; block++ {
		if d.sound.has(block) {
			continue
		}
		if err := d.checkBlock(block, d.sums); err != nil {
			return nil, err
		}
		d.sound.set(block)
		for pair := max(block, 1) - 1; pair <= block; pair++ {
			if _, end := d.blocks(); d.sound.has(pair) && (pair+1 == end || d.sound.has(pair+1)) {
				d.checkedBlocks.set(pair)
			}
		}
	}
	return d.Data[from:to], nil
}

// has cannot tell, since the system may have dropped a page at any time.
func (*disk) has(_, _ uint64) bool { return false }

// fetch asks for the pages and for their checksums, and does not wait.
func (d *disk) fetch(spans []span) error {
	var pages []span
	for _, s := range spans {
		if pages = append(pages, likely(s)); !d.sound.has(s.from / blockSize) {
			pages = append(pages, d.sumOf(s.from/blockSize))
		}
	}
	for _, s := range mergeSpans(pages) {
		d.advise(s)
	}
	return nil
}

// likely cuts down a guess at the size of an item, since here each page costs.
func likely(s span) span {
	if s.to-s.from == usualItem {
		s.to = s.from + blockSize/4
	}
	return s
}

func (d *disk) sumOf(block uint64) span {
	at := format.HeaderSize + d.sumOffset(block)
	return span{at, at + 4}
}

func (d *disk) advise(s span) { d.mapping.Advise(file.WillRead, int64(s.from), int64(s.to)) }
