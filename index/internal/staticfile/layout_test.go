package staticfile

import (
	"math"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// The quick paths take these limits on trust. The large counts wrap round to
// offsets that look sound.
func TestImpossibleLayouts(t *testing.T) {
	sound := Header{Keys: 4, Partitions: 2, FilterWords: 2, Buckets: 4, Slots: 4, KeyLen: 8, ValueLen: 4, CellWidth: 12}
	if _, ok := NewLayout(sound); !ok {
		t.Fatal("the sound header is refused")
	}
	for name, change := range map[string]func(h *Header){
		"no partition":          func(h *Header) { h.Partitions = 0 },
		"partitions wrap":       func(h *Header) { h.Partitions = 1 << 63 },
		"no filter":             func(h *Header) { h.FilterWords = 0 },
		"filter wraps":          func(h *Header) { h.FilterWords += 1 << 61 },
		"buckets wrap":          func(h *Header) { h.Buckets = math.MaxUint64 },
		"cells wrap":            func(h *Header) { h.Slots += 1 << 62 },
		"overflow wraps":        func(h *Header) { h.OverflowBytes = math.MaxUint64 },
		"more keys than slots":  func(h *Header) { h.Keys++ },
		"unknown scheme":        func(h *Header) { h.Scheme = FKS + 1 },
		"empty cells":           func(h *Header) { h.CellWidth = 0 },
		"no room for lengths":   func(h *Header) { h.CellWidth, h.KeyLen, h.ValueLen = 1, cell.Varies, cell.Varies },
		"wide cells wrap":       func(h *Header) { h.CellWidth, h.Slots = 1<<12, maxCount },
		"negative key length":   func(h *Header) { h.KeyLen = cell.Varies - 1 },
		"negative value length": func(h *Header) { h.ValueLen = cell.Varies - 1 },
		"key length wraps":      func(h *Header) { h.KeyLen = math.MaxInt32 },
		"value length wraps":    func(h *Header) { h.ValueLen = math.MaxInt32 },
	} {
		h := sound
		change(&h)
		if _, ok := NewLayout(h); ok {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestImpossiblePackedLayouts(t *testing.T) {
	sound := Header{
		Preamble: format.Preamble{Version: 2}, Keys: 4, Partitions: 2, FilterWords: 2, Buckets: 4, Slots: 4,
		Packed: true, RecordBytes: 50, RecordRoom: 50,
	}
	if _, ok := NewLayout(sound); !ok {
		t.Fatal("the sound header is refused")
	}
	for name, change := range map[string]func(h *Header){
		"version 1":              func(h *Header) { h.Version = 1 },
		"no bucket":              func(h *Header) { h.Buckets = 0 },
		"uneven buckets":         func(h *Header) { h.Buckets++ },
		"buckets wrap":           func(h *Header) { h.Buckets = 2 << 32 },
		"records past the room":  func(h *Header) { h.RecordBytes++ },
		"room wraps":             func(h *Header) { h.RecordRoom = math.MaxUint64 },
		"tokens too narrow":      func(h *Header) { h.TokenBits = tokens.MinBits - 1 },
		"tokens too wide":        func(h *Header) { h.TokenBits = tokens.MaxBits + 1 },
		"shared, not compressed": func(h *Header) { h.SharedBytes = 1 },
		"shared values wrap":     func(h *Header) { h.TokenBits, h.SharedBytes = tokens.MinBits, math.MaxUint64 },
		"overflow":               func(h *Header) { h.OverflowBytes = 1 },
	} {
		h := sound
		change(&h)
		if _, ok := NewLayout(h); ok {
			t.Errorf("%s: accepted", name)
		}
	}
}
