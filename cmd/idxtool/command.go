package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// unlimited stands for any number of arguments.
const unlimited = -1

// takes checks the number of arguments, and shows the usage if it is wrong.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most != unlimited && len(args) > most {
			return fmt.Errorf("wrong number of arguments; usage: %s %s", cmd.Root().Name(), cmd.Use)
		}
		return nil
	}
}

type runFunc = func(cmd *cobra.Command, args []string) error

// interruptible makes Ctrl-C cancel the command's context, so that it can clean
// up. Commands that only read leave the signal to end them at once.
func interruptible(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		ctx, cancel := context.WithCancel(cmd.Context())
		defer cancel()
		caught := make(chan os.Signal, 1)
		for _, s := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
			if !signal.Ignored(s) { // as under nohup
				signal.Notify(caught, s)
			}
		}
		go func() {
			<-caught
			cancel()
		}()
		cmd.SetContext(ctx)
		return run(cmd, args)
	}
}

// noteStored closes the summary of a command that wrote a new index.
func noteStored(cmd *cobra.Command, path string) error {
	return noteBuilt(cmd, path, 0, index.DuplicateFail)
}

// noteBuilt also says what became of the rows that repeated a key.
func noteBuilt(cmd *cobra.Command, path string, rows int64, policy index.DuplicatePolicy) error {
	if isQuiet(cmd) {
		return nil
	}
	return withIndex(path, func(r index.Reader) error {
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		keys, repeats := int64(r.Len()), ""
		if rows > keys && policy == index.DuplicateJoin {
			repeats = ", " + output.Count(rows-keys, "duplicate") + " joined"
		} else if rows > keys {
			repeats = ", " + output.Count(rows-keys, "duplicate") + " dropped"
		}
		notef(cmd, "%s: %s stored%s; %s", path, output.Count(keys, "key"), repeats, output.Size(info.Size()))
		return nil
	})
}
