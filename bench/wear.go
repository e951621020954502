package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index"
)

// A trickle is light writing. Its seconds are counted and not waited for.
const (
	putsASecond = 10
	// writeBackSeconds is how long Linux leaves a page dirty, by default.
	writeBackSeconds = 30
	// tricklePeriods of that length are measured, after one that lets the store settle.
	tricklePeriods = 5
)

// wearStep measures the bytes that a put sends to the disk, in a store of so many million keys.
func wearStep(millions int) step {
	id := fmt.Sprintf("table-wear-%dm", millions)
	return scenario{id, func(f *fixture, rep *report.Report) error {
		if _, err := sentToDisk(f.dir); err != nil {
			f.addFigure(rep, id, "Table: bytes sent to the disk for a put", "", report.Value{Text: "not run: " + err.Error()})
			return nil
		}
		var texts []string
		sent := map[string]wear{}
		for _, name := range f.withPeers(pogreb.id, pebbleID) {
			w, err := measureWear(f.dir, name, f.path("wear"), f.scaled(millions*1_000_000))
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			sent[name], texts = w, append(texts, fmt.Sprintf("%s %.1f / %.1f", name, w.grown/1000, w.reread/1000))
		}
		value := report.Value{Text: strings.Join(texts, "; ")}
		if peer, ok := sent[pogreb.id]; ok {
			value.Verdict = report.Judge(sent[table.id].grown <= peer.grown && sent[table.id].reread <= peer.reread)
		}
		f.addFigure(rep, id, fmt.Sprintf("Table of %d million keys: KB sent to the disk for a put, after growth / after the file was read", millions), "pogreb's", value)
		return nil
	}}
}

// wear is the bytes sent to the disk for a put, in two states of the page cache.
type wear struct{ grown, reread float64 }

func measureWear(dir, name, path string, keys int) (w wear, err error) {
	err = withService(name, path, func(s service) (err error) {
		if err = putIDs(s, 0, keys); err == nil {
			w.grown, err = trickle(dir, s, keys)
		}
		return err
	})
	if err == nil {
		err = reread(path)
	}
	if err == nil {
		err = withService(name, path, func(s service) (err error) {
			w.reread, err = trickle(dir, s, keys)
			return errors.Join(err, holds(s, randomIDs(100, 0, keys)))
		})
	}
	return w, errors.Join(err, remove(path))
}

// trickle overwrites random keys, with a sync each second, and returns the bytes sent for each.
func trickle(dir string, s service, keys int) (float64, error) {
	for busy(s) {
		time.Sleep(10 * time.Millisecond)
	}
	var id workload.ID
	rng := rand.New(rand.NewPCG(0, 0))
	var sent [1 + tricklePeriods]int64
	for period := range sent {
		var err error
		for i := 1; i <= writeBackSeconds*putsASecond && err == nil; i++ {
			if err = s.Put(id.Record(rng.IntN(keys))); err == nil && i%putsASecond == 0 {
				err = s.Sync()
			}
		}
		if err == nil {
			sent[period], err = sentToDisk(dir)
		}
		if err != nil {
			return 0, err
		}
	}
	return float64(sent[tricklePeriods]-sent[0]) / (tricklePeriods * writeBackSeconds * putsASecond), nil
}

// busy reports whether a store is rewriting its files in the background.
func busy(s service) bool {
	switch s := s.(type) {
	case *index.Table:
		info, _ := s.Info() // the next put meets any error
		return info.Rewriting
	case pebbleService:
		m := s.db.Metrics()
		return m.Compact.NumInProgress+m.Flush.NumInProgress > 0
	}
	return false
}

// sentToDisk writes out the dirty pages of dir's file system, and returns all the bytes that its
// device has been sent. Unlike a process's own count, that includes the journal.
func sentToDisk(dir string) (int64, error) {
	var stat unix.Stat_t
	err := withFile(dir, func(f *os.File, _ int64) error {
		return errors.Join(unix.Syncfs(int(f.Fd())), unix.Fstat(int(f.Fd()), &stat))
	})
	if err != nil {
		return 0, err
	}
	const sectorsWritten, sectorSize = 6, 512
	text, _ := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(stat.Dev), unix.Minor(stat.Dev)))
	fields := strings.Fields(string(text))
	if len(fields) <= sectorsWritten {
		return 0, errors.New("the file system has no device that counts its writes")
	}
	sectors, err := strconv.ParseInt(fields[sectorsWritten], 10, 64)
	return sectors * sectorSize, err
}
