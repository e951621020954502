//go:build linux

package systemtest

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
)

var soakFor = flag.Duration("soak", 0, "how long to run TestSoak, as in 10m")

// TestSoak does mixed work on a small disk that another file fills and frees. A write may fail
// only for lack of space, and without any effect. That file must be there, or else see heldByIdleReader.
func TestSoak(t *testing.T) {
	if *soakFor == 0 {
		t.Skip("runs only with -soak, as in: go test ./internal/systemtest -run Soak -soak 10m -timeout 0")
	}
	if !withOwnMounts(t) {
		return
	}
	onEachDisk(t, "mixed work", func(t *testing.T, path string) {
		t.Parallel()
		seed := rand.Uint64()
		t.Logf("seed %d", seed)
		s := &soak{t: t, path: path, random: rand.New(rand.NewPCG(seed, 0)), model: map[int]index.Item{}, counts: map[string]int{}}
		s.run(time.Now().Add(*soakFor))
		t.Log(s.counts)
		if s.counts["refused"] == 0 || s.counts["seen to expire"] == 0 {
			t.Error("the disk never refused a write, or no key expired")
		}
	})
}

// soakKeys of about a kilobyte take under a third of a small disk.
const soakKeys = 3000

type soak struct {
	t      *testing.T
	path   string
	random *rand.Rand

	writer, reader *index.Table
	model          map[int]index.Item
	version        int
	mayRefuse      bool
	idle           *process // a reader, in some rounds
	reopened       bool     // in this round
	counts         map[string]int
}

func (s *soak) run(until time.Time) {
	t := s.t
	var err error
	s.writer, err = index.Create(s.path, nil)
	must(t, err)
	defer func() { must(t, s.writer.Close()) }()
	s.reader, err = index.OpenTable(s.path, &index.Options{ReadOnly: true})
	must(t, err)
	defer func() { must(t, s.reader.Close()) }()

	var beside sync.WaitGroup
	done := make(chan struct{})
	defer beside.Wait()
	defer close(done)
	beside.Go(func() { s.readUntil(done) })

	for time.Now().Before(until) {
		if s.idle, s.reopened = nil, false; s.random.IntN(8) == 0 {
			s.idle = startRole(t, "idle reader", s.path)
		}
		s.work()
		filled := make(chan error, 1)
		s.mayRefuse = true
		go func() { filled <- fillDisk(s.path) }()
		s.work()
		must(t, errors.Join(<-filled, fillDisk(s.path)))
		s.work()
		must(t, os.Remove(s.path+".ballast"))
		syncDisk(t, s.path) // ext4 frees blocks only with its journal's next commit
		s.mayRefuse = false
		if s.counts["rounds"]++; s.idle != nil {
			s.idle.kill()
		}
	}
}

// readUntil checks that no read beside the work fails, or gives the value of another key.
func (s *soak) readUntil(done <-chan struct{}) {
	pace := time.NewTicker(time.Millisecond)
	defer pace.Stop()
	for n := 0; ; n++ {
		select {
		case <-done:
			return
		case <-pace.C:
		}
		for i := n % 100; i < soakKeys; i += 100 {
			got, found, err := s.reader.Get(key(i))
			var version int
			_, _ = fmt.Sscanf(string(got[:min(len(got), 20)]), "%d.", &version) // the comparison tells
			if err != nil || found && !bytes.Equal(got, sized(i, version, len(got))) {
				s.t.Errorf("a reader got %.30q, %v for key %d", got, err, i)
				return
			}
		}
	}
}

// work makes some writes, and then compares every key with the model.
func (s *soak) work() {
	for range s.random.IntN(8000) {
		s.step()
		s.check(s.reader, s.random.IntN(soakKeys))
	}
	for i := range soakKeys {
		s.check(s.writer, i)
	}
	if must(s.t, s.reader.Verify(s.t.Context())); s.t.Failed() {
		s.t.FailNow()
	}
}

