package main

import (
	"io"
	"iter"
	"os"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get FILE [KEY...]",
		Short: "Print the values of keys",
		Long: `Print the value of each key, and a newline.

With no KEY, each line of standard input is one. The exit status is 1 if any key
is absent. Put -- before a key that starts with a dash.`,
		Example: `  idxtool get elements.idx Fe
  idxtool get elements.idx --format tsv < symbols.txt
  idxtool get images.idx logo --raw > logo.png`,
		Args: takes(1, unlimited),
	}
	var opts output.Options
	addChoice(cmd, &opts.Format, "format", "print keys too, as in a dump", output.Formats...)
	addHexFlag(cmd, &opts.Hex)
	cmd.Flags().BoolVar(&opts.Raw, "raw", false, "print the exact bytes: no added newline, escapes or formula guard")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withIndex(args[0], func(r index.Reader) error {
			var absent bool
			err := withOutput(opts, func(w *output.Writer) (err error) {
				keys := argumentKeys(args[1:])
				if len(args) == 1 {
					keys = input.Keys(flushingReader{os.Stdin, w})
				}
				absent, err = get(cmd, r, keys, opts.Hex, w)
				return err
			})
			if err == nil && absent {
				return exitNegative
			}
			return err
		})
	}
	return cmd
}

func get(cmd *cobra.Command, r index.Reader, keys iter.Seq2[[]byte, error], isHex bool, w *output.Writer) (absent bool, err error) {
	var value []byte
	for key, err := range keys {
		if err != nil {
			return false, err
		}
		if key, err = decodeHex(key, isHex); err != nil {
			return false, err
		}
		var found bool
		if value, found, err = r.GetAppend(value[:0], key); err != nil {
			return false, err
		}
		if found {
			err = w.Write(key, value)
		} else if absent = true; !isQuiet(cmd) {
			err = w.Flush() // so that the note stands in its place
			noteAbsent(cmd, key, isHex)
		}
		if err != nil {
			return false, err
		}
	}
	return absent, nil
}

func argumentKeys(args []string) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for _, arg := range args {
			if !yield([]byte(arg), nil) {
				return
			}
		}
	}
}

// A flushingReader sends the answers so far before it waits for more keys.
type flushingReader struct {
	io.Reader
	answers *output.Writer
}

func (f flushingReader) Read(p []byte) (int, error) {
	if err := f.answers.Flush(); err != nil {
		return 0, err
	}
	return f.Reader.Read(p)
}
