package main

import (
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set in a release, by -ldflags "-X main.version=...".
var version string

// rootFor spares get, which scripts run for each key, the making of all the other commands.
func rootFor(args []string) *cobra.Command {
	if len(args) > 0 && args[0] == "get" {
		return newRootOf(newGetCommand())
	}
	return newRootCommand()
}

func newRootCommand() *cobra.Command {
	return newRootOf(
		newBuildCommand(), newManifestCommand(),
		newGetCommand(), newDumpCommand(), newDiffCommand(), newPatchCommand(), newInspectCommand(), newVerifyCommand(),
		newCreateCommand(), newPutCommand(), newDeleteCommand(), newExpireCommand(), newLoadCommand(),
		newClearCommand(), newCompactCommand(), newResizeCommand(),
		newBackupCommand(), newFreezeCommand(), newSalvageCommand(),
		newAnalyzeCommand(),
	)
}

func newRootOf(commands ...*cobra.Command) *cobra.Command {
	cobra.EnableCommandSorting = false // they are added in the order of use
	root := &cobra.Command{
		Use:   "idxtool",
		Short: "Build, query and check hashidx files",
		Long: `Build, query and check hashidx files.

A file maps keys to values. It is either a static index, built once, or a table,
which can be changed. A command that only reads also takes the http or https URL
of a static index.

Exit status: 0 done; 1 a key is absent, verify found damage, or diff found a
difference; 2 anything else.`,
		Example: `  idxtool build elements.idx elements.tsv
  idxtool get elements.idx Fe`,
		Version:       toolVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().BoolP("quiet", "q", false, "print no summary or progress, only warnings and errors")
	root.Flags().Bool("version", false, "print the version") // or cobra would take -v too
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(commands...)
	for _, cmd := range root.Commands() {
		run := cmd.RunE
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if err := refuseURLs(cmd, args); err != nil {
				return err
			}
			return advise(run(cmd, args), cmd, args)
		}
	}
	return root
}

// refuseUnknownTopics makes errors of misspellings that cobra would answer with
// help and a status of 0.
func refuseUnknownTopics(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		case "completion":
			cmd.Args = cobra.ArbitraryArgs
			cmd.RunE = func(*cobra.Command, []string) error {
				return errors.New("name a shell: bash, zsh, fish or powershell")
			}
		}
	}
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
		printMessage(fmt.Sprintf(format, args...))
	}
}

// warn prints a doubt about the data, which --quiet does not hide.
func warn(message string) { printMessage("idxtool: warning: " + message) }
