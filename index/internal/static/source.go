package static

import (
	"github.com/hashidx/hashidx/index/internal/blocks"
)

// A source serves the body of a file whose bytes are dear to come by: one that is not in
// memory, or not mapped at all. The plain code reads through bytes and item, and so
// knows the layout for every kind of storage.
type source interface {
	// Read returns a range, checked. If it must wait for it, it takes the bytes up to
	// ahead along, since they are likely to be wanted next.
	Read(from, to, ahead uint64) ([]byte, error)
	// Has reports whether Read is sure not to wait.
	Has(from, to uint64) bool
	// Fetch has many ranges on their way at once.
	Fetch(spans []blocks.Span) error
}

// withSource returns a view of the same file that reads through s.
func (v *view) withSource(s source) *view {
	other := &view{body: body{
		View: v.View, Layout: v.Layout, hasher: v.hasher, system: v.system,
		last: v.last, canary: v.canary, reader: v.reader, source: s,
	}}
	other.streak.forever()
	other.checkedTokens.Store(v.checkedTokens.Load())
	return other
}
