package main

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"

	"github.com/hashidx/hashidx/bench/internal/workload"
)

// The command-line tools. Their files are opened only to be checked.
var (
	idxtool = &engine{id: "idxtool", open: static.open}
	cdbTool = &engine{id: tinycdb.id, name: "`cdb -c -m`", open: tinycdb.open}
)

func enterTool(f *fixture, c contestant) (trial, error) {
	input, output := f.path("copies/input.tsv"), f.copyPath(c.engine)
	if err := writeTSV(input, f.work.Records); err != nil {
		return nil, err
	}
	program, args := "cdb", []string{"-c", "-m", output, input}
	if c.engine == idxtool {
		program, args = f.path("copies/tool"), []string{"build", output, input}
		// From the root module, which has the tool's dependencies.
		if err := command("go", "build", "-C", "..", "-o", program, "./cmd/idxtool"); err != nil {
			return nil, err
		}
	}
	return func(int) (float64, error) {
		ns, err := timed(f.work.Len(), func() error {
			if err := command(program, args...); err != nil {
				return err
			}
			return settle(output) // the final sync, if the tool left it out
		})
		if err != nil {
			return 0, err
		}
		return ns, errors.Join(f.spotCheck(c.engine, output), remove(output))
	}, nil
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

func command(program string, args ...string) error {
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, output)
	}
	return nil
}
