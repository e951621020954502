//go:build !wasm

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/hashidx/hashidx/index"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"idxtool": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, scriptParams("testdata/script"))
}

func scriptParams(dir string) testscript.Params {
	return testscript.Params{
		Dir:                 dir,
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0") // or each command takes a second
			return os.CopyFS(env.WorkDir+"/testdata", os.DirFS("../../testdata"))
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": cmdStatus, "write": cmdWrite, "flip": cmdFlip, "hold": cmdHold, "only": cmdOnly,
		},
	}
}

// status N PROGRAM ARG... runs a program that must exit with N.
func cmdStatus(ts *testscript.TestScript, _ bool, args []string) {
	got, err := 0, ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("exit status %d; want %s", got, args[0])
	}
}

// write FILE TEXT [N] writes text with Go escapes, or N copies with %d counting.
func cmdWrite(ts *testscript.TestScript, _ bool, args []string) {
	text, err := strconv.Unquote(`"` + args[1] + `"`)
	ts.Check(err)
	data := []byte(text)
	if len(args) > 2 {
		n, err := strconv.Atoi(args[2])
		ts.Check(err)
		data = nil
		for i := range n {
			data = append(data, strings.ReplaceAll(text, "%d", strconv.Itoa(i))...)
		}
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o666))
}

// flip FILE OFFSET|TEXT flips a bit at an offset, or where text first occurs.
func cmdFlip(ts *testscript.TestScript, _ bool, args []string) {
	data := []byte(ts.ReadFile(args[0]))
	offset, err := strconv.Atoi(args[1])
	if err != nil {
		offset = bytes.Index(data, []byte(args[1]))
	}
	data[offset] ^= 1
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o666))
}

// hold FILE KEY VALUE puts a key and stays the table's writer to the script's end.
func cmdHold(ts *testscript.TestScript, _ bool, args []string) {
	t, err := index.OpenTable(ts.MkAbs(args[0]), nil)
	ts.Check(err)
	ts.Defer(func() { ts.Check(t.Close()) })
	ts.Check(t.Put([]byte(args[1]), []byte(args[2])))
}

// only DIR NAME... checks that a directory holds just these files.
func cmdOnly(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(holdsOnly(ts.MkAbs(args[0]), args[1:]...))
}

func holdsOnly(dir string, want ...string) error {
	entries, err := os.ReadDir(dir)
	var got []string
	for _, e := range entries {
		got = append(got, e.Name())
	}
	if err == nil && strings.Join(got, " ") != strings.Join(want, " ") {
		return fmt.Errorf("%s holds %q; want %q", dir, got, want)
	}
	return err
}
