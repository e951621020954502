package output

import (
	"strings"
	"testing"
)

func TestWriter(t *testing.T) {
	for _, c := range []struct {
		opts                      Options
		key, value, want, warning string
	}{
		{Options{}, "k", "\x1b\xff", "\x1b\xff\n", ""},
		{Options{Raw: true, Terminal: true}, "k", "\x1b", "\x1b", ""},
		{Options{Terminal: true}, "k", "é\t\n\x1b[2J\r\u009b\u202e\xff", "é\t\n" + `\x1b[2J\r\u009b\u202e\xff` + "\n", "escaped"},
		{Options{Hex: true, Format: TSV}, "\t", "\xff", "09\tff\n", ""},
		{Options{Format: JSONL}, "<é>\"\\", "\x00\n\x7f\u009b", `{"key":"<é>\"\\","value":"\u0000\n\u007f\u009b"}` + "\n", ""},
		{Options{Format: JSONL}, "\xff", "", `{"key_base64":"/w==","value":""}` + "\n", ""},
		{Options{Format: TSV}, "k", "\xff", "k\t\xff\n", "--encoding binary"},
		{Options{Format: CDB}, "é", "\n", "+2,1:é->\n\n\n", ""},
		{Options{Format: CSV}, "a,\"", "", "key,value\n\"a,\"\"\",\"\"\n", ""},
		{Options{Format: CSV}, "=A1", " @x", "key,value\n\"'=A1\",\"' @x\"\n", "2 cells"},
		{Options{Format: CSV}, "-1+2", "-Inf", "key,value\n\"'-1+2\",\"'-Inf\"\n", "2 cells"},
		{Options{Format: CSV}, "-1.5e-3", "+44", "key,value\n-1.5e-3,+44\n", ""},
		{Options{Format: CSV, Raw: true}, "=A1", "v", "key,value\n=A1,v\n", ""},
	} {
		var got strings.Builder
		w := NewWriter(&got, c.opts)
		if err := w.Write([]byte(c.key), []byte(c.value)); err != nil {
			t.Fatal(err)
		}
		if err := w.Close(); err != nil || got.String() != c.want {
			t.Errorf("%+v: got %q, %v; want %q", c.opts, got.String(), err, c.want)
		}
		if warnings := strings.Join(w.Warnings(), ""); (warnings == "") != (c.warning == "") || !strings.Contains(warnings, c.warning) {
			t.Errorf("%+v %q: warnings %q; want %q", c.opts, c.key, warnings, c.warning)
		}
	}
}

func TestTSVRefuses(t *testing.T) {
	for _, e := range [][2]string{{"a\tb", ""}, {"a", "b\n"}, {"a", "\r"}, {"", ""}, {"\ufeffa", "b"}, {"sep=;", ""}, {"sep=", ";"}} {
		err := NewWriter(new(strings.Builder), Options{Format: TSV, Raw: true}).Write([]byte(e[0]), []byte(e[1]))
		if err == nil || !strings.Contains(err.Error(), "--format jsonl") {
			t.Errorf("%q: got %v", e, err)
		}
	}
}

func TestText(t *testing.T) {
	for _, c := range [][2]string{
		{Number(999), "999"},
		{Number(1234567), "1,234,567"},
		{Count(1, "key"), "1 key"},
		{Size(1023), "1,023 bytes"},
		{Size(1536), "1.5 KiB"},
		{Size(64 << 20), "64 MiB"},
		{Escape("a\x1b\n"), `a\x1b` + "\n"},
		{Quote("x" + strings.Repeat("é", 50)), `"x` + strings.Repeat("é", 39) + `"...`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q; want %q", c[0], c[1])
		}
	}
}

func TestIsPrintableASCII(t *testing.T) {
	for size := 1; size < 20; size++ {
		for at := range size {
			for c := range 256 {
				for _, filler := range []string{" ", "~"} {
					text := []byte(strings.Repeat(filler, size))
					if text[at] = byte(c); isPrintableASCII(text) != (' ' <= c && c <= '~') {
						t.Fatalf("wrong for %q", text)
					}
				}
			}
		}
	}
}
