// Idxtool builds, queries, changes and checks hashidx files.
//
// Run "idxtool help" for the commands, or see docs/cli.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
)

// An exitStatus ends a command that has already said what went wrong.
type exitStatus int

const (
	exitNegative exitStatus = 1 // a key is absent, verify found damage, or diff a difference
	exitFailure  exitStatus = 2
)

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func main() {
	// A closed pipe then comes back as an error, and deferred cleanup runs.
	signal.Ignore(syscall.SIGPIPE)
	root := rootFor(os.Args[1:])
	refuseUnknownTopics(root)
	cmd, err := root.ExecuteC()
	if status, ok := errors.AsType[exitStatus](err); ok {
		os.Exit(int(status))
	}
	if err != nil && !isClosedPipe(err) {
		markFailedDump(cmd)
		printError(err)
		os.Exit(int(exitFailure))
	}
}

func printError(err error) {
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted; nothing was changed")
	}
	printMessage("idxtool: " + err.Error())
}

func isClosedPipe(err error) bool {
	const windowsBrokenPipe, windowsNoData = 109, 232
	errno, ok := errors.AsType[syscall.Errno](err)
	if ok && runtime.GOOS == "windows" {
		return errno == windowsBrokenPipe || errno == windowsNoData
	}
	return ok && errno == syscall.EPIPE
}
