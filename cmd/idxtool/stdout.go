package main

import (
	"cmp"
	"os"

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
