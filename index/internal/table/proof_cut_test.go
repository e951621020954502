package table

import (
	"bytes"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// A copy that stopped early has the slots and their proof, and not all of the synced log.
func TestProofDoesNotVouchForALogThatIsCutShort(t *testing.T) {
	skipSyncs(t)
	Override(t, &rig.mapping.ShortLog, 1)
	var logBytes int
	data := killedAfter(t, buildFile(t, nil, &config{Capacity: 1000}), func(table *Table) {
		PutAll(t, table, Numbered(1000))
		Must(t, table.Sync())
		logBytes = int(infoOf(t, table).LogBytes)
	})
	for _, left := range []int{logBytes - 1, logBytes / 2, 0} {
		cut := data[:logOffsetOf(data)+left]
		path := WriteFile(t, TempPath(t), cut)
		_, err := open(path, nil)
		WantErr(t, err, errs.ErrCorrupt)
		if !bytes.Equal(ReadFile(t, path)[logOffsetOf(data):], cut[logOffsetOf(data):]) {
			t.Errorf("the %d bytes that were left of the log have changed", left)
		}
	}
}
