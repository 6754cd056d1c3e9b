package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
)

func jsonFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON")
}

func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// newShowCommand makes a command that asks the daemon, and prints the answer as a table or as JSON.
func newShowCommand[T any](use, short string, ask question[T], show func(*table, T)) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		answer, err := askDaemon(cmd, ask)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), answer)
		}
		var t table
		show(&t, answer)
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

// table aligns the cells of consecutive rows.
type table struct{ text strings.Builder }

// row adds a line. Text from a radio or a node cannot carry commands to the terminal through it.
func (t *table) row(cells ...string) {
	for i, cell := range cells {
		if i > 0 {
			t.text.WriteByte('\t')
		}
		t.text.WriteString(strings.Map(printable, cell))
	}
	t.text.WriteByte('\n')
}

// field adds an indented name and its value, unless that is empty.
func (t *table) field(name, value string) {
	if value != "" {
		t.row("  "+name, value)
	}
}

func (t *table) print(w io.Writer) error {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	_, _ = io.WriteString(columns, t.text.String()) // a strings.Builder takes everything
	_ = columns.Flush()
	for line := range strings.Lines(aligned.String()) {
		if _, err := fmt.Fprintln(w, strings.TrimRight(line, " \n")); err != nil {
			return err
		}
	}
	return nil
}

func printable(r rune) rune {
	switch {
	case unicode.IsSpace(r):
		return ' '
	case unicode.IsPrint(r):
		return r
	default:
		return unicode.ReplacementChar
	}
}

// joinAll lists the items, leaving out those that print as nothing.
func joinAll[T any](separator string, items ...T) string {
	var texts []string
	for _, item := range items {
		if text := fmt.Sprint(item); text != "" {
			texts = append(texts, text)
		}
	}
	return strings.Join(texts, separator)
}

func formatSeconds(seconds int64) string {
	const day = 24 * 60 * 60
	if seconds >= day {
		return fmt.Sprintf("%dd%dh", seconds/day, seconds%day/(60*60))
	}
	return (time.Duration(seconds) * time.Second).String()
}

// isTerminal reports whether a person is at the other end of a reader or a writer.
func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}
