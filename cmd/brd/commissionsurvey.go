package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/joining"
)

func newEnergyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "energy", Short: "Have every router measure the noise on each channel", Args: cobra.NoArgs}
	return asSurvey(cmd, api.CommissionEnergy, showEnergyAnswers)
}

func newPANQueryCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "pan-id PAN-ID", Short: "Have every router look for a PAN ID on each channel", Args: cobra.ExactArgs(1)}
	return asSurvey(cmd, api.CommissionPAN, showPANAnswers)
}

// asSurvey makes a command put a question to the routers, and show their answers once the time for them is up.
func asSurvey(cmd *cobra.Command, action string, show func(*table, []joining.Answer)) *cobra.Command {
	channels := cmd.Flags().IntSlice("channels", nil, "only these channels, such as 15,20,25")
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		body := api.CommissionRequest{Channels: *channels}
		if len(args) > 0 {
			body.PAN = args[0]
		}
		if _, err := commission(cmd, action, body); err != nil {
			return err
		}
		state, err := watchCommissioner(cmd, surveyEnded)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), state.Survey.Answers)
		}
		var t table
		show(&t, state.Survey.Answers)
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

func surveyEnded(state api.Commissioning) (bool, error) {
	switch {
	case state.Cause != "":
		return false, errors.New(state.Cause)
	case state.Survey == nil:
		return false, errors.New("the question is gone; has the daemon restarted?")
	}
	return !state.Survey.Running, nil
}

func showEnergyAnswers(t *table, answers []joining.Answer) {
	if len(answers) == 0 {
		t.row("No router has answered.")
		return
	}
	t.row(append([]string{"ROUTER, dBm ON CHANNEL"}, strings.Fields(joinAll(" ", answers[0].Channels...))...)...)
	for _, a := range answers {
		t.row(append([]string{a.From.String()}, strings.Fields(joinAll(" ", a.Energy...))...)...)
	}
}

func showPANAnswers(t *table, answers []joining.Answer) {
	if len(answers) == 0 {
		t.row("No router reports that PAN ID.")
		return
	}
	t.row("ROUTER", "HEARS IT ON CHANNELS")
	for _, a := range answers {
		t.row(a.From.String(), joinAll(" ", a.Channels...))
	}
}
