package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/report"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/shard"
)

func newInspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect FILE",
		Short: "Describe an index: its keys, its bytes and its shape",
		Example: `  idxtool inspect elements.idx
  idxtool inspect elements.idx --json | jq .keys`,
		Args: takes(1, 1),
	}
	asJSON := cmd.Flags().Bool("json", false, "print a JSON object")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withIndex(args[0], func(r index.Reader) error {
			var stats index.Stats
			err := withProgress(cmd, "inspecting", nil, func() (err error) {
				stats, err = r.Stats()
				return err
			})
			if err != nil {
				return err
			}
			summary := report.New(stats)
			if _, ok := r.(*shard.Set); ok {
				summary.Shards = len(stats.Regions)
			}
			if *asJSON {
				out := json.NewEncoder(os.Stdout)
				out.SetIndent("", "  ")
				return out.Encode(summary)
			}
			_, err = fmt.Print(summary)
			return err
		})
	}
	return cmd
}
