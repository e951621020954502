//go:build !wasm

package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index"
)

// TestHints builds from a file that is refused or doubted, takes the flags from
// the message, and expects the right pairs from them with no warning left.
// What follows … in a hint is the user's own choice.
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
		{"names", "New York\nEl Paso\n", "", 0, "--format lines", "El Paso>|New York>"},
		{"app.properties", app, "", 0, "--format pairs --delimiter '='", setting},
		{"app.properties", app, "--delimiter =", 2, "--format pairs --delimiter '='", setting},
		{"app.properties", app, "--delimiter = --ragged", 0, "--format pairs --delimiter '='", setting},
		{"app.ini", "a=1\nb\n", "--format pairs --delimiter =", 2, "--ragged", "a>1|b>"},
		{"x.env", "a=\"1\"\nb=2\n", "--format pairs --delimiter =", 0, "--format csv --no-header", ab},
		{"x.ini", "[s]\na=1\n", "--format pairs --delimiter =", 2, "--comment…[", "a>1"},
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
		{"x.json", `{"a":[{}]}`, "", 0, "--rows .", "a>[{}]"},
		{"x.json", `[{"k":"a","v":1}]`, "--rows data", 2, "--rows .", "a>1"},
		{"x.json", "{\n\"k\":\"a\",\"v\":\"" + long + "\"}\n{\"k\":\"b\",\"v\":2}", "", 2, "--format jsonl", "a>" + long + "|b>2"},
		{"x.json", "{\n\"k\":\"a\"}", "--whole-row", 2, "--format jsonl", "a>{\n\"k\":\"a\"}"},
		{"x.jsonl", `[{"k":"a","v":1}]`, "", 2, "--format json", "a>1"},
		{"x.jsonl", "{\"id\":\"a\"}\n{\"id\":\"b\",\"name\":2}\n", "--value name", 2, "--ragged", "a>|b>2"},
		{"x.jsonl", "{\"id\":\"a\",\"n\":1}\n{\"id\":\"b\"}\n", "", 2, "--ragged", "a>1|b>"},
		{"x.jsonl", "{\"id\":\"a\"}\n{\"id\":\"b\",\"n\":2}\n", "", 2, "--keys-only", "a>|b>"},

		{"x.csv", "1001,17\n1002,18\n", "", 0, "--no-header", "1001>17|1002>18"},
		{"x.csv", "A-1,Ant\nA-22,Bee\n", "", 0, "--no-header", "A-1>Ant|A-22>Bee"},
		{"x.csv", "al@a.example,on\nbea@b.example,off\n", "", 0, "--no-header", "al@a.example>on|bea@b.example>off"},
		{"x.csv", "ant,insect\nbee,insect\n", "", 0, "--no-header", "ant>insect|bee>insect"},
		{"x.csv", "key2,2020\nkey3,5\n", "", 0, "--header", "key3>5"},
		{"x.tsv", "id\tn\na\t1\nb\t2\nc\t3\n", "", 0, "--header", ab + "|c>3"},
		{"x.csv", "k,v\na,1\nk,v\n", "", 0, "--no-header --skip 1", "a>1|k>v"},
		{"x.csv", "word|meaning\nant|\"small\nbee|stings\ncat|12\"\n", "", 0, "--format tsv --delimiter '|' --header", `ant>"small|bee>stings|cat>12"`},
		{"x.csv", "k,v\na,\"1\nb,2\n", "", 2, "--format tsv --delimiter ',' --header", `a>"1|b>2`},
		{"x.csv", "a,\"1\" x\n", "--no-header", 2, "--format tsv --delimiter ','", `a>"1" x`},
		{"x.tsv", "\"id\"\t\"name\"\n\"1\"\t\"Ant\"\n", "--key id", 2, "--format csv --delimiter tab", "1>Ant"},
		{"x.tsv", "\"a\"\t\"1\"\n\"b\"\t\"2\"\n", "", 0, "--format csv --delimiter tab --no-header", ab},
		{"x.csv", "x,y\nz,w\nk,v\na,1\nb,2\n", "--key k", 2, "--skip 2", ab},
		{"x.txt", strings.Repeat("Title\n", 40) + "k;v\na;1\nb;2\n", "--key k", 2, "--format csv --delimiter ';' --skip 40", ab},
		{"x.csv", "k;v\na;1\n", "--key k --delimiter ,", 2, "--delimiter ';'", "a>1"},
		{"x.tsv", "Title\n\na\t1\nb\t2\n", "", 2, "--skip 2", ab},
		{"x.tsv", "T\t\n\t\na\t1\nb\t2\n", "", 0, "--skip 2", ab},
		{"x.tsv", "a;1\nb;2\n", "", 2, "--delimiter ';'", ab},
		{"x.tsv", "a\t1\nb\n", "", 2, "--ragged", "a>1|b>"},
		{"x.tsv", "a\t1\t2\n", "", 2, "--whole-row", "a>a\t1\t2"},
		{"x.tsv", "a\t1\t2\n", "", 2, "--value…3", "a>2"},
		{"x.tsv", "a;1\n", "", 2, "--format lines", "a;1>"},
		{"x.tsv", "a\t1\n# note\n", "", 2, "--comment…#", "a>1"},
		{"x.tsv", "a\t1\n", "--max-record 2", 2, "--max-record…3", "a>1"},
		{"x.csv", "a;1,5\nb;2,5\n", "--no-header", 2, "--delimiter…;", "a>1,5|b>2,5"},
		{"x.csv", "a:,b\n", "--no-header --key 1 --key 2 --key-separator :", 0, "--key-separator…/", "a:/b>"},
		{"tags", "<html>\n<body>\n", "", 2, "--format…lines", "<body>>|<html>>"},
		{"x.json", "// x\n{\"a\":1}", "", 2, "--comment…//", "a>1"},
		{"x.tsv", "\xe9\t1\n", "", 2, "--encoding windows-1252", "é>1"},
		{"x.tsv", "a\x00\t\x001\x00\n\x00", "", 2, "--encoding utf-16le", "a>1"},
		{"x.tsv", "a\x00\x00\x00\t\x00\x00\x001\x00\x00\x00", "", 2, "--encoding utf-32le", "a>1"},
		{"x.tsv", "a\t" + strings.Repeat("\x00", 21) + "\n", "", 2, "--encoding binary", "a>" + strings.Repeat("\x00", 21)},
	} {
		t.Run(c.name+" "+c.flags+" "+c.hint, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			in, out := filepath.Join(dir, c.name), filepath.Join(dir, "x.idx")
			check(t, os.WriteFile(in, []byte(c.text), 0o666))
			args := append([]string{"build", "--quiet", "--min-keys", "0", out, in}, shellWords(c.flags)...)
			_, message := run(t, c.status, "", args...)
			shown, chosen, _ := strings.Cut(c.hint, "…")
			_, after, found := strings.Cut(message, shown)
			if !found || strings.HasPrefix(after, " --") {
				t.Fatalf("got %q; want the hint %s", message, c.hint)
			}
			if _, message = run(t, 0, "", append(args, shellWords(shown+" "+chosen)...)...); message != "" {
				t.Errorf("after the hint: %s", message)
			}
			if got := pairsOf(t, out); got != c.want {
				t.Errorf("got %.200q; want %.200q", got, c.want)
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
