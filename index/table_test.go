package index

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"sync"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

func TestOneWriter(t *testing.T) {
	table, path := newTable(t, nil)
	for range 2 { // and again once the file has been replaced
		_, err := OpenTable(path, nil)
		WantErr(t, err, ErrLocked)
		_, err = NewBuilder(path, nil)
		WantErr(t, err, ErrLocked)
		Must(t, table.Compact(t.Context()))
	}
	_, err := Create(path, nil)
	WantErr(t, err, fs.ErrExist)
	WantErr(t, openReader(t, path).(*Table).Put(nil, nil), ErrReadOnly)
	Must(t, table.Close())
	WantErr(t, table.Put(nil, nil), ErrClosed)
	WantErr(t, table.Sync(), ErrClosed)
}

// Keys in the order of one table's slots would pile up in a smaller one that had
// the same seed.
func TestLoadingADump(t *testing.T) {
	from := openReader(t, buildFile(t, Numbered(20_000), &BuildOptions{Kind: KindTable}))
	to, _ := newTable(t, nil)
	for e, err := range from.All() {
		Must(t, errors.Join(err, to.Put(e.Key, e.Value)))
		if n := int64(to.Len()); n%2000 == 0 && totalProbes(t, to) > 3*n {
			t.Fatalf("%d keys take %d probes", n, totalProbes(t, to))
		}
	}
	if StatsOf(t, to).Hash != HashXXH64 {
		t.Error("the runs grew long")
	}
}

func TestBackupAndFreeze(t *testing.T) {
	table, path := newTable(t, &Options{Capacity: 500})
	PutAll(t, table, Numbered(300))
	PutAll(t, table, Numbered(300))
	for _, from := range []*Table{table, openReader(t, path).(*Table)} {
		backup, frozen := TempPath(t), TempPath(t)
		Must(t, errors.Join(from.Backup(t.Context(), backup), from.Freeze(t.Context(), frozen, nil)))
		r := openReader(t, backup)
		Expect(t, r, Numbered(300))
		if s := StatsOf(t, r).Table; !s.Clean || s.DeadBytes != 0 || s.Capacity != 500 || s.AutoGrow {
			t.Errorf("the backup is %+v", s)
		}
		if !slices.Equal(ReadFile(t, frozen), ReadFile(t, buildFile(t, Numbered(300), nil))) {
			t.Error("freezing and building give different bytes")
		}
		if from.Backup(t.Context(), path) == nil || from.Freeze(t.Context(), path, nil) == nil {
			t.Error("a copy replaced its source")
		}
	}
}

func TestUpdateRunsAgainIfTheKeyChanged(t *testing.T) {
	table, _ := newTable(t, nil)
	key := []byte("key")
	var seen []string
	Must(t, table.Update(key, func(value []byte, found bool) (next []byte, keep bool, err error) {
		switch seen = append(seen, fmt.Sprintf("%v %s", found, value)); len(seen) {
		case 1:
			err = table.Put(key, nil)
		case 2:
			err = table.Put(key, []byte("a"))
		case 3:
			_, err = table.Delete(key)
		case 4:
			err = table.Put(key, []byte("b"))
		case 5: // none of this changes the key
			value[0] = 'c'
			err = errors.Join(table.Put([]byte("other"), nil), table.Compact(t.Context()))
		}
		return value, true, err
	}))
	if Expect(t, table, Pairs{"key": "c", "other": ""}); !slices.Equal(seen, []string{"false ", "true ", "true a", "false ", "true b"}) {
		t.Errorf("saw %q", seen)
	}
}

func TestFailedUpdateChangesNothing(t *testing.T) {
	table, path := newTable(t, &Options{Capacity: 1})
	PutAll(t, table, Pairs{"a": "1"})
	giving := func(next []byte, err error) func([]byte, bool) ([]byte, bool, error) {
		return func([]byte, bool) ([]byte, bool, error) { return next, true, err }
	}
	WantErr(t, table.Update([]byte("a"), giving(nil, ErrInjected)), ErrInjected)
	WantErr(t, table.Update([]byte("a"), nil), errNoCallback)
	WantErr(t, table.Update([]byte("b"), giving(nil, nil)), ErrFull)
	WantErr(t, table.Update(make([]byte, MaxKeySize+1), giving(nil, ErrInjected)), ErrTooLarge)
	WantErr(t, openReader(t, path).(*Table).Update(nil, giving(nil, ErrInjected)), ErrReadOnly)
	if strconv.IntSize == 64 {
		WantErr(t, table.Update([]byte("a"), giving(Zeros(t, MaxValueSize+1), nil)), ErrTooLarge)
	}
	Expect(t, table, Pairs{"a": "1"})
	Must(t, table.Close())
	WantErr(t, table.Update(nil, giving(nil, nil)), ErrClosed)
}

func TestUpdatesCountEveryTimeThroughGrowth(t *testing.T) {
	table, _ := newTable(t, Unsynced(&Options{}))
	const writers, each = 4, 2000
	var wg sync.WaitGroup
	for w := range writers {
		wg.Go(func() {
			for i := range each {
				err := table.Update(nil, func(value []byte, _ bool) ([]byte, bool, error) {
					n, _ := strconv.Atoi(string(value))
					return strconv.AppendInt(value[:0], int64(n+1), 10), true, nil
				})
				if err := errors.Join(err, table.Put(fmt.Append(nil, w, i), nil)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	if value, _, err := table.Get(nil); string(value) != strconv.Itoa(writers*each) || table.Len() != writers*each+1 {
		t.Errorf("the count is %s, among %d keys; %v", value, table.Len(), err)
	}
}

func TestInfo(t *testing.T) {
	static := openReader(t, buildFile(t, Numbered(30), nil)).(*Static)
	system := new(intercept.System)
	table, _ := newTable(t, new(intercept.With(Options{Capacity: 40}, system)))
	PutAll(t, table, Numbered(30))
	Must(t, table.Compact(t.Context()))
	restore := system.Set(func(intercept.Call, func() error) error { return ErrInjected })
	failure := table.Compact(t.Context())
	restore()
	Must(t, table.Put([]byte("0"), nil))
	for _, r := range []interface {
		Reader
		Info() (Info, error)
	}{static, table} {
		s := StatsOf(t, r)
		want := Info{Kind: s.Kind, FormatVersion: s.FormatVersion, Keys: 30, FileBytes: s.FileBytes}
		if s.Table != nil {
			want.Capacity, want.LogBytes, want.DeadBytes, want.UnsyncedBytes = 40, s.Table.LogBytes, s.Table.DeadBytes, 7
			want.Rewrites, want.FailedRewrites, want.LastError = 1, 1, failure.Error()
		}
		if got, err := r.Info(); got != want {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
		Must(t, r.Close())
		_, err := r.Info()
		WantErr(t, err, ErrClosed)
	}
}

// totalProbes returns the probes that it takes to find every key once.
func totalProbes(t *testing.T, table *Table) (total int64) {
	for probes, keys := range StatsOf(t, table).Table.ProbeLengths {
		total += int64(probes) * keys
	}
	return total
}
