package index_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

var (
	goBlock   = regexp.MustCompile("(?ms)^```go\n(.*?)^```")
	prints    = regexp.MustCompile(`// prints: (.*\n)`)
	localLink = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)`)
	notAnchor = regexp.MustCompile(`[^a-z0-9 _-]`)
)

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	Must(t, err)
	return string(text)
}

// Each Go block of the README is a whole program, whose comments say what it prints.
func TestReadmePrograms(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the compiler")
	}
	blocks := goBlock.FindAllStringSubmatch(readPage(t, "../README.md"), -1)
	if len(blocks) == 0 {
		t.Fatal("the README has no Go example")
	}
	for _, block := range blocks {
		source, dir := block[1], t.TempDir()
		main, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "main.exe")
		Must(t, os.WriteFile(main, []byte(source), 0o666))
		if out, err := exec.Command("go", "build", "-ldflags=-s", "-o", program, main).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s\n%s", err, out, source)
		}
		var want string
		for _, line := range prints.FindAllStringSubmatch(source, -1) {
			want += line[1]
		}
		run := exec.Command(program)
		run.Dir = dir
		if got, err := run.CombinedOutput(); string(got) != want || err != nil {
			t.Errorf("got %q, %v; want %q from\n%s", got, err, want, source)
		}
	}
}

func TestManualLinks(t *testing.T) {
	pages, err := filepath.Glob("../docs/*.md")
	Must(t, err)
	for _, page := range append(pages, "../README.md", "../bench/README.md") {
		for _, link := range localLink.FindAllStringSubmatch(goBlock.ReplaceAllString(readPage(t, page), ""), -1) {
			target, anchor := page, link[2]
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !hasAnchor(readPage(t, target), anchor) {
				t.Errorf("%s: %s has no heading for #%s", page, target, anchor)
			}
		}
	}
}

func hasAnchor(page, anchor string) bool {
	for _, h := range heading.FindAllStringSubmatch(page, -1) {
		if strings.ReplaceAll(notAnchor.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}
