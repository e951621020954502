package main

import (
	"bytes"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

func newDiffCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "diff OLD NEW",
		Short: "Print the keys that differ between two indexes",
		Long: `Print a line of JSON for each key that was added, removed or changed.

The indexes may be of any kind and version. The exit status is 0 if they hold the
same keys and values, and 1 if not.`,
		Example: `  idxtool diff monday.idx tuesday.idx
  idxtool diff monday.idx tuesday.idx | jq -r 'select(.change == "removed").key'`,
		Args: takes(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			var d difference
			err := withIndex(args[0], func(before index.Reader) error {
				return withIndex(args[1], func(after index.Reader) error {
					if n, _ := countDeadlines(after); n > 0 { // the comparison will meet any error again
						warn(args[1] + " has deadlines, which diff neither compares nor prints")
					}
					return withOutput(output.Options{}, func(w *output.Writer) error { return d.write(w, before, after) })
				})
			})
			if isClosedPipe(err) {
				return exitNegative // only a difference is ever written
			} else if err != nil {
				return err
			}
			notef(cmd, "%s added, %s removed, %s changed, %s unchanged",
				output.Number(d.added), output.Number(d.removed), output.Number(d.changed), output.Number(d.same))
			if d.added+d.removed+d.changed > 0 {
				return exitNegative
			}
			return nil
		},
	}
}

// A difference counts keys by what became of them.
type difference struct{ added, removed, changed, same int64 }

// write looks up the keys of each index in the other, so it keeps and sorts nothing.
func (d *difference) write(w *output.Writer, before, after index.Reader) error {
	err := lookUpAll(before, &lookup{index: after, answer: func(old index.Entry, value []byte, found bool) error {
		switch {
		case !found:
			d.removed++
			return w.WriteChange(output.Removed, old.Key, old.Value, nil)
		case !bytes.Equal(old.Value, value):
			d.changed++
			return w.WriteChange(output.Changed, old.Key, old.Value, value)
		}
		d.same++
		return nil
	}})
	if err != nil {
		return err
	}
	return lookUpAll(after, &lookup{index: before, answer: func(e index.Entry, _ []byte, found bool) error {
		if found {
			return nil
		}
		d.added++
		return w.WriteChange(output.Added, e.Key, nil, e.Value)
	}})
}

func lookUpAll(source index.Reader, l *lookup) error {
	for e, err := range source.All() {
		if err == nil {
			err = l.ask(e)
		}
		if err != nil {
			return err
		}
	}
	return l.flush()
}
