//go:build linux

package tablefile

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// The digest runs on goroutines of its own, which the caller's guard does not cover.
func TestDigestOfUnreadableSlots(t *testing.T) {
	SkipIfEmulated(t, NoFaultAddress)
	if RaceEnabled {
		t.Skip("under the race detector a fault in an atomic load cannot be recovered from")
	}
	path := WriteFile(t, TempPath(t), make([]byte, EmptySize(100_000)))
	f, err := file.Open(path)
	Must(t, err)
	v, err := Map(f, NewHeader(f.Place(), Settings{Capacity: 100_000}), Options{DigestPart: 10})
	Must(t, err)
	page := uint64(os.Getpagesize())
	Must(t, syscall.Mprotect(v.Data[v.LogOffset/page*page-page:][:page], syscall.PROT_NONE))
	_, err = v.digest(v.Slots, 0)
	WantErr(t, err, errs.ErrCorrupt)
	Must(t, errors.Join(v.Unmap(), f.Close()))
}
