//go:build !wasm

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/pflag"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/input"
)

var (
	consoleBlock = regexp.MustCompile("(?ms)^```console\n(.*?)^```")
	prompt       = regexp.MustCompile(`(?m)^\$ `)
	shellWord    = regexp.MustCompile(`(?:"[^"]*"|'[^']*'|[^\s"'])+`)
	shellQuotes  = regexp.MustCompile(`"([^"]*)"|'([^']*)'`)
)

// TestDocs runs the console blocks of each page, in order, beside a copy of
// testdata. Below each "$ command" stands its standard output.
func TestDocs(t *testing.T) {
	for _, page := range []string{"README.md", "docs/cli.md"} {
		t.Run(filepath.Base(page), func(t *testing.T) {
			dir, script := t.TempDir(), toScript(readPage(t, page))
			if !strings.Contains(script, "exec 'idxtool'") {
				t.Fatal("no example")
			}
			check(t, os.WriteFile(filepath.Join(dir, "examples.txtar"), []byte(script), 0o666))
			testscript.Run(t, scriptParams(dir))
		})
	}
}

func readPage(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../..", page))
	check(t, err)
	return string(text)
}

func toScript(page string) string {
	var script, files strings.Builder
	for b, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		for c, example := range prompt.Split(block[1], -1)[1:] {
			command, want, _ := strings.Cut(example, "\n")
			name := fmt.Sprintf("want/%d.%d", b, c)
			fmt.Fprintf(&script, "%scmp %s %s\n", toCommands(command), outputOf(command), name)
			fmt.Fprintf(&files, "-- %s --\n%s", name, want)
		}
	}
	return script.String() + "-- want/nothing --\n" + files.String()
}

// outputOf names the file that holds what a command line shows.
func outputOf(command string) string {
	if strings.Contains(command, " > ") {
		return "want/nothing"
	}
	return "stdout"
}

// toCommands translates what the examples use of the shell: quotes, a comment,
// and |, < and > between spaces. The comment "# exits with N" is checked.
func toCommands(line string) string {
	var before, after string
	command := "exec"
	if _, status, ok := strings.Cut(line, "# exits with "); ok {
		command = "status " + status
	}
	for words := shellWord.FindAllString(line, -1); len(words) > 0 && words[0] != "#"; words = words[1:] {
		switch words[0] {
		case "|":
			before, command = before+command+"\nstdin stdout\n", "exec"
		case "<":
			words = words[1:]
			before += "stdin " + words[0] + "\n"
		case ">":
			words = words[1:]
			after = "cp stdout " + words[0] + "\n"
		default:
			command += " '" + strings.ReplaceAll(unquote(words[0]), "'", "''") + "'"
		}
	}
	return before + command + "\n" + after
}

func unquote(word string) string { return shellQuotes.ReplaceAllString(word, "$1$2") }

func TestEveryCommandAndFlagIsDocumented(t *testing.T) {
	manual := readPage(t, "docs/cli.md") + readPage(t, "docs/analyze.md")
	for _, cmd := range newRootCommand().Commands() {
		if !strings.Contains(cmd.Example, "idxtool "+cmd.Name()) || !strings.Contains(manual, "`"+cmd.Use+"`") {
			t.Errorf("%q has no example in its help, or is not in the manual", cmd.Use)
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if !regexp.MustCompile("`--" + f.Name + "[ `]").MatchString(manual) {
				t.Errorf("%s --%s is not in the manual", cmd.Name(), f.Name)
			}
		})
	}
}

func TestEveryFormatIsDocumented(t *testing.T) {
	manual := readPage(t, "docs/cli.md")
	for _, format := range input.Formats() {
		if !strings.Contains(manual, "\n| `"+string(format)+"` |") || !strings.Contains(newBuildCommand().Long, "\n  "+string(format)+" ") {
			t.Errorf("%s is not in the manual, or not in the help", format)
		}
	}
}
