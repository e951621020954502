package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

// The command-line tools. They read the files of the libraries.
var (
	idxtool = &engine{id: "idxtool", open: static.open, borrows: static}
	cdbTool = &engine{id: tinycdb.id, name: "the `cdb` command", open: tinycdb.open, borrows: tinycdb}
)

// compile builds a program as a release does, and reads it back as after a restart.
func (f *fixture) compile(name, dir, source string) (string, error) {
	program := f.path("copies/" + name)
	cmd := exec.Command("go", "build", "-C", dir, "-trimpath", "-ldflags=-s -w", "-o", program, source)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", name, err, output)
	}
	return program, errors.Join(settle(program), reread(program))
}

// program returns the command of a tool. Ours comes from the root module, which has its dependencies.
func (f *fixture) program(e *engine) (string, error) {
	if e == cdbTool {
		return "cdb", nil
	}
	return f.compile("tool", "..", "./cmd/idxtool")
}

func enterToolBuild(f *fixture, c contestant) (trial, error) {
	records := withoutBlanks(f.work.Records)
	input, output := f.path("copies/input.tsv"), f.copyPath(c.engine)
	program, err := f.program(c.engine)
	args := []string{"-c", "-m", output, input}
	if c.engine == idxtool {
		args = []string{"build", output, input}
	}
	var some []int
	for i := 0; i < records.Len(); i += 1 + records.Len()/1000 {
		some = append(some, i)
	}
	check := func(s store) error { return lookupFunc(s.Lookup).check(records.Pick(some).Queries()) }
	return func(int) (float64, error) {
		ns, err := timed(records.Len(), func() error {
			if err := command(nil, program, args...); err != nil {
				return err
			}
			return settle(output) // the final sync, if the tool left it out
		})
		if err != nil {
			return 0, err
		}
		return ns, errors.Join(using(c.engine, source{path: output}, check), remove(output))
	}, errors.Join(err, writeTSV(input, records))
}

// withoutBlanks leaves out the keys that cdb -m would cut short.
func withoutBlanks(r *workload.Records) *workload.Records {
	var kept []int
	for i := range r.Len() {
		if key, _ := r.At(i); !bytes.ContainsAny(key, " \t") {
			kept = append(kept, i)
		}
	}
	if len(kept) == r.Len() {
		return r
	}
	return r.Pick(kept)
}

// enterToolDump writes to a new file, which is not synced.
func enterToolDump(f *fixture, c contestant) (trial, error) {
	program, err := f.program(c.engine)
	path, fileErr := f.file(c.engine)
	args := []string{"-d", "-m", path}
	if c.engine == idxtool {
		args = []string{"dump", "--format", "tsv", path}
	}
	want := int64(len(f.work.Data) + 2*f.work.Len())
	return func(int) (float64, error) {
		out, err := os.Create(f.copyPath(c.engine))
		if err != nil {
			return 0, err
		}
		ns, err := timed(f.work.Len(), func() error { return command(out, program, args...) })
		if size, _ := out.Seek(0, io.SeekEnd); err == nil && size != want {
			err = fmt.Errorf("the dump has %d bytes, not %d", size, want)
		}
		return ns, errors.Join(err, out.Close(), remove(out.Name()))
	}, errors.Join(err, fileErr)
}

// measureToolGet runs the two programs in turn, and compares their median times.
func measureToolGet(f *fixture, e *engine) (report.Value, error) {
	err := os.WriteFile(f.path("copies/empty.go"), []byte("package main\n\nfunc main() {}\n"), 0o666)
	empty, emptyErr := f.compile("empty", f.path("copies"), "empty.go")
	tool, toolErr := f.program(e)
	path, fileErr := f.file(e)
	if err := errors.Join(err, emptyErr, toolErr, fileErr); err != nil {
		return report.Value{}, err
	}
	var times [2][]float64
	for i := range f.scaled(200) {
		key, _ := f.work.At(i % f.work.Len())
		for n, program := range []string{tool, empty} {
			// An absent key would be exit status 1.
			ns, err := timed(1, func() error { return command(nil, program, "get", path, "--", string(key)) })
			if err != nil {
				return report.Value{}, err
			}
			times[n] = append(times[n], ns)
		}
	}
	floor := report.Median(times[1])
	beyond := report.Median(times[0]) - floor
	return report.Value{Text: fmt.Sprintf("%.1f ms beyond %.1f ms", beyond/1e6, floor/1e6), Verdict: report.Judge(beyond < 2e6)}, nil
}

// writeTSV writes the records, unless the other contestant has.
func writeTSV(path string, r *workload.Records) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	w := bufio.NewWriterSize(file, 1<<20)
	err = putAll(r, func(key, value []byte) error {
		line := append(append(w.AvailableBuffer(), key...), '\t')
		_, err := w.Write(append(append(line, value...), '\n'))
		return err
	}, nil)
	return errors.Join(err, w.Flush(), file.Sync(), file.Close())
}

// command runs a program. Its output goes to a file, or with none is dropped.
func command(stdout *os.File, program string, args ...string) error {
	cmd, messages := exec.Command(program, args...), new(bytes.Buffer)
	if cmd.Stderr = messages; stdout != nil {
		cmd.Stdout = stdout
	}
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, messages)
	}
	return nil
}
