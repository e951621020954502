package input

import (
	"slices"
	"strings"
	"testing"
)

// bzipped is "a\t1\nb\t2\n". Go has no bzip2 writer.
const bzipped = "\x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\x31\x0b\x28\x5c\x00\x00\x03\x49\x00\x00\x30\x30\x00\x30" +
	"\x00\x20\x00\x21\xa6\x99\xa0\xc0\x28\x15\x0b\x0b\xb9\x22\x9c\x28\x48\x18\x85\x94\x2e\x00"

func TestAccepts(t *testing.T) {
	ab := list("a", "1", "b", "2")
	for _, c := range []struct {
		what, name, text string
		opts             Options
		want             []string
		warning          string
	}{
		{what: "nothing", name: "x.csv", warning: "x.csv has no rows"},
		{what: "a header alone", name: "x.csv", text: "k,v\n", warning: "no rows"},
		{what: "TSV", name: "x.tsv", text: "a\t1\nb\t2\n", want: ab},
		{what: "no final newline", name: "x.tsv", text: "a\t1\nb\t2", want: ab},
		{what: "CRLF", name: "x.tsv", text: "a\t1\r\nb\t2\r\n", want: ab},
		{what: "CR", name: "x.tsv", text: "a\t1\rb\t2\r", want: ab},
		{what: "mixed endings", name: "x.tsv", text: "a\t1\rb\t2\n", want: ab, warning: "lone CR"},
		{what: "empty rows", name: "x.tsv", text: "\na\t1\n\t\n  \n\nb\t2\n\n", want: ab},
		{what: "UTF-8 mark", name: "x.tsv", text: "\ufeffa\t1\nb\t2\n", want: ab},
		{what: "UTF-16LE", name: "x.txt", text: utf16LE("\ufeffa\t😀\ufffd\r\n"), want: list("a", "😀\ufffd")},
		{what: "UTF-16BE", name: "-", text: utf16BE("\ufeffa\t1\nb\t2\n"), want: ab},
		{what: "named UTF-16", name: "-", text: utf16BE("a\t1\nb\t2\n"), opts: Options{Encoding: "utf-16be"}, want: ab},
		{what: "UTF-32", name: "-", text: "\xff\xfe\x00\x00a\x00\x00\x00", want: list("a", "")},
		{what: "code page", name: "-", text: "\xe9\t\x80\n", opts: Options{Encoding: "cp1252"}, want: list("é", "€")},
		{what: "Shift JIS", name: "-", text: "\x95\x5c\t1\n", opts: Options{Encoding: "shift_jis"}, want: list("表", "1")},
		{what: "a mark outranks a code page", name: "-", text: "\ufeffé", opts: Options{Encoding: "latin1"}, want: list("é", "")},
		{what: "binary", name: "-", text: "\xff\xfe\t\x00\n", opts: Options{Encoding: "binary"}, want: list("\xff\xfe", "\x00")},
		{what: "NUL", name: "x.tsv", text: "a\x00b\t1\n", want: list("a\x00b", "1")},
		{what: "C1 controls", name: "-", text: "k\t\x81\x8d\x8f\x90\x9d\n", opts: Options{Encoding: "windows-1252"}, want: list("k", "\u0081\u008d\u008f\u0090\u009d")},
		{what: "C1 controls elsewhere", name: "-", text: "\xb1\t\x85\n", opts: Options{Encoding: "iso-8859-2"}, want: list("ą", "\u0085")},
		{what: "long code page", name: "-", text: "k\t" + strings.Repeat("\x80a", 9000), opts: Options{Encoding: "cp1252"}, want: list("k", strings.Repeat("€a", 9000))},
		{what: "gzip and a zero", name: "-", text: gzipped("a\t1\nb\t2\n") + "\x00", want: ab},
		{what: "padded gzip", name: "-", text: gzipped("a\t1\n") + gzipped("") + gzipped("b\t2\n") + string(make([]byte, 100_000)), want: ab},
		{what: "gzip", name: "x.CSV.gz", text: gzipped("k,v\na,1\n") + gzipped("b,2\n"), want: ab},
		{what: "bzip2", name: "-", text: bzipped, want: ab},
		{what: "a key like bzip2's magic", name: "-", text: "BZh9\n", want: list("BZh9", "")},
		{what: "comments", name: "-", text: "# x, y\na\t1\n#\nb\t2\n", opts: Options{Comment: "#"}, want: ab},
		{what: "no comments unasked", name: "-", text: "#a\t1\n", want: list("#a", "1")},
		{what: "exact bytes", name: "x.tsv", text: "007\t 1\\t\"\n\tv\nk\t\n", want: list("007", " 1\\t\"", "", "v", "k", ""), warning: ":2: the key is empty"},
		{what: "commas in TSV", name: "-", text: "a\t1,5\nb\t2,5\n", want: list("a", "1,5", "b", "2,5")},
		{what: "spaces", name: "x.tsv", text: "a \t1\n b\t2\n", want: list("a ", "1", " b", "2"), warning: `:1: key "a " has`},
		{what: "joined files", name: "-", text: "a\n\ufeffb\n", want: list("a", "", "b", "")},
		{what: "binary keeps marks", name: "-", text: "a\n\ufeffb\n", opts: Options{Encoding: "binary"}, want: list("a", "", "\ufeffb", ""), warning: "surrounding spaces"},
		{what: "joined UTF-16", name: "-", text: utf16LE("\ufeffa\t1\n\ufeff\ufeffb\t2\n"), want: ab},
		{what: "joined CSV", name: "x.csv", text: "\ufeffsep=;\n\"k\";v\na;1\n\ufeffsep=;\n\"k\";v\nb;2\n", want: ab, warning: ":5: skipped a repeated header"},
		{what: "joined in another order", name: "x.csv", text: "k,v\na,1\nv,k\n", want: list("a", "1", "v", "k"), warning: "its own INPUT"},
		{what: "a word that is the header", name: "x.csv", text: "word\nant\nword\n", want: list("ant", "", "word", ""), warning: "repeated header"},
		{what: "a dump of the key key", name: "x.csv", text: "key,value\n\"key\",value\n", want: list("key", "value")},
		{what: "joined JSON", name: "-", text: "\ufeff[{\"k\":\"a\",\"v\":1}]\n\ufeff[{\"k\":\"b\",\"v\":2}]", want: ab},
		{what: "a tag as a key", name: "-", text: "<html>\troot\n<p>\t</p>\n", want: list("<html>", "root", "<p>", "</p>")},
		{what: "a heading as a key", name: "-", text: "<h1>Hi</h1>\tHej\n", want: list("<h1>Hi</h1>", "Hej")},
		{what: "URLs are not pairs", name: "-", text: "http://a/?b=c\nhttp://d/\n", want: list("http://a/?b=c", "", "http://d/", "")},
		{what: "base64 is not pairs", name: "-", text: "YQ==\nYmM=\n", want: list("YQ==", "", "YmM=", "")},
		{what: "years as names", name: "x.csv", text: "id,2020\n1,5\n2,6\n", want: list("1", "5", "2", "6")},
		{what: "an address of two lines", name: "x.csv", text: "k,v\na,\"1 Elm Row\nLeith\"\n", want: list("a", "1 Elm Row\nLeith")},
		{what: "one name twice", name: "x.csv", text: "id,n,n,n_2\nx,a,b,c\n", opts: Options{Values: list("2", "3", "4")}, want: list("x", `{"n":"a","n_3":"b","n_2":"c"}`)},
		{what: "whole rows", name: "x.csv", text: "k,v,w\r\na,1,\r\n\"b\",\"2\r\n\n\"\"\",3\r\n", opts: Options{WholeRow: true},
			want: list("a", "a,1,", "b", "\"b\",\"2\r\n\n\"\"\",3")},
		{what: "whole objects", name: "-", text: "[{\"n\": 1,\n \"k\": \"a\"}]", opts: Options{WholeRow: true, Keys: list("k")}, want: list("a", "{\"n\": 1,\n \"k\": \"a\"}")},

		{what: "pairs", name: "-", text: "# note\n  a \t 1  x \n\n  #\n  b\n", opts: Options{Format: Pairs}, want: list("a", "1  x", "b", "")},
		{what: "pairs with a delimiter", name: "-", text: "a b = x=\"y\" \r\nc=\r\n", opts: Options{Format: Pairs, Delimiter: "="}, want: list("a b", `x="y"`, "c", "")},
		{what: "pairs the other way", name: "-", text: "1  a\n2  b\n", opts: Options{Format: Pairs, Keys: list("2")}, want: ab},
		{what: "quotes in pairs", name: "-", text: `a = "1"`, opts: Options{Format: Pairs, Delimiter: "="}, want: list("a", `"1"`), warning: "quotes around"},
		{what: "an empty member as the key", name: "x.jsonl", text: `{"k":""}`, opts: Options{Keys: list("k")}, want: list("", ""), warning: "the key is empty"},
		{what: "whole pairs", name: "-", text: "a  1\n", opts: Options{Format: Pairs, WholeRow: true}, want: list("a", "a  1")},
		{what: "postmap", name: "-", text: "a 1,\n# note\n\n  2\nb\n\t3", opts: Options{Format: Postmap}, want: list("a", "1,  2", "b", "3")},

		{what: "trailing comments", name: "-", text: "a 1\t# x\n # y\nb#c \"2 #3\" #\nd 5\" # z", opts: Options{Format: Pairs, TrailingComments: true},
			want: list("a", "1", "b#c", `"2 #3"`, "d", `5"`), warning: "quotes around"},
		{what: "trailing comments in CSV", name: "x.csv", text: "k,v // x\na,\"1 // y\n2 // z\" // end\n", opts: Options{Comment: "//", TrailingComments: true, WholeRow: true},
			want: list("a", "a,\"1 // y\n2 // z\"")},
		{what: "trailing comments in JSON", name: "x.jsonl", text: `{"k":"a\" #1"} # x`, opts: Options{TrailingComments: true}, want: list(`a" #1`, "")},
		{what: "a joined value", name: "-", text: "a\t1,2\n", opts: Options{OnDuplicate: "join", ValueSeparator: ","}, want: list("a", "1,2"), warning: `holds the separator ","`},

		// Clean files, which only look as though they had comments or aliases.
		{what: "plain comments", name: "-", text: "# 2 more\n## Part\n###Part###\n#\na 1\n# see b\nb 2\n", opts: Options{Format: Pairs}, want: ab},
		{what: "signs in values", name: "-", text: "a #fff\nb #\nc flat # 4\nd 1px #c0ffee\ne this way -- or that\nf x#y", opts: Options{Format: Pairs},
			want: list("a", "#fff", "b", "#", "c", "flat # 4", "d", "1px #c0ffee", "e", "this way -- or that", "f", "x#y")},
		{what: "signs as keys", name: "-", text: "a 1\n; 2\n// 3\n% 4\n", opts: Options{Format: Pairs}, want: list("a", "1", ";", "2", "//", "3", "%", "4")},
		{what: "signs as words", name: "-", text: "#\n//\n#tag\n-- \u2014\n!\n", opts: Options{Format: Lines}, want: list("#", "", "//", "", "#tag", "", "-- \u2014", "", "!", "")},
		{what: "phrases", name: "-", text: "a b\n# of items\nsend #tag now\n", opts: Options{Format: Lines}, want: list("a b", "", "# of items", "", "send #tag now", "")},
		{what: "a sign in a cell", name: "x.csv", text: "# of k,v\na,1 # 2\n", want: list("a", "1 # 2")},
		{what: "a phrase as the key", name: "-", text: "1 St. Elmo Bay\n", opts: Options{Format: Pairs, Keys: list("2")}, want: list("St. Elmo Bay", "1")},
		{what: "a wide space in a value", name: "-", text: "a 1\u00a0m\n", opts: Options{Format: Pairs}, want: list("a", "1\u00a0m")},

		{what: "paths", name: "x.jsonl", text: `{"a":{"b":{"C":"k"},"d":[1]}}`, opts: Options{Keys: list("a.b.c"), Values: list("a.d")}, want: list("k", "[1]")},
		{what: "a name with a dot wins", name: "x.jsonl", text: `{"k":"a","x":{"y":0},"x.y":1}` + "\n" + `{"k":"b","x":{"y":2}}`, opts: Options{Values: list("x.y")}, want: ab},
		{what: "a dot further in", name: "x.jsonl", text: `{"k":"a","x.y":{"z.w":1}}`, opts: Options{Values: list("x.y.z.w")}, want: list("a", "1")},
		{what: "a path through null", name: "x.jsonl", text: `{"k":"a","x":null}` + "\n" + `{"k":"b","x":{"y":2}}`, opts: Options{Values: list("x.y"), Ragged: true}, want: list("a", "", "b", "2")},
		{what: "pages of rows", name: "x.jsonl", text: `{"z":[[{}]],"r":{"i":[{"k":"a","v":1}],"n":null}}{"r":{"i":[{"k":"b","v":2}]}}`, opts: Options{Rows: "r.i"}, want: ab},
		{what: "a map inside", name: "-", text: `{"base":"x","rates":{"a":1,"b":2}}`, opts: Options{Rows: ".rates"}, want: ab},
		{what: "large neighbours", name: "-", text: `{"x":[` + strings.Repeat(`"abc",`, 99) + `0],"r":[{"k":"a","v":1}]}`, opts: Options{Rows: "r", MaxRecord: 20}, want: list("a", "1")},
		{what: "a pretty stream", name: "x.json", text: "{\n \"k\": \"a\",\n \"v\": 1\n}\n{\n \"k\": \"b\",\n \"v\": 2\n}", want: ab},
		{what: "pretty after plain", name: "x.jsonl", text: "{}\n{\n\"k\":\"a\",\"v\":1}{\"k\":\"b\",\"v\":2}\n", want: ab},
		{what: "a stream of one", name: "x.json", text: "{\n\"a\":1}", opts: Options{Keys: list("a")}, want: list("1", "")},
		{what: "JSON Lines as JSON", name: "-", text: "{\"a\":1}\n{\"a\":2}", opts: Options{Format: JSON}, want: list("1", "", "2", "")},
		{what: "quoted TSV", name: "x.tsv", text: "a\t\"1\"\nb\t\"2\"\n", want: list("a", `"1"`, "b", `"2"`), warning: "looks quoted"},
		{what: "a header read as data", name: "x.tsv", text: "Key\tValue\na\t1\n", want: list("Key", "Value", "a", "1"), warning: "--header"},
		{what: "a title read as data", name: "x.tsv", text: "T\t\n\t\na\t1\nb\t2\n", want: append(list("T", ""), ab...), warning: "--skip 2"},
		{what: "words", name: "words", text: "it's\nA, b\nc\n", want: list("it's", "", "A, b", "", "c", "")},
		{what: "lines keep tabs", name: "x.tsv", text: "a\t1\n", opts: Options{Format: Lines}, want: list("a\t1", "")},
		{what: "words in brackets", name: "-", text: "[a]\n[b]\n", want: list("[a]", "", "[b]", "")},

		{what: "CSV", name: "x.csv", text: "k,v\na,1\nb,2\n", want: ab},
		{what: "CSV by content", name: "-", text: "k,v\na,1\nb,2\n", want: ab, warning: "taken as a header"},
		{what: "no header", name: "x.csv", text: "a,1\nb,2\n", opts: Options{NoHeader: true}, want: ab},
		{what: "quotes", name: "x.csv", text: "k,v\r\n\"a,\"\"\",\"1\r\n\n#\"\r\n5\" x,\"\"\r\n\"\",\"\"", opts: Options{Comment: "#"},
			want: list(`a,"`, "1\r\n\n#", `5" x`, "", "", ""), warning: "the key is empty"},
		{what: "padding", name: "x.csv", text: "k, v\na, 1\n", want: list("a", " 1"), warning: "space after each"},
		{what: "semicolons", name: "x.csv", text: "k;v\na;1,5\nb;2,5\n", want: list("a", "1,5", "b", "2,5")},
		{what: "quoted semicolons", name: "x.csv", text: "\"k\";\"v\"\n\"a\";\"1\"\n\"b\";\"2\"\n", want: ab},
		{what: "tabs in CSV", name: "x.csv", text: "k\tv\n\"a\"\t1\nb\t2\n", want: ab},
		{what: "rows inside a cell", name: "x.csv", text: "k,v\na,\"x;1\ny;2\nz;3\"\n", want: list("a", "x;1\ny;2\nz;3")},
		{what: "tabs inside a cell", name: "-", text: "k;v\na;\"x\t1\ny\t2\nz\t3\"\n", opts: Options{Header: true}, want: list("a", "x\t1\ny\t2\nz\t3")},
		{what: "a key named sep", name: "-", text: "sep=,\na=1\n", opts: Options{Delimiter: "=", NoHeader: true}, want: list("sep", ",", "a", "1")},
		{what: "a dump of one key", name: "x.json", text: `{"key":"a\"","value":"1"}`, want: list(`a"`, "1")},
		{what: "a map that has key", name: "x.json", text: `{"key":"1","lock":"2"}`, want: list("key", "1", "lock", "2")},
		{what: "a tab spelled out", name: "x.tsv", text: "a\tb\t1\n", opts: Options{Keys: list("1", "2"), Values: list("3"), KeySeparator: new(`\t`)}, want: list("a\tb", "1")},
		{what: "a number that is a name", name: "x.csv", text: "id,1,2\na,1,x\n", opts: Options{Values: list("2")}, want: list("a", "1"), warning: "that name is number 3"},
		{what: "sep line", name: "x.csv", text: "sep=:\r\nk:v\r\na:1\r\nb:2\r\n", want: ab},
		{what: "wide delimiter", name: "-", text: "a¦1\nb¦2\n", opts: Options{Delimiter: "¦", NoHeader: true}, want: ab},
		{what: "trailing delimiters", name: "x.csv", text: "k,v,\na,1,\nb,2\n,,\n", want: ab},
		{what: "title", name: "x.csv", text: "Report\nk,v\na,1\nb,2\n", want: ab, warning: "as a title"},
		{what: "padded title", name: "x.csv", text: "Report;\n;\nk;v\na;1\nb;2\n", want: ab, warning: "header on line 3"},
		{what: "title as wide as the table", name: "x.csv", text: "May,2024\n\nk,v\na,1\nb,2\n", opts: Options{Keys: list("k")}, want: ab, warning: "as a title"},
		{what: "unnamed first column", name: "x.csv", text: ",v\n\na,1\nb,2\n", want: ab},
		{what: "skip", name: "x.tsv", text: "\"odd\ntitle\na\t1\nb\t2\n", opts: Options{Skip: new(2)}, want: ab},
		{what: "skip 0", name: "x.csv", text: "k,\na,1\nb,2\n", opts: Options{Skip: new(0)}, want: ab},
		{what: "one column", name: "x.csv", text: "k\na\nb;c\n", want: list("a", "", "b;c", "")},
		{what: "a name implies a header", name: "x.tsv", text: "V\t Key Name \n1\ta\n2\tb\n", opts: Options{Keys: list("key name")}, want: ab},
		{what: "a column named key", name: "x.csv", text: "value,key\n1,a\n2,b\n", want: ab},
		{what: "case tells columns apart", name: "x.csv", text: "K,k\n1,a\n2,b\n", opts: Options{Keys: list("k")}, want: ab},
		{what: "numbers", name: "x.tsv", text: "1\tx\ta\n2\ty\tb\n", opts: Options{Keys: list("3"), Values: list("1")}, want: ab},
		{what: "keys only", name: "x.tsv", text: "a\t1\tx\n", opts: Options{KeysOnly: true}, want: list("a", "")},
		{what: "ragged", name: "x.csv", text: "k,v\na\nb,2,3\n", opts: Options{Ragged: true}, want: list("a", "", "b", "2")},
		{what: "several keys", name: "x.csv", text: "a,b\n1,2\n", opts: Options{Keys: list("b", "a")}, want: list("2\t1", "")},
		{what: "separator", name: "x.csv", text: "a,b\n1:,2\n", opts: Options{Keys: list("a", "b"), KeySeparator: new(":")},
			want: list("1::2", ""), warning: "--key-separator"},
		{what: "several values", name: "x.csv", text: "k, A ,B\nx,007,\"<\"\"\n\"\n", opts: Options{Values: list("2", "b")},
			want: list("x", `{"A":"007","b":"<\"\n"}`)},

		{what: "JSON Lines", name: "-", text: "{\"key\":\"a\",\"value\":1}\n \n{ \"VALUE\" : \"2\", \"key\":\"b\" }\n{}", want: ab},
		{what: "JSON Lines named json", name: "x.json", text: "{\"k\":\"a\",\"v\":1}\n{\"k\":\"b\",\"v\":2}\n", want: ab},
		{what: "a dump of one key", name: "-", text: `{"key_base64":"/w==","value":""}`, want: list("\xff", "")},
		{what: "base64 by name", name: "x.jsonl", text: `{"key_base64":"/w=="}`, opts: Options{Keys: list("key_base64")}, want: list("/w==", "")},
		{what: "JSON as written", name: "x.jsonl", text: `{"k":12345678901234567890,"v":[1.0, {"a b": null}]}`,
			want: list("12345678901234567890", `[1.0,{"a b":null}]`)},
		{what: "escapes", name: "x.jsonl", text: `{"\u006b":"\ud83d\ude00\/\u0000","v":"\"\\\b\f\n\r\t"}`, want: list("😀/\x00", "\"\\\b\f\n\r\t")},
		{what: "JSON values keep their types", name: "x.jsonl", text: `{"k":"x","a":1.50,"b":"1"}`, opts: Options{Values: list("a", "b")},
			want: list("x", `{"a":1.50,"b":"1"}`)},
		{what: "ragged JSON", name: "x.jsonl", text: "{\"k\":\"a\"}\n{\"k\":\"b\",\"v\":2}", opts: Options{Values: list("v"), Ragged: true},
			want: list("a", "", "b", "2")},
		{what: "JSON object", name: "-", text: `{"a":"1","b":2}`, want: ab},
		{what: "JSON array", name: "-", text: "[\r\n {\"k\": \"a\",\r\n  \"v\": 1},{\"v\":2,\"k\":\"b\"}\r\n]\r\n", want: ab},
		{what: "JSON with comments", name: "-", text: "// x\n{\"a\": 1, // y\n\"//\": [ // z\n2]}", opts: Options{Comment: "//"}, want: list("a", "1", "//", "[2]")},
		{what: "empty JSON", name: "-", text: "[ ]\n", warning: "no rows"},

		{what: "cdb", name: "-", text: "+2,3:\xff\n->->\r\n+0,0:->\n\n", want: list("\xff\n", "->\r", "", "")},
		{what: "cdb with CRLF", name: "x.cdb", text: "+1,1:a->1\r\n+1,1:b->2\r\n\r\n", want: ab},
	} {
		t.Run(c.what, func(t *testing.T) {
			got := readText(t, c.name, c.text, c.opts)
			if got.err != nil || !slices.Equal(got.pairs, c.want) {
				t.Errorf("got %q, %v; want %q", got.pairs, got.err, c.want)
			}
			if len(got.warnings) != min(len(c.warning), 1) || !strings.Contains(strings.Join(got.warnings, ""), c.warning) {
				t.Errorf("warnings %q; want %q", got.warnings, c.warning)
			}
		})
	}
}

