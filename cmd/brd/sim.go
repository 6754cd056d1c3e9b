package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/sim"
)

func newSimCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sim FILE",
		Short: "Run an experiment on a simulated mesh",
		Long: "Run the cases of a scenario file in virtual time, with the daemon's own protocol code, and print " +
			"the means over the seeds with their 95% confidence intervals. It needs no radio and no privileges.",
		Example: "  brd sim configs/sim/example.yaml --out results",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("sim needs one scenario file; see `brd sim --help`")
			}
			return nil
		},
	}
	var options sim.Options
	asJSON := jsonFlag(cmd)
	cmd.Flags().StringVar(&options.Out, "out", "", "write the table, the JSON and SVG plots to `DIR`")
	cmd.Flags().StringVar(&options.Pcap, "pcap", "", "write the frames of the first case's first seed to `FILE`")
	cmd.Flags().IntVar(&options.Seeds, "seeds", 0, "run each case with `N` seeds, whatever the file says")
	cmd.Flags().IntVar(&options.Case, "case", 0, "run only case number `N`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, name := range []string{"seeds", "case"} {
			if n, _ := cmd.Flags().GetInt(name); cmd.Flags().Changed(name) && n < 1 {
				return fmt.Errorf("--%s must be 1 or more", name)
			}
		}
		report, err := simulate(cmd, args[0], options)
		if report == nil {
			return err
		}
		if *asJSON {
			return errors.Join(err, printJSON(cmd.OutOrStdout(), report))
		}
		_, printErr := io.WriteString(cmd.OutOrStdout(), report.Table())
		return errors.Join(err, printErr)
	}
	return cmd
}

func simulate(cmd *cobra.Command, path string, options sim.Options) (*sim.Report, error) {
	scenario, err := sim.Load(path)
	if err != nil {
		return nil, err
	}
	meter := simMeter{out: cmd.ErrOrStderr(), start: time.Now(), terminal: isTerminal(cmd.ErrOrStderr())}
	defer meter.erase()
	options.Progress = meter.show
	report, err := scenario.Run(cmd.Context(), options)
	if errors.Is(err, context.Canceled) {
		return nil, errors.New("the simulation was interrupted")
	}
	return report, err
}

// simMeter shows progress: one line that is redrawn on a terminal, and elsewhere a line for each case.
type simMeter struct {
	out          io.Writer
	terminal     bool
	start, drawn time.Time
}

func (m *simMeter) show(p sim.Progress) {
	switch {
	case !m.terminal && p.Finished != "":
		_, _ = fmt.Fprintf(m.out, "%d of %d done: %s\n", p.CasesDone, p.Cases, p.Finished)
	case m.terminal && time.Since(m.drawn) >= 100*time.Millisecond:
		m.drawn = time.Now()
		_, _ = fmt.Fprintf(m.out, "\r%3.0f%%  %d of %d cases  %s\x1b[K",
			p.Done*100, p.CasesDone, p.Cases, time.Since(m.start).Round(time.Second))
	}
}

func (m *simMeter) erase() {
	if !m.drawn.IsZero() {
		_, _ = io.WriteString(m.out, "\r\x1b[K")
	}
}
