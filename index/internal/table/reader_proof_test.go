package table

import (
	"bytes"
	"maps"
	"os"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// expectRead is expectRecovered for a reader, which must leave the file as it is.
func expectRead(t *testing.T, data []byte, want Pairs) {
	t.Helper()
	path := WriteFile(t, TempPath(t), data)
	expectFile(t, path, want)
	if !bytes.Equal(ReadFile(t, path), data) {
		t.Error("a reader changed the file")
	}
}

// A replay would stumble on the dead record that is damaged here.
func TestReaderOfAKilledWriterReadsNoSyncedRecord(t *testing.T) {
	skipSyncs(t)
	shrinkLimits(t)
	Override(t, &rig.tuning.longestTail, 1<<20)
	path, want := buildFile(t, Numbered(40), &config{Capacity: 100}), Numbered(45)
	var early []byte
	late := killedAfter(t, path, func(table *Table) {
		PutAll(t, table, Pairs{"0": "soon dead"})
		PutAll(t, table, Numbered(2))
		Must(t, table.Sync())
		early = ReadFile(t, path)
		PutAll(t, table, want)
		_, err := table.Delete([]byte("7"))
		Must(t, err)
		delete(want, "7")
	})
	logOffset := logOffsetOf(late)
	for name, data := range map[string][]byte{"at rest": late, "behind the log": append(early[:logOffset], late[logOffset:]...)} {
		data = bytes.Replace(data, []byte("soon dead"), []byte("soon d3ad"), 1)
		path := WriteFile(t, TempPath(t), data)
		r := openReader(t, path)
		if got, err := Contents(r); err != nil || !maps.Equal(got, want) || r.Len() != len(want) {
			t.Errorf("slots %s: %d keys, %v", name, len(got), err)
		}
		WantErr(t, r.Verify(t.Context()), errs.ErrCorrupt)
		if !bytes.Equal(ReadFile(t, path), data) {
			t.Errorf("slots %s: a reader changed the file", name)
		}

		// The next writer takes the reader along.
		w, err := open(path, nil)
		Must(t, err)
		PutAll(t, w, Pairs{"7": "back"})
		if value, _, err := r.Get([]byte("7")); string(value) != "back" {
			t.Errorf("slots %s: got %q, %v", name, value, err)
		}
		Must(t, w.Close())
	}
}

// Each word of the board and the slots in turn is of the moment before a delete that shifts a run.
func TestReaderNoticesAnyStaleWord(t *testing.T) {
	skipSyncs(t)
	shrinkLimits(t)
	forceHash(t, 1<<63)
	path, want := buildFile(t, nil, &config{Capacity: 20}), Numbered(6)
	var old []byte
	data := killedAfter(t, path, func(table *Table) {
		PutAll(t, table, Pairs{"first": ""})
		PutAll(t, table, want)
		old = ReadFile(t, path)
		_, err := table.Delete([]byte("first"))
		Must(t, err)
	})
	for at := boardOffset; at < logOffsetOf(data); at += 8 {
		if !bytes.Equal(old[at:at+8], data[at:at+8]) {
			mixed := bytes.Clone(data)
			copy(mixed[at:at+8], old[at:])
			expectRead(t, mixed, want)
		}
	}
}

// The second restart reads no synced record, so the digest that the replay left must be right.
func TestReplayOnEveryCoreLeavesAProof(t *testing.T) {
	skipSyncs(t)
	shrinkLimits(t)
	want := Numbered(1000)
	path := buildFile(t, want, &config{Capacity: 1000})
	data := killedAfter(t, path, func(table *Table) { PutAll(t, table, Numbered(300)) })
	clear(data[boardOffset:logOffsetOf(data)])
	expectRead(t, data, want)
	data = killedAfter(t, WriteFile(t, path, data), func(*Table) {})
	if !provable(t, path) {
		t.Error("the rebuilt slots could not be proved good")
	}
	expectRecovered(t, data, want)
}

// The slots of this reader are in a mapping of their own.
func TestTruncationUnderAReaderOfAKilledWriter(t *testing.T) {
	SkipOnWindows(t, "a mapped file cannot be cut")
	SkipIfEmulated(t, NoFaultAddress)
	if RaceEnabled {
		t.Skip("under the race detector a fault in an atomic load cannot be recovered from")
	}
	skipSyncs(t)
	path := buildFile(t, nil, &config{Capacity: 100_000})
	killedAfter(t, path, func(table *Table) { PutAll(t, table, Numbered(10)) })
	r := openReader(t, path)
	Must(t, os.Truncate(path, slotsOffset))
	_, err := Contents(r)
	WantErr(t, err, errs.ErrCorrupt)
}
