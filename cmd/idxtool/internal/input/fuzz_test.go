package input

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

var placed = regexp.MustCompile(`^standard input:[1-9]\d*: `)

// Any bytes give entries or an error with a line, and never a panic or a hang.
func FuzzRead(f *testing.F) {
	for i, seed := range []string{
		"a\t1\r\nb\t2", "sep=;\nT\n\nk;v\n\"a\"\"\n\";1\n", `{"key_base64":"/w==","value":"\ud83d\ude00"}`,
		`[{"k":1,"v":[{}]}, {}]`, "a\rb\n", "+1,1:a->1\n\n", utf16LE("\ufeffk,v\n"), gzipped("{\"a\":1}"),
		"# c\nk v\n w\n", "{\n\"k\":{\"v\":1}}{\"k\":[{}]}",
	} {
		f.Add(seed, uint8(i), uint8(0))
		f.Add(seed, uint8(len(Formats())), uint8(1<<(i%8)))
	}
	f.Fuzz(func(t *testing.T, text string, format, flags uint8) {
		opts := Options{MaxRecord: 1 << 12, Header: flags&1 != 0, Ragged: flags&2 != 0}
		if int(format) < len(Formats()) {
			opts.Format = Formats()[format]
		}
		for bit, set := range []func(){
			func() { opts.Comment = "#" },
			func() { opts.Keys = list("k", "2") },
			func() { opts.Values = list("1", "v") },
			func() { opts.Skip = new(1) },
			func() { opts.Encoding = "binary" },
			func() { opts.WholeRow = len(opts.Values) == 0 },
		} {
			if flags&(4<<bit) != 0 {
				set()
			}
		}
		if err := readText(t, "-", text, opts).err; err != nil && !placed.MatchString(err.Error()) {
			t.Errorf("no line in %q", err)
		}
	})
}

// Lines are the same however the reads fall.
func FuzzLines(f *testing.F) {
	f.Add("a\r\n\r\r\n\nb\rc")
	f.Add("a\r")
	ending := regexp.MustCompile("\r\n|\r|\n")
	f.Fuzz(func(t *testing.T, text string) {
		want := ending.Split(text, -1)
		if want[len(want)-1] == "" {
			want = want[:len(want)-1]
		}
		for _, wrap := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.DataErrReader} {
			l := lineReader{r: wrap(strings.NewReader(text)), limit: len(text)}
			var got []string
			var whole []byte
			line, err := l.next()
			for ; err == nil; line, err = l.next() {
				got, whole = append(got, string(line)), append(append(whole, line...), l.ending...)
			}
			if !errors.Is(err, io.EOF) || !slices.Equal(got, want) || string(whole) != text {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
		}
	})
}

// Whatever encoding/csv accepts has the same cells here.
func FuzzCSV(f *testing.F) {
	f.Add("a,\"b\"\"\n,\"\n\n,c,\n")
	f.Fuzz(func(t *testing.T, text string) {
		std := csv.NewReader(strings.NewReader(text))
		std.FieldsPerRecord = -1
		want, err := std.ReadAll()
		if err != nil || strings.Contains(text, "\r") || len(text) >= headSize {
			return
		}
		rows, err := newRowReader(new(parser{Options: Options{MaxRecord: headSize}, head: []byte(text), keepMarks: true}).sampler(), CSV, ",").ahead(len(text))
		var got [][]string
		for _, r := range rows {
			got = append(got, cellNames(r.cells))
		}
		isEmpty := func(cells []string) bool { return strings.Join(cells, "") == "" }
		got, want = slices.DeleteFunc(got, isEmpty), slices.DeleteFunc(want, isEmpty)
		if err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	})
}

// An object is accepted only if it is JSON, and means what it does to encoding/json.
func FuzzJSON(f *testing.F) {
	f.Add(`"a\u00e9\n":"\ud83d\ude00", "b" : [1, {"c":"]"}], "":-1e3`)
	f.Add(`"a":1,`)
	f.Fuzz(func(t *testing.T, members string) {
		text := "{" + members + "}"
		var want map[string]json.RawMessage
		wantErr := json.Unmarshal([]byte(text), &want)
		got := readText(t, "-", text, Options{Format: JSON, Encoding: "utf-8"})
		if got.err != nil {
			if wantErr == nil && utf8.ValidString(text) && len(text) < maxDepth && !strings.Contains(got.err.Error(), "surrogate") {
				t.Errorf("refused: %v", got.err)
			}
			return
		}
		values := map[string]string{}
		for pair := range slices.Chunk(got.pairs, 2) {
			values[pair[0]] = pair[1]
		}
		if wantErr != nil || len(values) != len(want) {
			t.Fatalf("got %q; want %q, %v", values, want, wantErr)
		}
		for key, raw := range want {
			if value := meaning(raw); values[key] != value {
				t.Errorf("%q is %q; want %q", key, values[key], value)
			}
		}
	})
}

