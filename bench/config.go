package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/hashidx/hashidx/bench/internal/workload"
)

// config is what the flags ask for.
type config struct {
	workloads, peers    []string
	rows                *regexp.Regexp
	rounds              int
	patience, limit     time.Duration
	scale               float64
	dir, chart, profile string
	huge, list          bool
	log                 *log.Logger
}

// uncheckedID names the runs with SkipChecksums in -peers.
const uncheckedID = "skipchecksums"

func parseFlags(args []string) (c *config, err error) {
	c = &config{
		workloads: workload.All,
		peers:     []string{tinycdb.id, goMap.id, staticFloor.id, pogreb.id, tkrzw.id, lmdb.id, bbolt.id, pebbleID, badgerID, buntID, uncheckedID},
		rows:      regexp.MustCompile(""),
	}
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	subsetFlag(flags, "workloads", &c.workloads)
	subsetFlag(flags, "peers", &c.peers)
	flags.Func("rows", "run the rows whose ids match this `regexp`; see -list", func(s string) (err error) {
		c.rows, err = regexp.Compile(s)
		return err
	})
	flags.BoolVar(&c.list, "list", false, "print the ids of the selected rows, and run nothing")
	flags.IntVar(&c.rounds, "rounds", 5, "rounds for each contestant")
	flags.DurationVar(&c.patience, "patience", 30*time.Second, "a peer whose first round takes longer runs no other; 0 for no limit")
	flags.DurationVar(&c.limit, "limit", 0, "end Pebble's writes in a service row after this long, which flatters it; 0 for no limit")
	flags.Float64Var(&c.scale, "scale", 1, "fraction of the keys and queries, for a quick run")
	flags.BoolVar(&c.huge, "huge", false, "run the rows of 100 million ids in place of the others")
	flags.StringVar(&c.dir, "dir", os.TempDir(), "`directory` on the disk to measure")
	flags.StringVar(&c.chart, "chart", "ratios.svg", "`file` for the chart; empty for none")
	flags.StringVar(&c.profile, "cpuprofile", "", "`file` for a CPU profile, labelled by contestant")
	_ = flags.Parse(args) // exits on error

	switch {
	case flags.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q; choose rows with -rows", flags.Arg(0))
	case c.rounds < 1:
		return nil, fmt.Errorf("-rounds %d is below 1", c.rounds)
	case !(c.scale > 0 && c.scale <= 1):
		return nil, fmt.Errorf("-scale %v is not above 0 and at most 1", c.scale)
	case len(c.workloads) == 0:
		return nil, errors.New("-workloads is empty")
	case len(c.selectedIDs()) == 0:
		return nil, fmt.Errorf("no row matches %q; see -list", c.rows)
	}
	c.dir, err = filepath.Abs(c.dir)
	return c, err
}

// subsetFlag defines a flag that narrows a list of names.
func subsetFlag(flags *flag.FlagSet, name string, list *[]string) {
	all := *list
	usage := "comma-separated `names` among " + strings.Join(all, ",") + " (default all)"
	flags.Func(name, usage, func(s string) error {
		*list = nil
		for name := range strings.FieldsFuncSeq(strings.ToLower(s), func(r rune) bool { return r == ',' }) {
			if !slices.Contains(all, name) {
				return fmt.Errorf("unknown name %q", name)
			}
			if !slices.Contains(*list, name) {
				*list = append(*list, name)
			}
		}
		return nil
	})
}

func (c *config) selectedIDs() []string {
	ids := []string{hugeStaticID, hugeTableID, hugeServiceID}
	if !c.huge {
		ids = nil
		for _, s := range allSteps() {
			ids = append(ids, s.ids()...)
		}
	}
	return slices.DeleteFunc(ids, func(id string) bool { return !c.rows.MatchString(id) })
}

// chosen returns those of the peers that -peers names.
func (c *config) chosen(peers []*engine) []*engine {
	return slices.DeleteFunc(slices.Clone(peers), func(e *engine) bool { return !slices.Contains(c.peers, e.id) })
}

func (c *config) scaled(n int) int { return workload.Scaled(n, c.scale) }
