package main

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
)

// advise adds to an error from the library what a user of the tool can do
// about it.
func advise(err error, cmd *cobra.Command, args []string) error {
	var advice string
	noIndex := errors.Is(err, fs.ErrNotExist) || errors.Is(err, index.ErrNotIndex)
	switch {
	case isAboutSet(err):
	case errors.Is(err, index.ErrNotIndex) && isManifest(args[0]):
		advice = "it is the manifest of a set, and this needs a single file"
	case noIndex && cmd.Name() == "build": // FILE need not exist, and checkBuild has looked for a swap
	case noIndex && strings.Contains(cmd.Use, " FILE ") && !isIndex(args[0]) && slices.ContainsFunc(args[1:], isIndex):
		advice = swapAdvice(cmd)
	case errors.Is(err, index.ErrCorrupt) && cmd.Name() != "salvage":
		advice = "'idxtool verify' lists the damage, and 'idxtool salvage' copies what is left"
	case errors.Is(err, index.ErrFull) && cmd.Name() == "build":
		advice = "raise --capacity, or add --grow"
	case errors.Is(err, index.ErrFull) && cmd.Name() == "patch":
		advice = "make room in OLD with 'idxtool resize'"
	case errors.Is(err, index.ErrFull) && cmd.Name() != "resize":
		advice = "make room with 'idxtool resize'"
	case file.NoSpace(err) && slices.Contains([]string{"put", "load", "expire"}, cmd.Name()):
		advice = "'idxtool delete' and 'idxtool clear' work on a full disk"
	case file.NoSpace(err) && slices.Contains([]string{"delete", "compact"}, cmd.Name()):
		advice = "or copy the table to another disk with 'idxtool backup', or empty it with 'idxtool clear'"
	case errors.Is(err, index.ErrKind) && cmd.Name() != "manifest":
		advice = "'idxtool build --mode table' makes one, with this index as its INPUT"
	}
	if advice == "" {
		return err
	}
	return fmt.Errorf("%w; %s", err, advice)
}

func swapAdvice(cmd *cobra.Command) string {
	return fmt.Sprintf("are the arguments swapped? The index comes first: %s %s", cmd.Root().Name(), cmd.Use)
}