// A dump reads back as it was. Only TSV may refuse to write one.
func FuzzRoundTrip(f *testing.F) {
	f.Add("\x00\t\n\xff", "\r\n\"", "", "")
	f.Add("=1", "a;b", " ", "\u2028\u0085")
	f.Add("a", "", "b", "")
	f.Add("sep=", "", "b", "c")
	f.Add("key", "value", "\ufeff", "")
	f.Fuzz(func(t *testing.T, k1, v1, k2, v2 string) {
		want := list(k1, v1, k2, v2)
		for _, format := range output.Formats {
			var text strings.Builder
			w := output.NewWriter(&text, output.Options{Format: format, Raw: true})
			if err := errors.Join(w.Write([]byte(k1), []byte(v1)), w.Write([]byte(k2), []byte(v2)), w.Close()); err != nil {
				if format != output.TSV {
					t.Fatal(err)
				}
				continue
			}
			opts := Options{Format: Format(format), Encoding: "binary"}
			if format == output.JSONL {
				opts = Options{}
			}
			p := parser{head: []byte(text.String())}
			if slices.ContainsFunc(layers(), func(l layer) bool { return l.starts(p.head) }) || p.refuseForeignFile() != nil || text.Len() > headSize {
				continue // the first key is the magic number of an archive, or a key may be too long
			}
			if got := readText(t, "-", text.String(), opts); got.err != nil || !slices.Equal(got.pairs, want) {
				t.Errorf("%s %q: got %q, %v", format, text.String(), got.pairs, got.err)
			}
		}
	})
}

// A path and --rows find what encoding/json finds there.
func FuzzJSONPaths(f *testing.F) {
	f.Add(`[1,{"r":[{}]}]`, `"x\n"`)
	f.Add(`{"a":{}}`, `{"b": [1]}`)
	f.Fuzz(func(t *testing.T, beside, value string) {
		row := `{"k":"a","x":` + beside + `,"a":{"x":` + beside + `,"b":` + value + `}}`
		text := `{"x":` + beside + `,"r":{"x":` + beside + `,"i":[` + row + `]},"y":` + beside + `}`
		got := readText(t, "-", text, Options{Format: JSON, Encoding: "utf-8", Rows: "r.i", Keys: list("k"), Values: list("a.b", "k")})
		if !json.Valid([]byte(beside)) || !json.Valid([]byte(value)) || !utf8.ValidString(text) || len(text) > maxDepth || strings.Contains(strings.ToLower(text), `\ud`) {
			return // it did not panic
		}
		var stored struct {
			Value json.RawMessage `json:"a.b"`
		}
		if got.err != nil || len(got.pairs) != 2 || json.Unmarshal([]byte(got.pairs[1]), &stored) != nil {
			t.Fatalf("got %q, %v", got.pairs, got.err)
		}
		if want := meaning([]byte(strings.TrimSpace(value))); meaning(stored.Value) != want {
			t.Errorf("got %s; want %s", stored.Value, want)
		}
	})
}

// meaning returns the content of a string, and other valid JSON without its space.
func meaning(raw []byte) (value string) {
	if raw[0] != '"' || json.Unmarshal(raw, &value) != nil {
		var compact bytes.Buffer
		_ = json.Compact(&compact, raw) // it is valid
		value = compact.String()
	}
	return value
}

// Each line gives the pair that a regular expression finds in it.
func FuzzPairs(f *testing.F) {
	f.Add(" a \t b c \n\nd\n#e f")
	pair := regexp.MustCompile(`(?m)^[ \t]*([^ \t\n]+)[ \t]*(.*?)[ \t]*$`)
	f.Fuzz(func(t *testing.T, text string) {
		if text = "k v\n" + text; strings.ContainsAny(text, "\r\x00\ufeff") || !utf8.ValidString(text) || len(text) > headSize {
			return
		}
		var want []string
		for _, m := range pair.FindAllStringSubmatch(text, -1) {
			want = append(want, m[1:]...)
		}
		if got := readText(t, "-", text, Options{Format: Pairs, NoComments: true, Encoding: "utf-8"}); got.err != nil || !slices.Equal(got.pairs, want) {
			t.Errorf("got %q, %v; want %q", got.pairs, got.err, want)
		}
	})
}

// Damage to a container gives an error with a line, and never a panic or a hang.
func FuzzContainers(f *testing.F) {
	const text = "a\t1\nb\t2\n"
	for _, seed := range []string{zstded(f, text), xzed(f, text), tarred(f, "x.tsv", text), zipped(f, "x.tsv", text), cdbFile("a", "1")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		if err := readText(t, "-", data, Options{MaxRecord: 1 << 12}).err; err != nil && !placed.MatchString(err.Error()) {
			t.Errorf("no line in %q", err)
		}
	})
}
