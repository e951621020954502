package main

import (
	"math"
	"os"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
)

// inputFlags are the flags of every command that reads INPUT arguments.
type inputFlags struct {
	input.Options
	skip      int
	maxRecord byteSize
}

func addInputFlags(cmd *cobra.Command) *inputFlags {
	in := new(inputFlags)
	f := cmd.Flags()
	addChoice(cmd, &in.Format, "format", "input format, if not to be detected", input.Formats()...)
	f.StringArrayVar(&in.Keys, "key", nil, "key column `COL`, a name, a JSON path a.b or a number from 1; repeat to join several")
	f.StringArrayVar(&in.Values, "value", nil, "value column `COL`; repeat to make a JSON object")
	f.BoolVar(&in.WholeRow, "whole-row", false, "the value is the row as written")
	f.StringVar(&in.Rows, "rows", "", "`PATH` to the rows inside a JSON document, as in data or result.items")
	in.KeySeparator = f.String("key-separator", "\t", "`TEXT` between the parts of a key")
	f.BoolVar(&in.KeysOnly, "keys-only", false, "read the keys alone, as a set")
	f.BoolVar(&in.Header, "header", false, "the first row names the columns (the default for CSV)")
	f.BoolVar(&in.NoHeader, "no-header", false, "the first row is data (the default for TSV)")
	f.StringVar(&in.Delimiter, "delimiter", "", "the character `C` between columns, if not to be detected")
	f.StringVar(&in.Encoding, "encoding", "", "`NAME` of the encoding, such as windows-1252, or binary to keep the bytes")
	f.StringVar(&in.Comment, "comment", "", "skip lines that start with `PREFIX`")
	f.BoolVar(&in.TrailingComments, "trailing-comments", false, "the --comment prefix, by default #, also ends a line where it follows a blank")
	addNumber(cmd, &in.skip, "skip", 0, "skip the first `N` lines of each input, and look for no title")
	f.BoolVar(&in.Ragged, "ragged", false, "take missing cells as empty and drop extra ones")
	in.addMaxRecordFlag(cmd)
	return in
}

func (in *inputFlags) addMaxRecordFlag(cmd *cobra.Command) {
	cmd.Flags().Var(&in.maxRecord, "max-record", "the longest line or record to accept (default 64MiB)")
}

// open returns a reader of the named inputs, which the caller must close.
func (in *inputFlags) open(cmd *cobra.Command, names []string) (*input.Reader, error) {
	opts := in.Options
	opts.Stdin, opts.WithIndex = os.Stdin, withIndex
	opts.NoComments = cmd.Flags().Changed("comment") && in.Comment == ""
	opts.MaxRecord = int(min(in.maxRecord, math.MaxInt/2))
	if opts.Warn == nil {
		opts.Warn = warn
	}
	if cmd.Flags().Changed("skip") {
		opts.Skip = &in.skip
	}
	return input.NewReader(names, opts)
}

// withInputProgress shows how far work has read r, unless the input may be
// what someone is typing.
func withInputProgress(cmd *cobra.Command, r *input.Reader, work func() error) error {
	if _, total := r.Progress(); total < 0 && isTerminal(os.Stdin) {
		return work()
	}
	return withProgress(cmd, "reading", r.Progress, work)
}

// noteInputs says how each input was understood.
func noteInputs(cmd *cobra.Command, r *input.Reader) {
	for _, s := range r.Summaries() {
		notef(cmd, "%v", s)
	}
}
