package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// withOutput runs write on standard output, and then says what was altered.
func withOutput(opts output.Options, write func(*output.Writer) error) error {
	opts.Terminal = isTerminal(os.Stdout)
	w := output.NewWriter(os.Stdout, opts)
	err := write(w)
	if err == nil {
		err = w.Close()
	}
	err = cmp.Or(err, w.Flush()) // after an error, whole records but no end mark
	for _, message := range w.Warnings() {
		warn(message)
	}
	return err
}

// markFailedDump ends the output of a command that failed while it was to print
// entries or changes, so that a build or a patch at the end of the pipe fails too. That includes a
// failure before the first entry, which would otherwise pass for an empty index.
func markFailedDump(cmd *cobra.Command) {
	dumps := cmd.Name() == "dump" || cmd.Name() == "diff" || cmd.Name() == "get" && cmd.Flags().Changed("format")
	if dumps && !isTerminal(os.Stdout) {
		_, _ = os.Stdout.WriteString(output.FailedLine) // the first error is the one to report
	}
}
