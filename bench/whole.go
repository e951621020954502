package main

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index"
)

// wholeFileRace sets an operation on a whole file, of each kind, against its floor. The
// targets are the most that ours may take, in times of the floor.
func wholeFileRace(id, operation string, enter func(*fixture, contestant) (trial, error), staticTarget, tableTarget float64) race {
	return race{enter: enter, only: workload.IDs, rows: []row{
		{id: "static-" + id, operation: "static " + operation, ours: static, against: versus(staticFloor), target: 1 / staticTarget},
		{id: "table-" + id, operation: "table " + operation, ours: table, against: versus(tableFloor), target: 1 / tableTarget},
	}}
}

// enterOpenClose has as its floor the system calls that map a file, and one byte read.
func enterOpenClose(f *fixture, c contestant) (trial, error) {
	const opens = 200
	once, err := onFile(f, c, func(index.Reader) error { return nil }, func(data []byte) { crc32.ChecksumIEEE(data[:1]) })
	return func(int) (float64, error) {
		return timed(opens, func() (err error) {
			for i := 0; i < opens && err == nil; i++ {
				err = once()
			}
			return err
		})
	}, err
}

func enterAll(f *fixture, c contestant) (trial, error) {
	return enterScan(f, c, func(r index.Reader) error {
		var bytes int
		for e, err := range r.All() {
			if err != nil {
				return err
			}
			bytes += len(e.Key) + len(e.Value)
		}
		if bytes != len(f.work.Data) {
			return fmt.Errorf("the entries have %d bytes, not %d", bytes, len(f.work.Data))
		}
		return nil
	})
}

func enterVerify(f *fixture, c contestant) (trial, error) {
	return enterScan(f, c, func(r index.Reader) error { return r.Verify(context.Background()) })
}

// enterScan has as its floor one core that takes the CRC-32C of the file.
func enterScan(f *fixture, c contestant, scan func(index.Reader) error) (trial, error) {
	castagnoli := crc32.MakeTable(crc32.Castagnoli)
	once, err := onFile(f, c, scan, func(data []byte) { crc32.Checksum(data, castagnoli) })
	return func(int) (float64, error) { return timed(f.work.Len(), once) }, err
}

// onFile returns a function that opens the contestant's file, does its work, and closes it.
func onFile(f *fixture, c contestant, work func(index.Reader) error, floorWork func(data []byte)) (func() error, error) {
	path, err := f.file(c.engine)
	if c.id == staticFloor.id {
		return func() error { return withBareMapping(path, floorWork) }, err
	}
	return func() error {
		r, err := index.Open(path, nil)
		if err != nil {
			return err
		}
		return errors.Join(work(r), r.Close())
	}, err
}

// withBareMapping does without package os, which makes more system calls than a floor needs.
func withBareMapping(path string, work func(data []byte)) (err error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unix.Close(fd)) }()
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return err
	}
	data, err := unix.Mmap(fd, 0, int(stat.Size), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	work(data)
	return unix.Munmap(data)
}
