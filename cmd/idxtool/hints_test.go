//go:build !wasm

package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

var hintLine = regexp.MustCompile(`(?m)^  (?:try| or) (.*)  \(first pair: (".*?"(?:\.\.\.)?) -> (".*"(?:\.\.\.)?)(?:; (\d) warnings?)?\)$`)

// followHints builds with args, and then with each hint of the last message that has any.
// Every one must succeed, store the pair that it shows, and leave only the warnings that it
// admits to. It returns the messages, and the hints in order with what each stored.
func followHints(t *testing.T, status int, in string, flags ...string) (message string, hints, stored []string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "x.idx")
	args := append([]string{"build", "--quiet", "--min-keys", "0", out, in}, flags...)
	_, message = run(t, status, "", args...)
	for _, m := range hintLine.FindAllStringSubmatch(message[max(strings.LastIndex(message, "\n  try "), 0):], -1) {
		_, after := run(t, 0, "", append(args, shellWords(m[1])...)...)
		if got := strconv.Itoa(strings.Count(after, "idxtool: warning: ")); got != cmp.Or(m[4], "0") {
			t.Errorf("after %s: %s", m[0], after)
		}
		key, err := strconv.Unquote(m[2])
		check(t, err)
		check(t, withIndex(out, func(r index.Reader) error {
			value, found, err := r.Get([]byte(key))
			if !found || output.Quote(value) != m[3] {
				t.Errorf("after %s: got %.100q, %v", m[0], value, found)
			}
			return err
		}))
		hints, stored = append(hints, m[1]), append(stored, pairsOf(t, out))
	}
	return message, hints, stored
}

func writeSample(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(text), 0o666))
	return path
}

