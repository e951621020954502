package main

import (
	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
)

// addStaticFlags adds the flags that build and freeze share.
func addStaticFlags(cmd *cobra.Command, opts *index.BuildOptions) {
	addChoice(cmd, &opts.Scheme, "scheme", "perfect hash of a static index, by default the first", index.SchemeCompact, index.SchemeFKS)
	addHashFlag(cmd, &opts.Hash)
	addNumber(cmd, &opts.FormatVersion, "format-version", 1, "write version `N`: 1, which every release reads, or 2; by default whichever suits the data")
	cmd.Flags().BoolVar(&opts.Compress, "compress", false, "compress the keys and values of a static index")
	addNumber(cmd, &opts.Seed, "seed", 0, "hash seed `N`; for a table, 0 draws one at random")
	addMemoryFlag(cmd, &opts.Memory)
}

func addMemoryFlag(cmd *cobra.Command, memory *int64) {
	cmd.Flags().Var((*byteSize)(memory), "memory", "memory for records, beyond which they spill to disk (default 256MiB)")
}

func addHashFlag(cmd *cobra.Command, family *index.HashFamily) {
	*family = index.HashXXH64
	addChoice(cmd, family, "hash", "hash family", index.HashXXH64, index.HashUniversal)
}

func addCapacityFlags(cmd *cobra.Command, capacity *int, grow *bool) {
	addNumber(cmd, capacity, "capacity", 1, "a table holds `N` keys; without this it grows as needed")
	cmd.Flags().BoolVar(grow, "grow", false, "a table doubles when it is three quarters full")
}
