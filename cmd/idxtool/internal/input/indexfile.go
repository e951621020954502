package input

import "github.com/hashidx/hashidx/index"

// indexFormat is known by content, whatever --format says of the other inputs.
const indexFormat Format = "index"

// readIndex hands over the entries of an index, which have no lines.
func (p *parser) readIndex(r index.Reader, progress func(share float64)) error {
	p.summary.Format = indexFormat
	total := float64(max(r.Len(), 1))
	for e, err := range r.All() {
		if err == nil {
			err = p.emit(0, e.Key, e.Value)
		}
		if err != nil {
			return err
		}
		if p.summary.Rows%batchEntries == 0 {
			progress(float64(p.summary.Rows) / total)
		}
	}
	progress(1)
	return nil
}
