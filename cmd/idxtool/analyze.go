package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/analyze"
)

type analyzeFlags struct {
	analyze.Options
	in     *inputFlags
	sample int
	json   bool
	svg    string
}

func newAnalyzeCommand() *cobra.Command {
	var flags analyzeFlags
	cmd := &cobra.Command{
		Use:   "analyze [INPUT...]",
		Short: "Measure hash functions and collision schemes on your keys",
		Long: `Measure hash functions and collision schemes on your keys.

The keys go into in-memory tables, and the report shows collisions, probes and
bytes a key beside what theory predicts. It ends with advice and flags for build.

An INPUT is anything that build reads, such as an index. Values are ignored.`,
		Example: `  idxtool analyze elements.tsv
  idxtool analyze elements.idx --json
  idxtool analyze elements.tsv --load 0.3,0.6,0.8 --svg probes.svg
  idxtool analyze elements.tsv --hash polynomial --reduction multiply-shift`,
		RunE: interruptible(flags.run),
	}
	f := cmd.Flags()
	f.Float64SliceVar(&flags.Loads, "load", []float64{0.5, 0.75, 0.9}, "`LOADS` to measure, as keys ÷ slots, from 0.01 to 0.99")
	f.Lookup("load").DefValue = "0.5,0.75,0.9"
	flags.sample = 100_000
	addNumber(cmd, &flags.sample, "sample", 1, "measure at most `N` keys, drawn from the whole input")
	addChoice(cmd, &flags.Hash, "hash", "function for the schemes, if not xxh64", analyze.Functions...)
	addChoice(cmd, &flags.Reduction, "reduction", "its reduction to a slot, if not the usual one", analyze.Reductions...)
	addNumber(cmd, &flags.Seed, "seed", 0, "the number `N` that selects the sample and the random functions")
	f.BoolVar(&flags.json, "json", false, "print the report as JSON")
	f.StringVar(&flags.svg, "svg", "", "also draw probes against load in `FILE`")
	flags.in = addInputFlags(cmd)
	return cmd
}

func (f *analyzeFlags) run(cmd *cobra.Command, inputs []string) error {
	if err := f.check(); err != nil {
		return err
	}
	sample := analyze.NewSample(f.sample, f.Seed)
	if err := f.read(cmd, inputs, sample); err != nil {
		return err
	}
	var report *analyze.Report
	err := withProgress(cmd, "measuring", nil, func() (err error) {
		report, err = analyze.Run(cmd.Context(), sample, f.Options)
		return err
	})
	if err != nil {
		return err
	}
	// The chart goes first, as a closed pipe would end the command without it.
	if f.svg != "" {
		if err := os.WriteFile(f.svg, report.SVG(), 0o666); err != nil {
			return err
		}
	}
	if f.json {
		return report.WriteJSON(os.Stdout)
	}
	return report.WriteText(os.Stdout)
}

// check finds bad flags before any input is read.
func (f *analyzeFlags) check() error {
	if f.svg == "-" {
		return errors.New("the report goes to standard output; give --svg the name of a file")
	}
	// A forgotten name makes the input itself the argument of --svg.
	info, err := os.Stat(f.svg)
	if err == nil && info.Size() > 0 && !strings.EqualFold(filepath.Ext(f.svg), ".svg") {
		return fmt.Errorf("--svg would overwrite %s; give the chart a name that ends in .svg", f.svg)
	}
	return f.Check()
}

// read adds the keys of each input to the sample.
func (f *analyzeFlags) read(cmd *cobra.Command, inputs []string, sample *analyze.Sample) error {
	// With no use for values, there is no need to ask which column holds them.
	f.in.KeysOnly = f.in.KeysOnly || len(f.in.Values) == 0 && !f.in.WholeRow
	r, err := f.in.open(cmd, inputs)
	if err != nil {
		return err
	}
	err = withInputProgress(cmd, r, func() error {
		for e, err := range r.Entries(cmd.Context()) {
			if err != nil {
				return err
			}
			sample.Add(e.Key)
		}
		return nil
	})
	if err == nil {
		noteInputs(cmd, r)
	}
	return errors.Join(err, r.Close())
}
