package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/hashidx/hashidx/bench/internal/report"
)

const tightID = "table-tight"

// tightBytes is the memory for each key, which the two files of a compaction nearly fill.
const tightBytes = 200

// measureTight is huge-service at a tenth of the size, with and without a limit on memory.
func measureTight(f *fixture, rep *report.Report) error {
	keys := f.work.Len()
	group, err := newCgroup(max(int64(keys)*tightBytes, 128<<20)) // the child needs some for itself
	if err != nil {
		f.addFigure(rep, tightID, "Table in service, in tight memory", "", noCgroup)
		return nil //nolint:nilerr // most users have none to give
	}
	l := life{Keys: keys, Overwrites: keys / 10, Compact: true}
	tight, free := &serviceSide{id: table.id, cgroup: group}, &serviceSide{id: table.id}
	var entries []*entry
	for i, side := range []*serviceSide{tight, free} {
		entries = append(entries, &entry{label: fmt.Sprint(tightID, i), run: func(int) (float64, error) { return 0, side.round(f.config, l, nil) }})
	}
	if err := errors.Join(f.alternate(entries...), os.Remove(group)); err != nil {
		return err
	}
	f.compare(rep, "table in tight memory, longest `Put`", 0, tight.longest, report.Peer{Name: "no limit", Times: free.longest})
	f.compare(rep, "table in tight memory, mean `Put`", 0, tight.mean, report.Peer{Name: "no limit", Times: free.mean})
	return nil
}
