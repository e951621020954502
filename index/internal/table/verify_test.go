package table

import (
	"bytes"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// Each slot here passes its own check, and the number of keys is right.
func TestVerifyFindsWellFormedSlotsThatAreWrong(t *testing.T) {
	skipSyncs(t)
	seedTables(t)
	shrinkLimits(t)
	path := buildFile(t, Numbered(300), &config{Capacity: 300})
	old := ReadFile(t, path)
	data := killedAfter(t, path, func(table *Table) { PutAll(t, table, Numbered(40)); Must(t, table.Close()) })
	refused := func(what string, at int, spoilt []byte) {
		r, err := open(WriteFile(t, path, spoilt), readOnly)
		Must(t, err)
		if r.Verify(t.Context()) == nil {
			t.Fatalf("the slot at %d is %s, and passes", at, what)
		}
		WantErr(t, r.Verify(t.Context()), errs.ErrCorrupt)
		Must(t, r.Close())
	}
	for at := slotsOffset; at+16 <= logOffsetOf(data); at += 8 {
		if !bytes.Equal(old[at:at+8], data[at:at+8]) {
			spoilt := bytes.Clone(data)
			copy(spoilt[at:at+8], old[at:])
			refused("stale", at, spoilt)
		}
		if at%80 == 0 && !bytes.Equal(data[at:at+8], data[at+8:at+16]) {
			spoilt := bytes.Clone(data)
			copy(spoilt[at:at+8], data[at+8:])
			copy(spoilt[at+8:at+16], data[at:])
			refused("swapped with the next", at, spoilt)
		}
	}
}