// TestHints builds from a file that is refused or doubted, follows every hint, and expects
// the right pairs from the one that is named. That must be the first, unless "or" is before it.
func TestHints(t *testing.T) {
	const (
		access  = "north.example OK\nsouth.example REJECT not today\neast.example   DISCARD\n"
		rules   = "east.example>DISCARD|north.example>OK|south.example>REJECT not today"
		app     = "db.host=localhost\ndb.url=sql://h/d?tls=true\n"
		setting = "db.host>localhost|db.url>sql://h/d?tls=true"
		wrapped = `{"count":2,"data":[{"id":"a","n":1},{"id":"b","n":2}]}`
		ab      = "a>1|b>2"
	)
	long := strings.Repeat("x", 70_000)
	for _, c := range []struct {
		name, text, flags string
		status            int
		hint, want        string
	}{
		{"access", access, "", 0, "--format pairs", rules},
		{"access", access, "--delimiter ' ' --ragged --no-header --value 2", 0, "--format pairs --delimiter ' '", rules},
		{"access", access, "--delimiter ' ' --ragged", 0, "--format pairs --delimiter ' '", rules},
		{"access", "# who\na\t\t1\nb 2\n", "", 2, "--format pairs", ab},
		{"aliases", "a: x, y\nb: z, w\n", "", 0, "--format pairs --delimiter ':'", "a>x, y|b>z, w"},
		{"virtual", "a 1\n  2\nb 3\n", "", 0, "--format postmap", "a>1  2|b>3"},
		{"virtual", "a 1\n  2\nb 3\n", "--format pairs", 0, "--format postmap", "a>1  2|b>3"},
		{"colors", "#fff white\n", "--format pairs", 0, "--comment ''", "#fff>white"},
		{"names", "New York\nEl Paso\n", "", 0, "or --format lines", "El Paso>|New York>"},
		{"app.properties", app, "", 0, "--format pairs --delimiter '='", setting},
		{"app.properties", app, "--delimiter =", 2, "--format pairs --delimiter '='", setting},
		{"app.properties", app, "--delimiter = --ragged", 0, "--format pairs --delimiter '='", setting},
		{"app.ini", "a=1\nb\n", "--format pairs --delimiter =", 2, "--ragged", "a>1|b>"},
		{"x.env", "a=\"1\"\nb=2\n", "--format pairs --delimiter =", 0, "--format csv --delimiter '=' --no-header", ab},
		{"x.ini", "[s]\na=1\n", "--format pairs --delimiter =", 2, "--comment '['", "a>1"},
		{"x.csv", "k,v\na,1\nb,2,3\n", "", 2, "--format pairs --delimiter ',' --header", "a>1|b>2,3"},

		{"x.json", wrapped, "", 0, "--rows data", ab},
		{"x.json", wrapped, "--key id", 2, "--rows data", ab},
		{"x.json", wrapped, "--value n --ragged", 2, "--rows data", ab},
		{"x.json", wrapped, "--rows dat", 2, "--rows data", ab},
		{"x.json", wrapped, "--max-record 30", 2, "--rows data", ab},
		{"x.json", wrapped, "--key id --max-record 30", 2, "--rows data", ab},
		{"x.jsonl", wrapped, "", 0, "--rows data", ab},
		{"x.json", "{\n\"my result\":" + wrapped + "}", "", 0, "--rows 'my result.data'", ab},
		{"x.json", "{\n\"r\":" + wrapped + "}", "--key id", 2, "--rows r.data", ab},
		{"x.json", `{"a":[{}]}`, "", 0, "or --rows .", "a>[{}]"},
		{"x.json", `[{"k":"a","v":1}]`, "--rows data", 2, "--rows .", "a>1"},
		{"x.json", "{\n\"k\":\"a\",\"v\":\"" + long + "\"}\n{\"k\":\"b\",\"v\":2}", "", 2, "--format jsonl", "a>" + long + "|b>2"},
		{"x.json", "{\n\"k\":\"a\"}", "--whole-row", 2, "--format jsonl", "a>{\n\"k\":\"a\"}"},
		{"x.jsonl", `[{"k":"a","v":1}]`, "", 2, "--format json", "a>1"},
		{"x.jsonl", "{\"id\":\"a\"}\n{\"id\":\"b\",\"name\":2}\n", "--value name", 2, "--ragged", "a>|b>2"},
		{"x.jsonl", "{\"id\":\"a\",\"n\":1}\n{\"id\":\"b\"}\n", "", 2, "--ragged", "a>1|b>"},
		{"x.jsonl", "{\"id\":\"a\"}\n{\"id\":\"b\",\"n\":2}\n", "", 2, "or --keys-only", "a>|b>"},

		{"x.csv", "1001,17\n1002,18\n", "", 0, "--no-header", "1001>17|1002>18"},
		{"x.csv", "A-1,Ant\nA-22,Bee\n", "", 0, "--no-header", "A-1>Ant|A-22>Bee"},
		{"x.csv", "al@a.example,on\nbea@b.example,off\n", "", 0, "--no-header", "al@a.example>on|bea@b.example>off"},
		{"x.csv", "ant,insect\nbee,insect\n", "", 0, "--no-header", "ant>insect|bee>insect"},
		{"x.csv", "key2,2020\nkey3,5\n", "", 0, "or --header", "key3>5"},
		{"x.tsv", "id\tn\na\t1\nb\t2\nc\t3\n", "", 0, "--header", ab + "|c>3"},
		{"x.csv", "k,v\na,1\nk,v\n", "", 0, "--no-header --skip 1", "a>1|k>v"},
		{"x.csv", "word|meaning\nant|\"small\nbee|stings\ncat|12\"\n", "", 0, "--format tsv --delimiter '|' --header", `ant>"small|bee>stings|cat>12"`},
		{"x.csv", "k,v\na,\"1\nb,2\n", "", 2, "--format tsv --delimiter ',' --header", `a>"1|b>2`},
		{"x.csv", "a,\"1\" x\n", "--no-header", 2, "--format tsv --delimiter ','", `a>"1" x`},
		{"x.tsv", "\"id\"\t\"name\"\n\"1\"\t\"Ant\"\n", "--key id", 2, "--format csv --delimiter tab", "1>Ant"},
		{"x.tsv", "\"a\"\t\"1\"\n\"b\"\t\"2\"\n", "", 0, "--format csv --delimiter tab --no-header", ab},
		{"x.csv", "x,y\nz,w\nk,v\na,1\nb,2\n", "--key k", 2, "--skip 2", ab},
		{"x.txt", strings.Repeat("Title\n", 40) + "k;v\na;1\nb;2\n", "--key k", 2, "--skip 40", ab},
		{"x.csv", "k;v\na;1\n", "--key k --delimiter ,", 2, "--delimiter ';'", "a>1"},
		{"x.tsv", "Title\n\na\t1\nb\t2\n", "", 2, "--skip 2", ab},
		{"x.tsv", "T\t\n\t\na\t1\nb\t2\n", "", 0, "--skip 2", ab},
		{"x.tsv", "a;1\nb;2\n", "", 2, "--delimiter ';'", ab},
		{"x.tsv", "a\t1\nb\n", "", 2, "--ragged", "a>1|b>"},
		{"x.tsv", "a\t1\t2\n", "", 2, "or --whole-row", "a>a\t1\t2"},
		{"x.tsv", "a\t1\t2\n", "", 2, "--value 2", "a>1"},
		{"x.tsv", "a;1\n", "", 2, "or --format lines", "a;1>"},
		{"x.tsv", "a\t1\n# note\n", "", 2, "--comment '#'", "a>1"},
		{"x.csv", "a;1,5\nb;2,5\n", "--no-header", 2, "--delimiter ';'", "a>1,5|b>2,5"},
		{"x.csv", "a:,b\n", "--no-header --key 1 --key 2 --key-separator :", 0, "or --key-separator /", "a:/b>"},
		{"relays", "# relays\na 1  # moved\nb http://b/#top\n", "--format pairs", 0, "--trailing-comments", "a>1|b>http://b/#top"},
		{"relays", "a 1 // moved\nb 2\n", "--format pairs", 0, "--comment // --trailing-comments", "a>1|b>2"},
		{"domains", "a.example #old one\nb.example\n", "", 0, "--trailing-comments", "a.example>|b.example>"},
		{"domains", "a.example ; old\nb.example\nc.example\n", "", 0, "--comment ';' --trailing-comments", "a.example>|b.example>|c.example>"},
		{"x.csv", "k,v\na,1 # one\nb,2\n", "--comment #", 0, "--trailing-comments", ab},
		{"fruit", "a\u00a01\nb\u00a02\n", "--format pairs", 0, "--delimiter '\u00a0'", ab},
		{"x.json", "// x\n{\"a\":1}", "", 2, "--comment //", "a>1"},
		{"x.tsv", "\xe9\t1\n", "", 2, "--encoding windows-1252", "é>1"},
		{"x.tsv", "a\x00\t\x001\x00\n\x00", "", 2, "--encoding utf-16le", "a>1"},
		{"x.tsv", "a\x00\x00\x00\t\x00\x00\x001\x00\x00\x00", "", 2, "--encoding utf-32le", "a>1"},
		{"x.tsv", "a\t" + strings.Repeat("\x00", 21) + "\n", "", 2, "--encoding binary", "a>" + strings.Repeat("\x00", 21)},
	} {
		t.Run(c.name+" "+c.flags+" "+c.hint, func(t *testing.T) {
			t.Parallel()
			message, hints, stored := followHints(t, c.status, writeSample(t, c.name, c.text), shellWords(c.flags)...)
			hint, later := strings.CutPrefix(c.hint, "or ")
			if i := slices.Index(hints, hint); i < 0 || i > 0 && !later {
				t.Errorf("got %s; want the hint %s", message, c.hint)
			} else if stored[i] != c.want {
				t.Errorf("got %.200q; want %.200q", stored[i], c.want)
			}
		})
	}
}

