package input

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestSummaryAndLocate(t *testing.T) {
	csv := writeFile(t, "a.csv", gzipped("Title\n\nid;name\n1;\"x\ny\"\n2;z\n"))
	got := read(t, Options{Stdin: strings.NewReader("\n\n3\tw\n")}, csv, writeFile(t, "empty", ""), "-")
	if got.err != nil {
		t.Fatal(got.err)
	}
	want := csv + `: csv, gzip, UTF-8, delimiter ";", header on line 3; key "id", value "name"; 2 rows read, 2 skipped`
	if s := got.reader.Summaries()[0].String(); s != want {
		t.Errorf("summary %s\nwant    %s", s, want)
	}
	for i, want := range []Position{{csv, 4}, {csv, 6}, {"standard input", 3}} {
		if pos, err := got.reader.Locate(int64(i + 1)); pos != want || err != nil {
			t.Errorf("Locate(%d) = %v, %v; want %v", i+1, pos, err, want)
		}
	}
	if _, err := got.reader.Locate(4); !errors.Is(err, errNoEntry) {
		t.Errorf("Locate past the end: %v", err)
	}
}

func TestLineMapIsBounded(t *testing.T) {
	var m lineMap
	random := rand.New(rand.NewPCG(1, 2))
	lines := []int64{0}
	for i := range 2 * lineMapMemory {
		lines = append(lines, lines[i]+random.Int64N(4))
		m.add(lines[i+1])
		if err := m.spill(); err != nil || len(m.runs) >= lineMapMemory {
			t.Fatalf("%d bytes in memory, %v", len(m.runs), err)
		}
	}
	for _, n := range []int{1, lineMapMemory, len(lines) - 1} {
		if line, err := m.line(int64(n)); line != lines[n] || err != nil {
			t.Errorf("entry %d: line %d, %v; want %d", n, line, err, lines[n])
		}
	}
	if err := m.close(); err != nil {
		t.Error(err)
	}
}

func TestEndlessRecordIsRefused(t *testing.T) {
	for _, c := range []struct {
		format                Format
		start, repeated, want string
	}{
		{Lines, "", "x", "longer than 1 MiB"},
		{JSONL, `{"k":"`, "x", "longer than 1 MiB"},
		{JSON, `{"k":"`, "x", "longer than 1 MiB"},
		{JSON, `{"k":"`, "x\n", "bad JSON"},
		{JSON, "", "[", "levels deep"},
		{CSV, "k,v\na,\"", "x\n", ":2: the quote that opens here is not closed within 1 MiB"},
		{CSV, "k,v\na,\"", strings.Repeat("x", 100) + "\n\",\"", "not closed within 1 MiB"},
		{Postmap, "k", " x\n", "longer than 1 MiB"},
		{JSONL, `{"k":[`, "1,\n", "longer than 1 MiB"},
		{CDB, "+", "9", "longer than 1 MiB"},
	} {
		in := io.MultiReader(strings.NewReader(c.start), &endless{text: c.repeated})
		if err := read(t, Options{Format: c.format, MaxRecord: 1 << 20, Stdin: in}).err; err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %q: got %v; want %q", c.format, c.start+c.repeated, err, c.want)
		}
	}
}

// stalled is a read that calls a function and then blocks until done closes.
type stalled struct {
	then func()
	done chan struct{}
}

func (s stalled) Read([]byte) (int, error) {
	s.then()
	<-s.done
	return 0, io.EOF
}

func TestCancelEndsBlockedRead(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	in := stalled{cancel, make(chan struct{})}
	defer close(in.done)
	r, err := NewReader(nil, Options{Stdin: in})
	if err != nil {
		t.Fatal(err)
	}
	for _, err = range r.Entries(ctx) { //nolint:revive // only the last error matters
	}
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v; want context.Canceled", err)
	}
}

func TestReadErrorIsNotTheEnd(t *testing.T) {
	failure := errors.New("disk fault")
	for format, text := range map[Format]string{TSV: "a\t1\nb\t", CSV: "k\n\"a", JSON: "{}", JSONL: "", CDB: "+1,1:a->1"} {
		got := read(t, Options{Format: format, Stdin: io.MultiReader(strings.NewReader(text), iotest.ErrReader(failure))})
		if !errors.Is(got.err, failure) || slices.Contains(got.pairs, "b") {
			t.Errorf("%s: got %q, %v", format, got.pairs, got.err)
		}
	}
}

func TestNoAllocationPerRow(t *testing.T) {
	const rows = 100_000
	for format, row := range map[Format]string{
		TSV: "kéy\tvalue\r\n", Lines: "word\n", CSV: "a,\"b\"\"\"\n", CDB: "+1,1:a->b\n", Pairs: "a  b c\n",
	} {
		text := strings.Repeat(row, rows) + "\n"
		allocs := testing.AllocsPerRun(1, func() {
			r, err := NewReader(nil, Options{Format: format, NoHeader: true, Stdin: strings.NewReader(text)})
			if err != nil {
				t.Fatal(err)
			}
			for _, err := range r.Entries(t.Context()) {
				if err != nil {
					t.Fatal(err)
				}
			}
		})
		if allocs > rows/20 {
			t.Errorf("%s: %v allocations for %d rows", format, allocs, rows)
		}
	}
}

func BenchmarkTSV(b *testing.B) {
	chunk := strings.Repeat("0123456789abcdef\t0123456789abcdef0123456789abcdef\n", 1000)
	var chunks []io.Reader
	for range b.N/1000 + 1 {
		chunks = append(chunks, strings.NewReader(chunk))
	}
	r, err := NewReader(nil, Options{Stdin: io.MultiReader(chunks...)})
	if err != nil {
		b.Fatal(err)
	}
	for _, err := range r.Entries(b.Context()) {
		if err != nil {
			b.Fatal(err)
		}
	}
}

func TestKeys(t *testing.T) {
	for text, want := range map[string][]string{
		"":                        nil,
		"\xff":                    {"\xff"},
		"a\n\ufeffb":              {"a", "b"},
		"\ufeffa\r\n\n b\t":       {"a", "", " b\t"},
		utf16LE("\ufeffé\r\nb\n"): {"é", "b"},
	} {
		var got []string
		for key, err := range Keys(strings.NewReader(text)) {
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, string(key))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q: got %q; want %q", text, got, want)
		}
	}
}

func TestOneInputMayLackAMember(t *testing.T) {
	sparse := writeFile(t, "a.jsonl", `{"k":"a"}`)
	for name, text := range map[string]string{"b.jsonl": `{"k":"b","v":2}`, "b.csv": "k,v\nb,2\n"} {
		got := read(t, Options{Values: list("v"), Ragged: true}, sparse, writeFile(t, name, text), sparse)
		if got.err != nil || !slices.Equal(got.pairs, list("a", "", "b", "2", "a", "")) {
			t.Errorf("%s: got %q, %v", name, got.pairs, got.err)
		}
	}
}
