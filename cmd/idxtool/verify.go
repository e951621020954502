package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/shard"
)

// A verdict is the result for one file. Its JSON names are part of the command
// line's contract.
type verdict struct {
	File   string   `json:"file"`
	OK     bool     `json:"ok"`
	Damage []damage `json:"damage"`
	Error  string   `json:"error,omitempty"` // why the file could not be checked

	isSet    bool
	failures []error // of which Error is the first; a set has one for each missing shard
}

type damage struct {
	Shard  string `json:"shard,omitempty"` // the path or URL of the file, in a set
	Region string `json:"region"`
	Offset int64  `json:"offset"`
	Bytes  int64  `json:"bytes"`
	Reason string `json:"reason"`
}

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify FILE...",
		Short: "Check indexes for damage",
		Long: `Check every checksum, and that a lookup reaches each key. Nothing is changed.
In a set, check every shard, and that each key is in its own.

The exit status is 1 for damage, and 2 if a file could not be checked.`,
		Example: `  idxtool verify elements.idx
  idxtool verify --json *.idx`,
		Args: takes(1, unlimited),
	}
	asJSON := cmd.Flags().Bool("json", false, "print a JSON object a line, one for each file")

	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		var status exitStatus
		for _, path := range paths {
			v := verify(cmd, path)
			if v.Error != "" {
				status = exitFailure
				for _, failure := range v.failures {
					printError(failure)
				}
			} else if !v.OK {
				status = max(status, exitNegative)
			}
			var err error
			if *asJSON {
				err = json.NewEncoder(os.Stdout).Encode(v)
			} else if !v.OK || !isQuiet(cmd) {
				_, err = fmt.Print(output.Escape(v.String()))
			}
			// The status must speak for every file, even if nobody reads on.
			if err != nil && !isClosedPipe(err) {
				return err
			}
		}
		if status != 0 {
			return status
		}
		return nil
	}
	return cmd
}

func verify(cmd *cobra.Command, path string) *verdict {
	v := &verdict{File: shownName(path), Damage: []damage{}}
	err := withProgress(cmd, "verifying", nil, func() error {
		return withIndex(path, func(r index.Reader) error {
			_, v.isSet = r.(*shard.Set)
			return r.Verify(cmd.Context())
		})
	})
	v.OK = err == nil
	v.add(err)
	return v
}

// add sorts the parts of a joined error into damage and other failures.
func (v *verdict) add(err error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, part := range joined.Unwrap() {
			v.add(part)
		}
	} else if c, ok := errors.AsType[*index.CorruptError](err); ok {
		d := damage{"", c.Region.Name, c.Region.Offset, c.Region.Bytes, c.Reason}
		if v.isSet {
			d.Shard = c.Path
		}
		v.Damage = append(v.Damage, d)
	} else if err != nil {
		v.failures = append(v.failures, err)
		v.Error = cmp.Or(v.Error, err.Error())
	}
}

func (v *verdict) String() string {
	if v.OK {
		return v.File + ": ok\n"
	}
	var b strings.Builder
	for _, d := range v.Damage {
		region := index.Region{Name: d.Region, Offset: d.Offset, Bytes: d.Bytes}
		fmt.Fprintln(&b, &index.CorruptError{Path: cmp.Or(d.Shard, v.File), Region: region, Reason: d.Reason})
	}
	return b.String()
}
