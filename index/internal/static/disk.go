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
		_ = d.fetch([]span{{from, max(to, ahead)}}) // it cannot fail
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
	for _, s := range spans {
		to := s.to
		if to-s.from == usualItem { // a guess, and here each page costs
			to = s.from + blockSize/4
		}
		d.mapping.Advise(file.WillRead, int64(s.from), int64(to))
		if block := s.from / blockSize; !d.sound.has(block) {
			at := int64(format.HeaderSize + d.sumOffset(block))
			d.mapping.Advise(file.WillRead, at, at+4)
		}
	}
	return nil
}
