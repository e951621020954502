package input

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

// A result is all that reading gave.
type result struct {
	pairs    []string // key, value, key, value...
	warnings []string
	err      error
	reader   *Reader
}

func read(t testing.TB, opts Options, names ...string) (res result) {
	t.Helper()
	opts.Warn = func(message string) { res.warnings = append(res.warnings, message) }
	if res.reader, res.err = NewReader(names, opts); res.err != nil {
		return res
	}
	t.Cleanup(func() {
		if err := res.reader.Close(); err != nil {
			t.Error(err)
		}
	})
	for e, err := range res.reader.Entries(t.Context()) {
		if res.err = err; err == nil {
			res.pairs = append(res.pairs, string(e.Key), string(e.Value))
		}
	}
	return res
}

// readText reads text as a file of the given name, or as standard input.
func readText(t testing.TB, name, text string, opts Options) result {
	t.Helper()
	if name == "-" {
		opts.Stdin = strings.NewReader(text)
		return read(t, opts)
	}
	return read(t, opts, writeFile(t, name, text))
}

func writeFile(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func list(items ...string) []string { return items }

func gzipped(text string) string {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	_, _ = io.WriteString(z, text) // a Buffer takes everything
	_ = z.Close()
	return b.String()
}

func utf16LE(text string) string {
	var b []byte
	for _, u := range utf16.Encode([]rune(text)) {
		b = append(b, byte(u), byte(u>>8))
	}
	return string(b)
}

func utf16BE(text string) string {
	b := []byte(utf16LE(text))
	for i := 0; i < len(b); i += 2 {
		b[i], b[i+1] = b[i+1], b[i]
	}
	return string(b)
}

// endless repeats text for ever.
type endless struct {
	text string
	pos  int
}

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = e.text[e.pos]
		e.pos = (e.pos + 1) % len(e.text)
	}
	return len(p), nil
}