func TestRefuses(t *testing.T) {
	for _, c := range []struct {
		name, text string
		opts       Options
		want       []string // parts of the message
	}{
		{"x.jsonl", `{"key":"a"}` + "\n" + `{"key":"b","value":"2"}`, Options{Ragged: true}, list("x.jsonl:2:", "--value")},
		{"x.tsv", "a\t1\nb\xe9\t2\n", Options{}, list("x.tsv:2:", `b\xe9`, "--encoding")},
		{"x.csv", "k,v\na,\"1\n\xe9\"\n", Options{}, list("x.csv:3:", "--encoding")},
		{"x.json", "{\n\"a\":\"\xe9\"}", Options{}, list("x.json:2:", "--encoding")},
		{"-", "a\n\xaa\n", Options{Encoding: "windows-1253"}, list("standard input:2:", "not valid windows-1253")},
		{"-", gzipped("a\n") + "\x00\x00b", Options{}, list("gzip data is damaged or cut short")},
		{"-", gzipped("a\n") + "other bytes follow", Options{}, list("gzip data is damaged or cut short")},
		{"-", utf16LE("\ufeffa\n") + "\x00\xd8b\x00", Options{}, list(":2:", "not valid UTF-16LE")},
		{"-", utf16LE("a\t1\n"), Options{}, list("--encoding utf-16le")},
		{"-", utf16BE("ключ\nдом\n"), Options{}, list("--encoding utf-16be")},
		{"-", gzipped("a\nb\n")[:18], Options{}, list("gzip data is damaged or cut short")},
		{"-", bzipped[:30], Options{}, list("bzip2 data is damaged or cut short")},
		{"x.xlsx", "PK\x03\x04", Options{}, list("save it as CSV")},
		{"-", strings.Repeat("k", 1<<16), Options{}, list(":1:", "key of 65536 bytes")},
		{"-", "abc\nabcd\n", Options{MaxRecord: 3}, list(":2:", "--max-record")},

		{"x.tsv", "a\t1\nb\n", Options{}, list("x.tsv:2:", "has 1 column but line 1 has 2", "--ragged")},
		{"-", "a\t1\nb\nc\n", Options{}, list(":2:", "has 1 column")},
		{"x.tsv", "Title\n\na\t1\nb\t2\n", Options{}, list("x.tsv:3:", "--skip 2")},
		{"x.tsv", "a;1\nb;2\n", Options{}, list("--delimiter ';'")},
		{"x.tsv", "a\tb\tc\n", Options{}, list(`1 "a", 2 "b", 3 "c"`, "--value")},
		{"x.tsv", strings.Repeat("a\t1\t\n", 50) + "b\t2\t3\n", Options{}, list("x.tsv:51:", "3 columns")},
		{"x.tsv", strings.Repeat("\t", maxColumns), Options{}, list("more than 65,536 columns")},
		{"x.csv", "a;1,5\nb;2,5\n", Options{}, list("--delimiter")},
		{"x.csv", "k,v\na,\"1\nb,2\n", Options{}, list("x.csv:2:", "never closes")},
		{"x.csv", "k,v\na,\"1\nb,\"2\"\n", Options{}, list("x.csv:2:", "closed on line 3")},
		{"x.csv", "a,b,c\n1,2,3\n", Options{}, list(`1 "a", 2 "b", 3 "c"`, "--value")},
		{"x.csv", "a,b,c\n1,2,3\n", Options{Values: list("a")}, list("--key")},
		{"x.csv", "a,b\nx,y\n1,2\n3,4\n", Options{Keys: list("x")}, list(`no column is named "x"`, `1 "a"`)},
		{"x.csv", "a,A \n1,2\n", Options{Keys: list(" a")}, list("columns 1 and 2")},
		{"x.csv", "a,b\n1,2\n", Options{Keys: list("0")}, list("no column 0")},
		{"x.csv", "a,b\n1,2\n", Options{Values: list("b", "2")}, list("twice")},
		{"x.tsv", "a\t\xff\tb\n", Options{Values: list("2", "3"), Encoding: "binary"}, list("column 2 is not UTF-8")},

		{"x.jsonl", "{\"k\":1}\n{\"k\":2,}\n", Options{}, list("x.jsonl:2:", "bad JSON")},
		{"x.jsonl", "{\"k\":1}\n{\"k\":2,\"v\":3}\n", Options{}, list(":2:", "--value")},
		{"x.jsonl", "{\"k\":1,\"v\":2}\n{\"k\":2}\n", Options{}, list(":2:", `no "v"`, "--ragged")},
		{"x.jsonl", "// x\n{\"k\":1}", Options{}, list("--comment //")},
		{"x.jsonl", `{"k":null}`, Options{}, list("not a string or a number")},
		{"x.jsonl", `{"k":1,"k":2}`, Options{}, list("twice")},
		{"x.jsonl", `{"k":"\ud800x"}`, Options{}, list("surrogate")},
		{"x.jsonl", `{"key_base64":"*"}`, Options{}, list("key_base64")},
		{"x.jsonl", `[{"k":1}]`, Options{}, list("--format json")},
		{"x.jsonl", `{"k":` + strings.Repeat("[", maxDepth), Options{}, list("1000 levels")},
		{"x.json", "[\n{\"k\":\n\n01}]", Options{}, list("x.json:4:", "bad JSON")},
		{"x.json", "[{\"k\":1},\n", Options{}, list(":2:", "cut short")},
		{"x.json", `[{"k":1},]`, Options{}, list("bad JSON")},
		{"x.json", `["a"]`, Options{}, list("expected a JSON object")},
		{"x.json", `{"a" 1}`, Options{}, list("expected ':'")},
		{"x.json", `{1:1}`, Options{}, list("double quotes")},
		{"x.json", `{"a":"1`, Options{}, list("never closes")},
		{"x.json", "{\"r\":{\n\"a\":1}}", Options{Rows: "r", Keys: list("a")}, list("no columns")},
		{"x.json", "{\n\"a\":1}", Options{WholeRow: true}, list("no columns or rows")},
		{"x.json", "[]\nnull", Options{}, list(":2:", "text follows")},
		{"x.json", `{"r":null}`, Options{Rows: "r"}, list(`no rows at "r"`)},
		{"x.json", `{"r":[],"r":[]}`, Options{Rows: "r"}, list("twice")},
		{"x.json", `{"r":[],"x":[1,]}`, Options{Rows: "r"}, list("bad JSON")},
		{"x.json", `{"r":[{"k":1}]`, Options{Rows: "r"}, list("cut short")},
		{"x.json", strings.Repeat("[", 2*maxDepth), Options{Rows: "r"}, list("1000 levels")},
		{"x.tsv", "a\t1\n", Options{Rows: "r"}, list("--rows is for JSON")},
		{"x.jsonl", "{\"k\":1}\n{\"k\":2,\n{\"k\":3}\n{\"k\":4}\n", Options{}, list("x.jsonl:3:", "bad JSON")},
		{"x.jsonl", "{\"k\":1}\n{\"k\":2,\"name\":3}", Options{Values: list("nome"), Ragged: true}, list(`no object has the member "nome"`)},
		{"x.jsonl", `{"k":1,"a":{"b":2}}`, Options{Values: list("a.b", "a.c"), Ragged: true}, list(`no object has the member "a.c"`)},

		{"x.csv", "<!DOCTYPE html>\n<html>\n", Options{}, list("HTML", "--format")},
		{"-", "\ufeff\r\n<!-- x\n-->\n<HTML lang=en><p>a,b", Options{}, list("HTML")},
		{"-", "<br />\n<b>Warning</b>: no database\n", Options{}, list("HTML")},
		{"-", "<h1>Bad Gateway</h1>\n", Options{}, list("HTML")},
		{"x.tsv", "<?xml version=\"1.0\"?>\n<Error/>", Options{}, list("XML")},
		{"x.csv", `{"error":"try later","code":503}`, Options{}, list("JSON object and not csv")},
		{"x.csv", "version https://git-lfs.github.com/spec/v1\noid sha256:00\n", Options{}, list("Git LFS")},
		{"x.csv", "SQLite format 3\x00\x10\x00", Options{}, list("SQLite")},
		{"-", gzipped("PAR1\x15\x04"), Options{}, list("Parquet")},
		{"-", "%PDF-1.7\n%\xe2\xe3\n", Options{}, list("PDF")},
		{"-", "\x89HASHIDX\x01", Options{}, list("an index", "idxtool dump")},
		{"-", "ab" + string(make([]byte, 510)), Options{}, list("binary data")},
		{"-", strings.Repeat("\x01\xfe\n\x93", 9), Options{}, list("binary data")},
		{"-", "a\x00\x00\x00\n\x00\x00\x00", Options{}, list("--encoding utf-32le")},
		{"-", "a=1\n[b]\n", Options{Format: Pairs, Delimiter: "="}, list(":2:", `has no "="`)},
		{"-", "", Options{WholeRow: true, KeysOnly: true}, list("contradict")},

		{"-", "+1,1:a->1\n+1,1:b->2\n", Options{}, list(":3:", "cut short")},
		{"x.cdb", "", Options{}, list("cut short")},
		{"-", "+1,2:a->\n\n\n+2,1:b->2\n\n", Options{}, list(":4:", "+klen,vlen")},
		{"-", utf16LE("\ufeff+1,1:a->1\n\n"), Options{}, list("cdb text with a byte-order mark")},
		{"-", "+1,5:a->1", Options{}, list("ends inside a record")},
		{"-", "+1,99999999999999999999:a->1", Options{}, list("--max-record")},

		{"-", "", Options{Encoding: "klingon"}, list("unknown encoding")},
		{"-", "", Options{Delimiter: "ab"}, list("one character")},
		{"-", "", Options{Header: true, NoHeader: true}, list("contradict")},
		{"-", "", Options{NoHeader: true, Keys: list("k")}, list("give its number")},
	} {
		err := readText(t, c.name, c.text, c.opts).err
		for _, part := range c.want {
			if err == nil || !strings.Contains(err.Error(), part) {
				t.Errorf("%s %.40q: got %v; want an error with %q", c.name, c.text, err, part)
			}
		}
	}
}

func TestSkipIsAdvisedOnlyWhereItHelps(t *testing.T) {
	for _, c := range []struct {
		text string
		opts Options
	}{
		{"a\t1\nb\t2\t3\nc\t4\n", Options{}},
		{"k\tv\na\t1\n", Options{Keys: list("id")}},
		{`{"k":1}`, Options{Values: list("v")}},
	} {
		if err := readText(t, "-", c.text, c.opts).err; err == nil || strings.Contains(err.Error(), "--skip") {
			t.Errorf("%q: got %v", c.text, err)
		}
	}
}
