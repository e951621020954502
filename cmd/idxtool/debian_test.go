//go:build !wasm

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// debianFile returns a file that a Debian package installs, or skips the test.
func debianFile(t *testing.T, path, pkg string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Skipf("needs Debian's %s: %v", pkg, err)
	}
	return string(text)
}

func TestWordList(t *testing.T) {
	const source = "/usr/share/dict/american-english-insane"
	words := debianFile(t, source, "wamerican-insane")

	// Near misses: each word with its last byte cut off, unless that is a word.
	var others strings.Builder
	isWord := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		isWord[word] = true
	}
	for word := range strings.FieldsSeq(words) {
		if cut := word[:len(word)-1]; !isWord[cut] {
			others.WriteString(cut + "\n")
		}
	}

	for _, scheme := range []string{"compact", "fks"} {
		path := filepath.Join(t.TempDir(), "words.idx")
		if _, summary := run(t, 0, "", "build", path, source, "--format", "lines", "--scheme", scheme); !strings.Contains(summary, " 663,473 keys stored") {
			t.Errorf("%s: %s", scheme, summary)
		}
		if found, _ := run(t, 0, words, "get", path); found != strings.Repeat("\n", 663_473) {
			t.Errorf("%s: %d bytes of answers", scheme, len(found))
		}
		if found, _ := run(t, 1, others.String(), "get", "--quiet", path); found != "" {
			t.Errorf("%s: %d false hits", scheme, len(found))
		}
		run(t, 0, "", "verify", path)
	}
}

// The first hint must read each file rightly, and the others must do what they say.
func TestHintsForSystemFiles(t *testing.T) {
	for _, c := range []struct{ pkg, path, hint, pair string }{
		{"unicode-data", "/usr/share/unicode/UnicodeData.txt", "--no-header --value 2", "|0041>LATIN CAPITAL LETTER A|"},
		{"unicode-data", "/usr/share/unicode/Scripts.txt", "--format pairs --delimiter ';' --trailing-comments", "|0041..005A>Latin|"},
		{"netbase", "/etc/protocols", "--format pairs --trailing-comments", "|idpr-cmtp>38\tIDPR-CMTP|"},
		{"netbase", "/etc/services", "--format pairs --trailing-comments --on-duplicate join", "|echo>7/tcp\n7/udp"},
		{"publicsuffix", "/usr/share/publicsuffix/public_suffix_list.dat", "--comment //", "|co.uk>|"},
	} {
		t.Run(filepath.Base(c.path), func(t *testing.T) {
			debianFile(t, "/usr/share/doc/"+c.pkg+"/copyright", c.pkg)
			message, hints, stored := followHints(t, 2, c.path)
			if len(hints) == 0 || hints[0] != c.hint || !strings.Contains(stored[0], c.pair) {
				t.Errorf("got %s; want the hint %s, and then %q", message, c.hint, c.pair)
			}
		})
	}
}

func TestVendorList(t *testing.T) {
	const source = "/usr/share/ieee-data/oui.csv"
	if text := debianFile(t, source, "ieee-data"); strings.Count(text, "\nMA-L,") != 32_530 {
		t.Skip("another edition of oui.csv")
	}
	path := filepath.Join(t.TempDir(), "oui.idx")
	args := []string{"build", path, source, "--key", "Assignment", "--value", "Organization Name"}
	if _, got := run(t, 2, "", args...); !strings.Contains(got, `oui.csv:24675: duplicate key "080030" (first on line 5227)`) {
		t.Errorf("got %s", got)
	}
	if _, got := run(t, 0, "", append(args, "--on-duplicate", "first")...); !strings.Contains(got, " 32,527 keys stored, 3 duplicates") {
		t.Errorf("got %s", got)
	}
	if got, _ := run(t, 0, "", "get", path, "F4BD9E"); got != "Cisco Systems, Inc\n" {
		t.Errorf("got %q", got)
	}
}
