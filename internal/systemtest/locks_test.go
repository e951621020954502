//go:build linux

package systemtest

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/index"
)

// runReadLock takes a read lock as a backup program might, by the given command
// and of the given length.
func runReadLock(args []string) error {
	fd, err := unix.Open(args[0], unix.O_RDONLY, 0)
	command, _ := strconv.Atoi(args[1])
	length, _ := strconv.ParseInt(args[2], 10, 64)
	return errors.Join(err, unix.FcntlFlock(uintptr(fd), command, &unix.Flock_t{Type: unix.F_RDLCK, Len: length}))
}

func readLock(t *testing.T, path string, command, length int) *process {
	return startRole(t, "read lock", path, strconv.Itoa(command), strconv.Itoa(length))
}

// spoilSlots puts back the slots of an earlier moment, as a power cut might.
func spoilSlots(t *testing.T, path string, work func()) {
	old, err := os.ReadFile(path)
	must(t, err)
	work()
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	const slots, logStart = 8448, 12288 // larger tables have more slots than these
	_, err = f.WriteAt(old[slots:logStart], slots)
	must(t, errors.Join(err, f.Close()))
}

func TestReadLockIsNoWriter(t *testing.T) {
	path := t.TempDir() + "/t.idx"
	table := create(t, path, 0)
	spoilSlots(t, path, func() {
		must(t, errors.Join(putRange(table, 0, 100), table.Sync()))
		abandon(t, table)
	})
	for _, lock := range [][2]int{{unix.F_SETLK, 0}, {unix.F_OFD_SETLK, 1}, {unix.F_OFD_SETLK, 0}} {
		holder := readLock(t, path, lock[0], lock[1])
		expectFile(t, path, 100)
		if lock[0] == unix.F_SETLK {
			_, err := index.OpenTable(path, nil)
			wantErr(t, err, index.ErrLocked, fmt.Sprintf("process %d", holder.cmd.Process.Pid))
		}
		_, err := index.Salvage(t.Context(), path, path+".new")
		must(t, err)
		holder.kill()
	}
}

func TestReadLockHidesNoWriter(t *testing.T) {
	path := t.TempDir() + "/t.idx"
	table := create(t, path, 0)
	must(t, putRange(table, 0, 1))
	readLock(t, path, unix.F_SETLK, 0)
	readLock(t, path, unix.F_OFD_SETLK, 0)
	r := open(t, path)
	must(t, putRange(table, 1, 2))
	expect(t, r, 2)
}

func TestReadLockOnAStaticIndex(t *testing.T) {
	path := t.TempDir() + "/s.idx"
	must(t, build(t, path, 1))
	readLock(t, path, unix.F_OFD_SETLK, 0)
	must(t, build(t, path, 2))
}
