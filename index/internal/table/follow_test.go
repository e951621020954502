package table

import (
	"errors"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/internal/intercept"
)

// A reader opens in several system calls. Before each in turn, the writer makes the file
// longer than the reader's mapping, or shorter, and goes.
func TestWriterEndsWhileAReaderOpens(t *testing.T) {
	skipSyncs(t)
	mapExactly(t)
	for name, end := range map[string]func(*Table) error{
		"killed":         (*Table).abandon,
		"synced, killed": func(w *Table) error { return errors.Join(w.Sync(), w.abandon()) },
		"closed":         (*Table).Close,
	} {
		for _, size := range []int{0, 100 << 10} {
			for call, reached := 0, true; reached; call++ {
				path, want := TempPath(t), Pairs{"key": "new", "more": strings.Repeat("m", size)}
				w, err := create(path, nil)
				Must(t, err)
				PutAll(t, w, Pairs{"key": "old"})
				leave := func() { PutAll(t, w, Pairs{"more": want["more"]}); PutAll(t, w, Pairs{"key": "new"}); Must(t, end(w)) }
				calls := 0
				restore := rig.system.Set(func(_ intercept.Call, do func() error) error {
					if calls++; calls == call+1 {
						leave()
					}
					return do()
				})
				r, err := open(path, &config{ReadOnly: true, Access: mapped.Random})
				if restore(); err != nil {
					t.Fatalf("%s before call %d: %v", name, call, err)
				}
				if reached = calls > call; !reached {
					leave()
				}
				Expect(t, r, want)
				Must(t, r.Close())
			}
		}
	}
}

// A writer's first change posts a proof on the board just before it raises the epoch.
func TestVerifyWhileAWriterBegins(t *testing.T) {
	path := buildFile(t, Numbered(3), nil)
	r := openReader(t, path)
	table, err := open(path, nil)
	Must(t, err)
	Must(t, table.writer.core.locked(func() error { defer table.editor().StartTerm(); return table.editor().MarkUnclean() }))
	Must(t, errors.Join(table.Verify(t.Context()), r.Verify(t.Context())))
	abandon(t, table)
	Must(t, r.Verify(t.Context()))
}
