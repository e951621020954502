package main

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

func TestMain(m *testing.M) {
	serveParent()
	os.Exit(m.Run())
}

// evictingDir returns a directory whose files can be dropped from the page cache.
func evictingDir(t *testing.T) string {
	probe := filepath.Join(t.TempDir(), "probe")
	if err := errors.Join(os.WriteFile(probe, []byte("page"), 0o666), evict(probe)); errors.Is(err, errPinned) {
		t.Skip(err)
	}
	return t.TempDir()
}

func runBench(t *testing.T, args ...string) (markdown, progress string) {
	t.Helper()
	dir := evictingDir(t)
	var stdout, stderr bytes.Buffer
	if err := run(append([]string{"-dir", dir, "-chart=", "-rounds=2", "-scale=0.0005"}, args...), &stdout, &stderr); err != nil {
		t.Fatalf("%v\n%s", err, &stderr)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind %v, %v", left, err)
	}
	return stdout.String(), stderr.String()
}

// stepsOnly matches every row but the scenarios, which have their own tests.
func stepsOnly() string {
	var ids []string
	for _, s := range steps {
		for _, id := range s.ids() {
			ids = append(ids, regexp.QuoteMeta(id))
		}
	}
	return "^(" + strings.Join(ids, "|") + ")$"
}

func TestEveryRow(t *testing.T) {
	for _, name := range workload.All {
		t.Run(name, func(t *testing.T) {
			if _, err := workload.New(name, 0.0005); errors.Is(err, workload.ErrNotInstalled) {
				t.Skip(err)
			}
			if _, err := exec.LookPath("cdb"); err != nil && (name == workload.IDs || name == workload.Paths) {
				t.Skip(err)
			}
			chart := filepath.Join(t.TempDir(), "chart.svg")
			markdown, progress := runBench(t, "-workloads", name, "-chart", chart, "-rows", stepsOnly())
			for _, s := range steps {
				if r, ok := s.(race); ok && r.only != "" && r.only != name || strings.Contains(progress, s.ids()[0]+": skipped") {
					continue
				}
				for _, id := range s.ids() {
					if !strings.Contains(progress, name+" "+id+": ") {
						t.Errorf("no result for %s", id)
					}
				}
			}
			if strings.Contains(markdown, "NaN") || strings.Contains(markdown, "Inf") || !strings.Contains(markdown, staticHit) {
				t.Errorf("bad report:\n%s", markdown)
			}
			svg, err := os.ReadFile(chart)
			if err := errors.Join(err, xml.Unmarshal(svg, new(struct{}))); err != nil {
				t.Errorf("chart: %v", err)
			}
		})
	}
}

func TestHuge(t *testing.T) {
	markdown, _ := runBench(t, "-huge")
	for _, want := range []string{"peak RSS", "Static: `Verify`", "during growth", "during compaction", "after a kill", "Table: `Verify`"} {
		if !strings.Contains(markdown, want) {
			t.Errorf("no %q in:\n%s", want, markdown)
		}
	}
}

func newTestFixture(t *testing.T, args ...string) *fixture {
	t.Helper()
	c, err := parseFlags(append(args, "-scale=0.0005", "-dir", evictingDir(t)))
	if err != nil {
		t.Fatal(err)
	}
	c.log = log.New(io.Discard, "", 0)
	w, err := workload.New(workload.Mixed, c.scale)
	if err != nil {
		t.Fatal(err)
	}
	f := newFixture(c, w)
	if err := mkdir(f.path("copies")); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := f.endStep(); err != nil {
			t.Error(err)
		}
	})
	return f
}

func TestOneRowBuildsOnlyItsFiles(t *testing.T) {
	f := newTestFixture(t, "-rows=table-hit/lmdb", "-peers=lmdb,pogreb")
	for _, s := range steps {
		if err := s.run(f, new(report.Report)); err != nil {
			t.Fatal(err)
		}
	}
	got, _ := filepath.Glob(f.path("*"))
	if want := []string{f.path("copies"), f.path("lmdb"), f.path("table")}; !slices.Equal(got, want) {
		t.Errorf("built %q, want %q", got, want)
	}
}

func TestWrongAnswersAreCaught(t *testing.T) {
	f := newTestFixture(t)
	right := f.sample().Queries()
	otherValues := f.sample().Revised(0).Queries()
	falseHits := &workload.Queries{List: right.List, Keys: right.Keys}
	for _, e := range []*engine{static, table, goMap, tinycdb, lmdb, tkrzw, pogreb, bbolt} {
		s, err := f.open(e)
		if err != nil {
			t.Fatal(err)
		}
		loops := []lookupFunc{s.Lookup, s.Chain}
		if b, ok := s.(batcher); ok {
			loops = append(loops, b.LookupMany)
		}
		for i, loop := range loops {
			if err := errors.Join(loop.check(right), loop.check(f.misses())); err != nil {
				t.Errorf("%s, loop %d: %v", e.id, i, err)
			}
			if loop.check(otherValues) == nil || loop.check(falseHits) == nil {
				t.Errorf("%s, loop %d: wrong answers passed", e.id, i)
			}
		}
	}
}
