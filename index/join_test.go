package index

import (
	"bytes"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// One key has more values than the least budget holds, so they are joined in several
// steps. Colliding keys make the builder spool everything a second time.
func TestJoinKeepsInputOrderAtAnyBudget(t *testing.T) {
	keys := append(Colliding(4).Keys(), "")
	for i := range 2000 {
		keys = append(keys, strconv.Itoa(i))
	}
	random := rand.New(rand.NewPCG(1, 26))
	var rows [][2]string
	lists := map[string][]string{}
	for i := range 40_000 {
		key, value := keys[random.IntN(len(keys))], strings.Repeat(strconv.Itoa(i), i%8)
		if i%2 == 1 {
			key = "hot"
		}
		rows, lists[key] = append(rows, [2]string{key, value}), append(lists[key], value)
	}
	want := Pairs{}
	for key, values := range lists {
		want[key] = strings.Join(values, ", ")
	}
	join := func(opts BuildOptions) []byte {
		opts.OnDuplicate, opts.Separator = DuplicateJoin, ", "
		path := TempPath(t)
		b, err := NewBuilder(path, &opts)
		Must(t, err)
		for _, row := range rows {
			Must(t, b.Add([]byte(row[0]), []byte(row[1])))
		}
		Must(t, b.Finish(t.Context()))
		expectFile(t, path, want)
		return ReadFile(t, path)
	}
	join(BuildOptions{Kind: KindTable, Memory: minMemory})
	if !bytes.Equal(join(BuildOptions{FormatVersion: 1}), join(BuildOptions{FormatVersion: 1, Memory: minMemory})) {
		t.Error("the budget changed the bytes")
	}
}

func TestJoinRefusesAValueOverTheLimit(t *testing.T) {
	b, err := NewBuilder(TempPath(t), &BuildOptions{OnDuplicate: DuplicateJoin, Separator: strings.Repeat("-", 1<<20)})
	Must(t, err)
	for range MaxValueSize>>20 + 2 {
		Must(t, b.Add([]byte("k"), nil))
	}
	WantErr(t, b.Finish(t.Context()), ErrTooLarge)
}