// TestOnlyHints is for files that a careless hint would turn into a wrong index. A fault may
// also lie far beyond the sample, and then the hint must cure that very row.
func TestOnlyHints(t *testing.T) {
	const birds = "0201@GREY WAGTAIL@Bd@0\n0202@SAND MARTIN@Bd@0\n0203@SLOW WORM@Re@1\n"
	const blocked = "# blocked\n0.0.0.0 a.example\n0.0.0.0 b.example # twice\n0.0.0.0 c.example\n"
	const zones = "@ Open zones\n\n@ see below\nxa\nco.xa\n@ see below\n*.xb\n!www.xb\n"
	rows := numberedRows(9000)
	type sample struct {
		name, text, flags string
		status            int
		says              string
		hints             []string
	}
	samples := []sample{
		{"hosts", blocked, "", 0, "comment", []string{"--format pairs --trailing-comments --key 2 --value 1"}},
		{"hosts", blocked, "--format pairs", 2, "duplicate", []string{"--trailing-comments --key 2 --value 1"}},
		{"hosts", blocked, "--format pairs --key 2 --value 1", 0, `"# twice"`, []string{"--trailing-comments"}},
		{"hosts", "192.0.2.7 db.example db\n", "--format pairs --key 2 --value 1", 0, `"db.example db" is taken as one key`, nil},
		{"x.env", "# mine\nexport ZONE=west\nPORT=80 # usual\n", "", 0, "whole line", []string{"--format pairs --delimiter '=' --trailing-comments"}},
		{"x.env", "export ZONE=west\n", "--format pairs --delimiter =", 0, `shell's "export"`, nil},
		{"words", "of 1\n# 2\n##ly 3\ndog 4\n", "--format pairs", 0, `"# 2"`, []string{"--comment ''"}},
		{"words", "of 1\n##ly 2\ndog 3\n", "", 0, "whole line", []string{"--format pairs --comment ''", "--format lines"}},
		{"protocols", "# Protocols\n\nab\t0\tAB\t\t# one\ncd\t1\tCD\t\t# two\nef\t2\tEF\t\t# three\ngh\t3\tGH\t\t# four\nij\t4\tIJ\t\t# five\nlong-name 5\tLN\t# six\n",
			"", 2, "columns", []string{"--format pairs --trailing-comments"}},
		{"ranges", "# Ranges\n\n0020    ; Space # one\n0030..0039 ; Digit # ten\n0041 ; Letter # A\n", "", 0, "header", []string{"--format pairs --delimiter ';' --trailing-comments"}},
		{"x.tsv", "mx\ta\nns\tb\nmx\tc\n", "", 2, "duplicate", []string{"--on-duplicate join", "--on-duplicate first", "--on-duplicate last"}},
		{"x.cdb", "+1,3:k->a\nb\n+1,1:k->c\n\n", "", 2, "first|last|join", []string{
			"--on-duplicate join --value-separator tab", "--on-duplicate join --value-separator '|'", "--on-duplicate join --value-separator ';'", "--on-duplicate first", "--on-duplicate last"}},
		{"blob", strings.Repeat("\x01\xfe\x02\n\x93", 9), "", 2, "binary data", nil},

		{"x.tsv", rows + "short\n", "", 2, ":9001:", []string{"--ragged"}},
		{"x.tsv", rows + "// the end\n", "", 2, ":9001:", []string{"--comment //"}},
		{"x.tsv", rows + "caf\xe9\t1\n", "", 2, ":9001:", []string{"--encoding windows-1252", "--encoding binary"}},
		{"x", rows + "last 1 # late\n", "--format pairs", 0, ":9001:", []string{"--trailing-comments"}},
		{"x.tsv", rows + "key8999\tagain\n", "", 2, ":9001:", []string{"--on-duplicate join", "--on-duplicate first", "--on-duplicate last"}},
	}
	for _, d := range []string{";", "|", ","} {
		samples = append(samples, sample{"birds", strings.ReplaceAll(birds, "@", d), "", 2, "4 columns", []string{"--no-header --value 2", "--no-header --whole-row"}})
	}
	for mark, flag := range map[string]string{"//": "//", "#": "'#'", ";": "';'", "--": "'--'", "%": "'%'"} {
		text := strings.ReplaceAll(zones, "@", mark)
		samples = append(samples, sample{"zones", text, "", 2, "duplicate", []string{"--comment " + flag}})
		samples = append(samples, sample{"zones", strings.Replace(text, "below", "above", 1), "", 0, "looks like a comment", []string{"--comment " + flag}})
	}
	for _, space := range "\u00a0\u2003\u202f\u3000" {
		samples = append(samples, sample{"fruit", "fig red\nkiwi" + string(space) + "green\n", "--format pairs", 0, fmt.Sprintf("%U", space), nil})
	}
	for _, c := range samples {
		t.Run(c.name+" "+c.flags, func(t *testing.T) {
			t.Parallel()
			message, hints, _ := followHints(t, c.status, writeSample(t, c.name, c.text), shellWords(c.flags)...)
			if !strings.Contains(message, c.says) || !slices.Equal(hints, c.hints) {
				t.Errorf("got %s\nwant %s and the hints %q", message, c.says, c.hints)
			}
		})
	}
}

func shellWords(line string) (words []string) {
	for _, word := range shellWord.FindAllString(line, -1) {
		words = append(words, unquote(word))
	}
	return words
}

// pairsOf returns what an index holds, sorted, as in a>1|b>2.
func pairsOf(t *testing.T, path string) string {
	t.Helper()
	var pairs []string
	check(t, withIndex(path, func(r index.Reader) error {
		for e, err := range r.All() {
			check(t, err)
			pairs = append(pairs, string(e.Key)+">"+string(e.Value))
		}
		return nil
	}))
	slices.Sort(pairs)
	return strings.Join(pairs, "|")
}
