package static

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// disk is the source of a mapping without read-ahead, where each page that is not in
// memory is a wait of its own.
type disk struct {
	*body
	mapping *file.Mapping
	sound   bitset // blocks; the body's own bits also vouch for the next, which may be on the disk
}

// startRandom gives the view a second mapping for scans, since advice holds for all of one.
func (v *view) startRandom(opts Options) (err error) {
	v.scanner, err = mapView(v.file, Options{SkipChecksums: opts.SkipChecksums, Access: mapped.Normal, System: opts.System})
	if err == nil && v.scanner.Header != v.Header {
		err = v.errChanged()
	}
	v.source = &disk{&v.body, v.mapping, newBitset(v.Size/blocks.Size+1, opts.SkipChecksums)}
	v.streak.forever()
	return err
}

func (d *disk) Read(from, to, ahead uint64) ([]byte, error) {
	first := from / blocks.Size
	if to-from > blocks.Size || !d.sound.has(first) {
		d.advise(likely(blocks.Span{From: from, To: max(to, ahead)}))
		d.advise(d.sumOf(first))
	}
	for block := first; block*blocks.Size < to; block++ {
		if d.sound.has(block) {
			continue
		}
		if err := d.checkBlock(block, d.sums); err != nil {
			return nil, err
		}
		d.sound.set(block)
		for pair := max(block, 1) - 1; pair <= block; pair++ {
			if _, end := d.Body.Blocks(); d.sound.has(pair) && (pair+1 == end || d.sound.has(pair+1)) {
				d.checkedBlocks.set(pair)
			}
		}
	}
	return d.Data[from:to], nil
}

// Has cannot tell, since the system may have dropped a page at any time.
func (*disk) Has(_, _ uint64) bool { return false }

// Fetch asks for the pages and for their checksums, and does not wait.
func (d *disk) Fetch(spans []blocks.Span) error {
	var pages []blocks.Span
	for _, s := range spans {
		if pages = append(pages, likely(s)); !d.sound.has(s.From / blocks.Size) {
			pages = append(pages, d.sumOf(s.From/blocks.Size))
		}
	}
	for _, s := range blocks.Merge(pages) {
		d.advise(s)
	}
	return nil
}

// likely cuts down a guess at the size of an item, since here each page costs.
func likely(s blocks.Span) blocks.Span {
	if s.To-s.From == usualItem {
		s.To = s.From + blocks.Size/4
	}
	return s
}

func (d *disk) sumOf(block uint64) blocks.Span {
	at := format.HeaderSize + d.Body.SumOffset(block)
	return blocks.Span{From: at, To: at + 4}
}

func (d *disk) advise(s blocks.Span) { d.mapping.Advise(file.WillRead, int64(s.From), int64(s.To)) }
