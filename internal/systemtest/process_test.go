//go:build linux

package systemtest

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	roleVariable  = "HASHIDX_TEST_ROLE"
	aloneVariable = "HASHIDX_TEST_ALONE"
	userVariable  = "HASHIDX_TEST_USER_NAMESPACE"
)

// A role prepares something, says so, and stays until it is killed.
var roles = map[string]func(args []string) error{
	"fail a sync": runFailedSync, "read lock": runReadLock, "own table": runOwnTable, "idle reader": runIdleReader,
}

func TestMain(m *testing.M) {
	if os.Getenv("HASHIDX_TEST_EMULATED") != "" {
		fmt.Println("skipped: these tests are of the kernel, and an emulator stands in its way")
		return
	}
	role := os.Getenv(roleVariable)
	if role == "" {
		os.Exit(m.Run())
	}
	fmt.Println(roles[role](os.Args[1:]))
	_, _ = io.Copy(io.Discard, os.Stdin) // ends with the test, at the latest
}

func self(t *testing.T, variable string, args ...string) *exec.Cmd {
	path, err := os.Executable()
	must(t, err)
	cmd := exec.Command(path, args...)
	cmd.Env = append(os.Environ(), variable)
	return cmd
}

// alone runs the test again in a process of its own, and reports whether this is it.
func alone(t *testing.T, unshare uintptr) bool {
	if os.Getenv(aloneVariable) != "" {
		return true
	}
	cmd := self(t, aloneVariable+"=1", "-test.v", "-test.timeout="+(2*time.Minute+2**soakFor).String(), "-soak="+soakFor.String(),
		"-test.run=^"+strings.ReplaceAll(t.Name(), "/", "$/^")+"$")
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unshare}
	if unshare != 0 && os.Geteuid() != 0 { // in a user namespace, anyone may mount a tmpfs
		cmd.Env = append(cmd.Env, userVariable+"=1")
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  unshare | unix.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		}
	}
	out, err := cmd.CombinedOutput()
	switch {
	case unshare != 0 && cmd.ProcessState == nil:
		t.Skipf("cannot make a mount namespace: %v", err)
	case err == nil && bytes.Contains(out, []byte("--- SKIP")):
		t.Skip(loggedLines(out))
	case err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name())):
		t.Fatalf("%v\n%s", err, out)
	case *soakFor > 0:
		t.Log(loggedLines(out))
	}
	return false
}

// loggedLines picks the logged lines out of a test's verbose output.
func loggedLines(out []byte) string {
	return strings.Join(regexp.MustCompile(`\w+_test\.go:\d+: .*`).FindAllString(string(out), -1), "\n")
}

// withOwnMounts is alone, in a mount namespace that ends with the process.
func withOwnMounts(t *testing.T) bool { return alone(t, unix.CLONE_NEWNS) }

// process answers each line with a line.
type process struct {
	t   *testing.T
	cmd *exec.Cmd
	in  io.Writer
	out *bufio.Reader
}

func start(t *testing.T, cmd *exec.Cmd) *process {
	in, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	cmd.Stderr = os.Stderr
	must(t, cmd.Start())
	p := &process{t, cmd, in, bufio.NewReader(out)}
	t.Cleanup(p.kill)
	return p
}

func startRole(t *testing.T, role string, args ...string) *process {
	p := start(t, self(t, roleVariable+"="+role, args...))
	p.expect("<nil>")
	return p
}

func (p *process) expect(want string) {
	p.t.Helper()
	line, err := p.out.ReadString('\n')
	if strings.Contains(line, errNoFault.Error()) {
		p.t.Skip(line)
	} else if !strings.Contains(line, want) {
		p.t.Fatalf("the other process says %q, %v; want %q", line, err, want)
	}
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended
	_ = p.cmd.Wait()
}

// onOwnThread runs fn on a thread that ends with it, so that it may change the
// thread's credentials.
func onOwnThread(fn func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == os.Getpid() { // that one would linger, and stand for the process in /proc
			done <- onOwnThread(fn)
			runtime.UnlockOSThread()
			return
		}
		done <- fn()
	}()
	return <-done
}

// user is a user ID and then groups, of which the first owns new files.
type user []int

func (u user) does(fn func() error) error {
	return onOwnThread(func() error {
		if err := errors.Join(unix.Setgroups(u[1:]), unix.Setfsgid(u[1]), unix.Setfsuid(u[0])); err != nil {
			return err
		}
		return fn()
	})
}

// needRoot skips the test unless it can act as other users. The root of a container may not.
func needRoot(t *testing.T) {
	if os.Geteuid() != 0 || os.Getenv(userVariable) != "" {
		t.Skip("needs root, to act as other users")
	}
	if err := named.does(func() error { return nil }); err != nil {
		t.Skipf("cannot act as other users: %v", err)
	}
}

// setUp runs a program without which the test cannot take place.
func setUp(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		t.Skipf("%s %q: %v: %s", program, args, err, out)
	}
	return strings.TrimSpace(string(out))
}

// mount mounts something on a new directory, for the rest of the test.
func mount(t *testing.T, args ...string) string {
	dir := t.TempDir()
	setUp(t, "mount", append(args, dir)...)
	unmountLater(t, dir)
	return dir
}

func unmountLater(t *testing.T, path string) {
	t.Cleanup(func() { _ = unix.Unmount(path, unix.MNT_DETACH) }) // the test may have done it
}
