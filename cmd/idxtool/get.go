package main

import (
	"cmp"
	"io"
	"iter"
	"os"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// fewKeys are too few to gain from reading ahead in a file that is not cached.
const fewKeys = 256

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get FILE [KEY...]",
		Short: "Print the values of keys",
		Long: `Print the value of each key, and a newline.

With no KEY, each line of standard input is one. The exit status is 1 if any key
is absent, unless --default is given. Put -- before a key that starts with a dash.`,
		Example: `  idxtool get elements.idx Fe
  idxtool get elements.idx --format tsv < symbols.txt
  idxtool get elements.idx --default unknown < symbols.txt | paste symbols.txt -
  idxtool get images.idx logo --raw > logo.png`,
		Args: takes(1, unlimited),
	}
	var opts output.Options
	addChoice(cmd, &opts.Format, "format", "print keys too, as in a dump", output.Formats...)
	addHexFlag(cmd, &opts.Hex)
	cmd.Flags().BoolVar(&opts.Raw, "raw", false, "print the exact bytes: no added newline, escapes or formula guard")
	fallback := cmd.Flags().String("default", "", "print `TEXT` for an absent key, which then is no failure")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		g := &getter{cmd: cmd, isHex: opts.Hex, fallback: []byte(*fallback), hasFallback: cmd.Flags().Changed("default")}
		opts.OneLine = g.hasFallback && !opts.Raw && len(args) != 2
		access := index.AccessAuto
		if len(args) > 1 && len(args) <= fewKeys {
			access = index.AccessRandom
		}
		err := withAccess(args[0], access, func(r index.Reader) error {
			return withOutput(opts, func(w *output.Writer) error { return g.get(r, args[1:], w) })
		})
		if err != nil || !g.missed {
			return err
		}
		if len(args) == 1 && opts.Format == output.Values && !isTerminal(os.Stdout) {
			notef(cmd, "idxtool: an absent key has no line in the output; --default '' keeps a line for each key")
		}
		return exitNegative
	}
	return cmd
}

// A getter prints the answers of one get.
type getter struct {
	cmd         *cobra.Command
	isHex       bool
	fallback    []byte
	hasFallback bool

	out    *output.Writer
	missed bool
}

// get looks up args, or with none the lines of standard input.
func (g *getter) get(r index.Reader, args []string, w *output.Writer) error {
	g.out = w
	l := &lookup{index: r, answer: g.print}
	keys := argumentKeys(args)
	if len(args) == 0 {
		keys = input.Keys(flushingReader{os.Stdin, l, w})
	}
	for key, err := range keys {
		if err == nil {
			key, err = decodeHex(key, g.isHex)
		}
		if err != nil {
			return cmp.Or(l.flush(), err) // the keys before it get their answers
		}
		if err := l.ask(index.Entry{Key: key}); err != nil {
			return err
		}
	}
	return l.flush()
}

func (g *getter) print(asked index.Entry, value []byte, found bool) error {
	switch {
	case found:
		return g.out.Write(asked.Key, value)
	case g.hasFallback:
		return g.out.WriteText(asked.Key, g.fallback)
	}
	if g.missed = true; isQuiet(g.cmd) {
		return nil
	}
	err := g.out.Flush() // so that the note stands in its place
	noteAbsent(g.cmd, asked.Key, g.isHex)
	return err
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
	asked   *lookup
	answers *output.Writer
}

func (f flushingReader) Read(p []byte) (int, error) {
	if err := cmp.Or(f.asked.flush(), f.answers.Flush()); err != nil {
		return 0, err
	}
	return f.Reader.Read(p)
}
