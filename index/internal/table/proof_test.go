package table

import (
	"bytes"
	"errors"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// provable reports whether a writer would be spared the replay. It works on a copy.
func provable(t *testing.T, path string) (proved bool) {
	t.Helper()
	data := ReadFile(t, path)
	f, err := tablefile.OpenLocked(at(WriteFile(t, path+".copy", data)), nil)
	Must(t, err)
	h, err := tablefile.ReadHeader(f, path)
	Must(t, err)
	v, err := tablefile.Map(f, h, rig.mapping)
	Must(t, err)
	e := tablefile.NewEditor(v)
	e.Header.Synced = v.Synced()
	proved = h.Clean || e.ProveSlots(&h, uint64(len(data))-v.LogOffset)
	Must(t, errors.Join(v.Unmap(), f.Close()))
	return proved
}

// killedAfter opens a table, and returns the bytes that a kill after work leaves.
func killedAfter(t *testing.T, path string, work func(*Table)) []byte {
	table, err := open(path, nil)
	Must(t, err)
	work(table)
	abandon(t, table)
	return ReadFile(t, path)
}

func expectRecovered(t *testing.T, data []byte, want Pairs) {
	t.Helper()
	path := WriteFile(t, TempPath(t), data)
	table, err := open(path, nil)
	Must(t, err)
	Expect(t, table, want)
	Must(t, table.Close())
	expectFile(t, path, want) // whose Verify compares the totals with the log
}

// A replay would stumble on the dead record that is damaged here.
func TestRestartReadsNoSyncedRecord(t *testing.T) {
	shrinkLimits(t)
	want := Numbered(40)
	for name, before := range map[string]func(path string){
		"built":     func(string) {},
		"compacted": func(path string) { killedAfter(t, path, func(table *Table) { Must(t, table.Compact(Background)) }) },
		"closed": func(path string) {
			killedAfter(t, path, func(table *Table) { PutAll(t, table, Numbered(5)); Must(t, table.Close()) })
		},
		"replayed": func(path string) {
			data := killedAfter(t, path, func(table *Table) { PutAll(t, table, Numbered(5)) })
			clear(data[boardOffset:slotsOffset])
			WriteFile(t, path, data)
		},
	} {
		path := buildFile(t, want, &config{Capacity: 100})
		before(path)
		data := killedAfter(t, path, func(table *Table) {
			PutAll(t, table, Pairs{"0": "soon dead"})
			PutAll(t, table, Numbered(2))
			Must(t, table.Sync())
		})
		WriteFile(t, path, bytes.Replace(data, []byte("soon dead"), []byte("soon d3ad"), 1))
		for range 2 { // the second after a restart that changed nothing
			table, err := open(path, nil)
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			if got, err := Contents(table); err != nil || len(got) != len(want) || table.Len() != len(want) {
				t.Errorf("%s: %d keys, %v", name, len(got), err)
			}
			WantErr(t, table.Verify(t.Context()), errs.ErrCorrupt)
			abandon(t, table)
		}
	}
}

// Any word of the board or the slots may be of an earlier moment, or the log may be.
func TestAnyStaleWordIsNoticed(t *testing.T) {
	skipSyncs(t)
	shrinkLimits(t)
	Override(t, &rig.tuning.longestTail, 1<<20)
	path, want := buildFile(t, Numbered(12), &config{Capacity: 20}), Numbered(15)
	var old []byte
	data := killedAfter(t, path, func(table *Table) {
		PutAll(t, table, Numbered(1))
		old = ReadFile(t, path)
		PutAll(t, table, want)
		for _, key := range []string{"3", "4", "13"} {
			_, err := table.Delete([]byte(key))
			Must(t, err)
			delete(want, key)
		}
	})
	logOffset := logOffsetOf(data)
	for at := boardOffset; at < logOffset; at += 8 {
		if !bytes.Equal(old[at:at+8], data[at:at+8]) {
			mixed := bytes.Clone(data)
			copy(mixed[at:at+8], old[at:])
			expectRecovered(t, mixed, want)
		}
	}
	expectRecovered(t, append(bytes.Clone(old[:logOffset]), data[logOffset:]...), want)
	expectRecovered(t, append(bytes.Clone(data[:logOffset]), old[logOffset:]...), Numbered(12))
}

// A power cut loses a write, the next term puts another of the same size in its place, and
// a second cut leaves the board and the slots of the first.
func TestProofOfAnEarlierTermIsVoid(t *testing.T) {
	spoilHeader := func(data []byte) {
		h, err := tablefile.ReadHeader(bytes.NewReader(data), "")
		Must(t, err)
		data[h.Sequence%2*blockSize+format.HeaderSize/2]++
	}
	for _, spoilt := range []string{"no header", "the first term's header", "the second term's header"} {
		path := buildFile(t, nil, nil)
		first := killedAfter(t, path, func(table *Table) { PutAll(t, table, Pairs{"a": "1"}) })
		logOffset := logOffsetOf(first)
		if clear(first[logOffset:]); spoilt == "the first term's header" {
			spoilHeader(first) // so the second has the same sequence
		}
		second := killedAfter(t, WriteFile(t, path, first), func(table *Table) { PutAll(t, table, Pairs{"b": "2"}) })
		if copy(second[boardOffset:logOffset], first[boardOffset:]); spoilt == "the second term's header" {
			spoilHeader(second)
		}
		expectRecovered(t, second, Pairs{"b": "2"})
	}
}

// With one hash for all keys, most kills come halfway through a shift.
func TestKillDuringShiftsLeavesAProof(t *testing.T) {
	skipSyncs(t)
	path := newChurnTable(t, "long runs")
	for range Scale(40) {
		writer := StartChild(t, "shift", path)
		writer.Line()
		Pause(3000)
		if writer.Kill(); !provable(t, path) {
			t.Fatal("the slots could not be proved good")
		}
		table, err := open(path, nil)
		Must(t, err)
		Must(t, errors.Join(checkStableKeys(table.Get), table.Close()))
		r := openReader(t, path)
		Must(t, errors.Join(r.Verify(t.Context()), r.Close()))
	}
}
