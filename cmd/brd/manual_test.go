package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
	// Each captures the arguments of one command: on a line of a shell block, and in running text.
	inShell = regexp.MustCompile(`(?m)(?:^|sudo )brd ([^|>#)\n]+)`)
	inText  = regexp.MustCompile("`(?:sudo )?brd ([a-z][^`|\\\\]*)")
)

func TestTheManualNamesRealCommandsAndFlags(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	seen := 0
	for _, page := range append(pages, "../../README.md") {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		lines := inText.FindAllSubmatch(text, -1)
		for _, block := range shellBlock.FindAllSubmatch(text, -1) {
			lines = append(lines, inShell.FindAllSubmatch(block[1], -1)...)
		}
		for _, line := range lines {
			seen++
			root := newRootCommand()
			root.InitDefaultCompletionCmd()
			cmd, rest, err := root.Find(strings.Fields(string(line[1])))
			if err == nil {
				err = cmd.ParseFlags(rest)
			}
			// Text may name a command without its arguments, but a word after a group must be one of its commands.
			if words := cmd.Flags().Args(); err == nil && cmd.HasSubCommands() && len(words) > 0 && words[0][0] != '[' {
				t.Errorf("%s: %s has no command %s", page, cmd.CommandPath(), words[0])
			}
			if err != nil {
				t.Errorf("%s: brd %s: %v", page, line[1], err)
			}
		}
	}
	if seen < 100 {
		t.Errorf("only %d commands were found", seen)
	}
}
