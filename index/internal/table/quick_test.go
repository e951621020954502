package table

import (
	"io"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// The next writer may rebuild the slots as soon as Close has released the lock.
func TestAReadOvertakenByCloseGivesNoAnswer(t *testing.T) {
	table, _ := newTable(t, nil)
	key := []byte("present")
	Must(t, table.Put(key, nil))
	err := table.use(func(v *tablefile.View) error {
		abandon(t, table)
		v.Slots.Reset() // as recovery does
		if n := v.QuickGet(nil, key, new(tablefile.Moment)); n != quick.Unsure {
			t.Errorf("the quick path gave %d", n)
		}
		return table.current.Confirm(v, v.Lookup(new(tablefile.Match), key, v.Hasher.Sum(key)))
	})
	WantErr(t, err, errs.ErrClosed)
}

func TestQuickPath(t *testing.T) {
	seedTables(t) // with some seeds a run wraps round, or two tags meet, and the slow path answers
	CheckQuickPath(t, func(want Pairs) (QuickGet, io.Closer) {
		r := openReader(t, buildFile(t, want, nil))
		Expect(t, r, want)
		v := r.current.Load()
		return func(dst, key []byte) int { return v.QuickGet(dst, key, new(tablefile.Moment)) }, r
	})
}
