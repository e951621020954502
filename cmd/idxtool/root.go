package main

import (
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// version is set in a release, by -ldflags "-X main.version=...".
var version string

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "idxtool",
		Short: "Build, query and check hashidx files",
		Long: `Build, query and check hashidx files.

A file maps keys to values. It is either a static index, built once, or a table,
which can be changed.

Exit status: 0 done; 1 a key is absent, or verify found damage; 2 anything else.`,
		Example: `  idxtool build elements.idx elements.tsv
  idxtool get elements.idx Fe`,
		Version:       toolVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().BoolP("quiet", "q", false, "print no summary or progress, only warnings and errors")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand()
	return root
}

func toolVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func isQuiet(cmd *cobra.Command) bool {
	quiet, _ := cmd.Flags().GetBool("quiet")
	return quiet
}

// notef prints a line of a summary, unless --quiet is set.
func notef(cmd *cobra.Command, format string, args ...any) {
	if !isQuiet(cmd) {
		fmt.Fprintln(os.Stderr, output.Escape(fmt.Sprintf(format, args...)))
	}
}

// warn prints a doubt about the data, which --quiet does not hide.
func warn(message string) {
	fmt.Fprintln(os.Stderr, "idxtool: warning:", output.Escape(message))
}
