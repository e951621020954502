//go:build linux

package systemtest

import (
	"bytes"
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

// buildPeer builds testdata/peer.go with the library of a release.
func buildPeer(t *testing.T, release string) string {
	dir := t.TempDir()
	setUp(t, "git", "-C", "../..", "archive", "-o", dir+"/release.tar", release, "go.mod", "go.sum", "file", "hash", "index", "internal")
	setUp(t, "tar", "-C", dir, "-xf", dir+"/release.tar")
	setUp(t, "cp", "testdata/peer.go", dir)
	setUp(t, "go", "-C", dir, "list", "-deps", "./index") // fetches what it needs
	goBuild(t, "-C", dir, "-o", "peer", "peer.go")
	return dir + "/peer"
}

func goBuild(t *testing.T, args ...string) {
	if out, err := exec.Command("go", append([]string{"build"}, args...)...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

// Each release shares a table with today's code, and each of the two is the writer in turn.
func TestSharingATableWithEachRelease(t *testing.T) {
	if testing.Short() {
		t.Skip("builds each release")
	}
	releases, err := os.ReadDir("../../testdata/golden/releases")
	must(t, err)
	today := t.TempDir() + "/peer"
	setUp(t, "go", "version")
	goBuild(t, "-o", today, "testdata/peer.go")
	for _, release := range releases {
		t.Run(release.Name(), func(t *testing.T) {
			peer := buildPeer(t, release.Name())
			t.Run("side by side", func(t *testing.T) { shareWith(t, peer) })
			t.Run("taking turns", func(t *testing.T) { takeTurns(t, peer, today) })
			t.Run("first deadline", func(t *testing.T) { meetADeadline(t, peer) })
		})
	}
}

func (p *process) ask(request, want string) {
	p.t.Helper()
	_, err := fmt.Fprintln(p.in, request)
	must(p.t, err)
	p.expect(want)
}

func shareWith(t *testing.T, program string) {
	path := t.TempDir() + "/t.idx"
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
	table, err := index.OpenTable(path, watched(index.Options{}))
	must(t, err)
	must(t, putRange(table, 300, 301))
	abandon(t, table)
	peer.ask("write", "301 <nil>")
	_, err = index.OpenTable(path, watched(index.Options{}))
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

// meetADeadline has readers of a release open a table in each of its states, and stay while it
// gets its first deadline. That hides a key, whose old value would be a wrong answer.
func meetADeadline(t *testing.T, program string) {
	const refusal = "unsupported format version"
	for _, state := range []string{"clean", "live", "unclean", "replaced"} {
		t.Run(state, func(t *testing.T) {
			path := t.TempDir() + "/t.idx"
			table := create(t, path, 0)
			// None of this needs the later version.
			must(t, errors.Join(putRange(table, 0, 20), table.Clear(t.Context()), putRange(table, 0, 11), table.PutUntil(key(0), value(0), time.Time{})))
			_, err := table.DeleteFunc(t.Context(), func(k, _ []byte) bool { return bytes.Equal(k, key(10)) })
			switch must(t, err); state {
			case "clean":
				must(t, table.Close())
			case "unclean":
				abandon(t, table)
			}
			readers := map[string]*process{}
			for _, request := range []string{"check 1", "scan", "verify"} {
				readers[request] = start(t, exec.Command(program, path))
				readers[request].ask("read", "10 <nil>")
				readers[request].ask(request, "10 <nil>")
			}

			if state == "clean" || state == "unclean" {
				table = openTable(t, path)
			}
			must(t, table.PutUntil(key(0), value(1), time.Unix(1, 0)))
			if state == "replaced" {
				must(t, table.Compact(t.Context()))
			}
			late := start(t, exec.Command(program, path))
			for range 2 { // with the writer, and without
				for request, reader := range readers {
					reader.ask(request, refusal)
				}
				late.ask("read", refusal)
				must(t, table.Close())
			}
			late.ask("write", refusal)
			must(t, errors.Join(fill(path, 0, 1), change(path, func(table *index.Table) error { return table.Compact(t.Context()) })))
			expectFile(t, path, 10)
		})
	}
}

// takeTurns lets a release and today's code take turns as the writer, which grows and compacts
// the table until it is killed. A reader of each version follows throughout.
func takeTurns(t *testing.T, release, today string) {
	path := t.TempDir() + "/t.idx"
	awaitChange := watch(t, filepath.Dir(path))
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
		for rewrites := 0; rewrites < 2 || round%2 == 0 && !rewriting(t, path); {
			if err := awaitChange(); err != nil {
				t.Fatalf("only %d rewrites in round %d: %v", rewrites, round, err)
			}
			now, err := os.Stat(path)
			if must(t, err); !os.SameFile(last, now) {
				last, rewrites = now, rewrites+1
				oldReader.ask(fmt.Sprint("check ", newReader.Len()), "<nil>")
				oldReader.ask("verify", "<nil>")
			}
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

// watch returns a function that waits until a file has been created or renamed in dir.
func watch(t *testing.T, dir string) (await func() error) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		t.Skipf("cannot watch a directory: %v", err)
	}
	events := os.NewFile(uintptr(fd), dir)
	t.Cleanup(func() { must(t, events.Close()) })
	if _, err := unix.InotifyAddWatch(fd, dir, unix.IN_CREATE|unix.IN_MOVED_TO); err != nil {
		t.Skipf("cannot watch a directory: %v", err)
	}
	return func() error {
		must(t, events.SetReadDeadline(time.Now().Add(time.Minute)))
		_, err := events.Read(make([]byte, 4096))
		return err
	}
}

// rewriting reports whether a new file is being written beside a table.
func rewriting(t *testing.T, path string) bool {
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	return len(entries) > 1
}
