//go:build linux

package systemtest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/index"
)

const firstRelease = "a5a26dc"

// buildPeer builds testdata/peer.go with the library of the first release.
func buildPeer(t *testing.T) string {
	if testing.Short() {
		t.Skip("builds the first release")
	}
	dir := t.TempDir()
	setUp(t, "git", "-C", "../..", "archive", "-o", dir+"/release.tar", firstRelease, "go.mod", "go.sum", "file", "hash", "index", "internal")
	setUp(t, "tar", "-C", dir, "-xf", dir+"/release.tar")
	setUp(t, "cp", "testdata/peer.go", dir)
	setUp(t, "go", "-C", dir, "list", "-deps", "./index") // fetches what it needs
	if out, err := exec.Command("go", "-C", dir, "build", "-o", "peer", "peer.go").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return dir + "/peer"
}

func (p *process) ask(request, want string) {
	p.t.Helper()
	_, err := fmt.Fprintln(p.in, request)
	must(p.t, err)
	p.expect(want)
}

func TestBesideTheFirstRelease(t *testing.T) {
	program, path := buildPeer(t), t.TempDir()+"/t.idx"
	peer := start(t, exec.Command(program, path))

	table := create(t, path, 0)
	must(t, putRange(table, 0, 1))
	peer.ask("write", "locked")
	peer.ask("read", "1 <nil>")
	for _, keys := range []int{2, 300} { // in place, and in a new file
		must(t, putRange(table, 0, keys))
		peer.ask("verify", fmt.Sprint(keys, " <nil>"))
	}
	must(t, table.Close())
	peer.ask("verify", "300 <nil>")

	// The release takes over a table that today's writer left unclean.
	table, err := index.OpenTable(path, nil)
	must(t, err)
	must(t, putRange(table, 300, 301))
	abandon(t, table)
	peer.ask("write", "301 <nil>")
	_, err = index.OpenTable(path, nil)
	wantErr(t, err, index.ErrLocked, "another writer")
	wantErr(t, build(t, path, 1), index.ErrLocked, "")
	r := open(t, path)
	for _, keys := range []int{302, 600} {
		peer.ask(fmt.Sprint("fill ", keys), "<nil>")
		expect(t, r, keys)
	}
	spoilSlots(t, path, func() {
		peer.ask("fill 900", "<nil>")
		peer.kill()
	})
	holder := readLock(t, path, unix.F_SETLK, 0)
	expectFile(t, path, 900)
	holder.kill()
	must(t, fill(path, 900, 901))
	expect(t, r, 901)
}

// The release and today's code take turns as the writer, which grows and compacts the
// table until it is killed. A reader of each kind follows throughout.
func TestTakingTurnsWithTheFirstRelease(t *testing.T) {
	release, today, path := buildPeer(t), t.TempDir()+"/peer", t.TempDir()+"/t.idx"
	if out, err := exec.Command("go", "build", "-o", today, "testdata/peer.go").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	must(t, fill(path, 0, 1))
	oldReader, newReader := start(t, exec.Command(release, path)), open(t, path)
	oldReader.ask("read", "1 <nil>")

	keys := 1
	for round, program := range []string{today, release, today, today, release, release, today, today} {
		writer := start(t, exec.Command(program, path))
		writer.ask("write", fmt.Sprint(keys, " <nil>"))
		writer.ask("churn", "<nil>")
		// Every other kill waits for a third rewrite to be under way.
		last, err := os.Stat(path)
		must(t, err)
		for rewrites, deadline := 0, time.Now().Add(time.Minute); rewrites < 2 || round%2 == 0 && !rewriting(t, path); {
			if time.Now().After(deadline) {
				t.Fatalf("only %d rewrites in round %d", rewrites, round)
			}
			now, err := os.Stat(path)
			if must(t, err); !os.SameFile(last, now) {
				last, rewrites = now, rewrites+1
				oldReader.ask(fmt.Sprint("check ", newReader.Len()), "<nil>")
				oldReader.ask("verify", "<nil>")
			}
			time.Sleep(200 * time.Microsecond)
		}
		seen := newReader.Len()
		writer.kill()

		// A write that was in flight shows once the next writer has recovered, and closed.
		closer := start(t, exec.Command([]string{today, release}[round/2%2], path))
		closer.ask("write", "<nil>")
		if keys = newReader.Len(); keys < seen {
			t.Fatalf("%d keys were there, and %d are", seen, keys)
		}
		if round%3 == 0 {
			closer.ask("close", "<nil>")
			expectOnly(t, path)
		}
		closer.kill()
		expect(t, newReader, keys)
		oldReader.ask(fmt.Sprint("check ", keys), fmt.Sprint(keys, " <nil>"))
		oldReader.ask("verify", "<nil>")

		// Start small again, or each round would take four times as long as the last.
		must(t, change(path, func(table *index.Table) (err error) {
			for ; keys > 500 && err == nil; keys-- {
				_, err = table.Delete(key(keys - 1))
			}
			return errors.Join(err, table.Resize(t.Context(), 512))
		}))
	}
}

// rewriting reports whether a new file is being written beside a table.
func rewriting(t *testing.T, path string) bool {
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	return len(entries) > 1
}