func (s *soak) step() {
	ctx, i := s.t.Context(), s.random.IntN(soakKeys)
	switch n := s.random.IntN(10_000); {
	case n < 7000:
		item := s.newItem(i)
		if s.did("put", s.writer.PutUntil(item.Key, item.Value, item.Deadline)) {
			s.model[i] = item
		}
	case n < 9000:
		if _, err := s.writer.Delete(key(i)); s.did("Delete", err) {
			delete(s.model, i)
		}
	case n < 9800:
		item, deadline := s.model[i], s.newDeadline()
		if found, err := s.writer.SetDeadline(key(i), deadline); s.did("SetDeadline", err) && found {
			item.Deadline = deadline
			s.model[i] = item
		}
	case n < 9985:
		var b index.Batch
		items := map[int]index.Item{}
		for range s.random.IntN(50) {
			i := s.random.IntN(soakKeys)
			items[i] = s.newItem(i)
			b.PutUntil(key(i), items[i].Value, items[i].Deadline)
		}
		if s.did("Apply", s.writer.Apply(&b)) {
			maps.Copy(s.model, items)
		}
	case n < 9990:
		s.did("Sync", s.writer.Sync())
	case n < 9994:
		must(s.t, s.writer.Close())
		writer, err := index.OpenTable(s.path, nil)
		must(s.t, err)
		s.writer, s.reopened = writer, true
		s.counts["reopened"]++
	case n < 9997:
		last := '0' + byte(s.random.IntN(10))
		chosen := func(key, _ []byte) bool { return key[len(key)-1] <= last }
		if _, err := s.writer.DeleteFunc(ctx, chosen); s.did("DeleteFunc", err) {
			maps.DeleteFunc(s.model, func(i int, _ index.Item) bool { return chosen(key(i), nil) })
		}
	case n < 9999:
		s.did("Compact", s.writer.Compact(ctx))
	default:
		if s.did("Clear", s.writer.Clear(ctx)) {
			clear(s.model)
		}
	}
}

func (s *soak) newItem(i int) index.Item {
	s.version++
	return index.Item{Key: key(i), Value: sized(i, s.version, 20+s.random.IntN(2000)), Deadline: s.newDeadline()}
}

func (s *soak) newDeadline() time.Time {
	lives := []time.Duration{0, 0, time.Hour, time.Second, 20 * time.Millisecond}
	if life := lives[s.random.IntN(len(lives))]; life > 0 {
		return time.Now().Add(life).Truncate(time.Millisecond)
	}
	return time.Time{}
}

// did reports whether a write took place.
func (s *soak) did(what string, err error) bool {
	switch {
	case s.mayRefuse && file.NoSpace(err):
		what = "refused"
	case file.NoSpace(err) && s.heldByIdleReader():
		what = "refused beside an idle reader"
	case err != nil:
		info, _ := s.writer.Info() // only for the message
		s.t.Fatalf("%s: %v; %d bytes are free; %+v; after %v", what, err, available(s.t, s.path), info, s.counts)
	}
	s.counts[what]++
	return err == nil
}

// heldByIdleReader reports whether space is held in a file that an earlier writer may have replaced.
// A writer waits only for the files that it has replaced itself.
func (s *soak) heldByIdleReader() bool {
	if s.idle == nil || !s.reopened {
		return false
	}
	mappings, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", s.idle.cmd.Process.Pid))
	must(s.t, err)
	return bytes.Contains(mappings, []byte(s.path+" (deleted)"))
}

// check compares a key with the model. One whose deadline comes during the check may be either way.
func (s *soak) check(table *index.Table, i int) {
	want, stored := s.model[i]
	liveAt := func(now time.Time) bool { return stored && (want.Deadline.IsZero() || now.Before(want.Deadline)) }
	before := liveAt(time.Now())
	got, found, err := table.Get(key(i))
	deadline, stillFound, deadlineErr := table.Deadline(key(i))
	must(s.t, errors.Join(err, deadlineErr))
	allowed := []bool{before, liveAt(time.Now())}
	switch {
	case !slices.Contains(allowed, found), !slices.Contains(allowed, stillFound),
		found && !bytes.Equal(got, want.Value), stillFound && !deadline.Equal(want.Deadline):
		s.t.Fatalf("key %d has %.30q until %v; want %.30q until %v; after %v", i, got, deadline, want.Value, want.Deadline, s.counts)
	case stored && !found:
		s.counts["seen to expire"]++
		delete(s.model, i)
	}
}
