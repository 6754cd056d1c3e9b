package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/joining"
)

const (
	commissionPoll = 100 * time.Millisecond
	// leaderPatience spans three repetitions of a message to the leader.
	leaderPatience = 30 * time.Second
)

func newCommissionCommand() *cobra.Command {
	group := newShowCommand("commission", "Let a Thread device in with its joining code", api.Client.Commissioning, showCommissioning)
	group.AddCommand(
		newCommissionAddCommand(),
		newShowCommand("list", "Show who may join, and who has tried", api.Client.Commissioning, showCommissioning),
		newCommissionRemoveCommand(),
		newEnergyCommand(),
		newPANQueryCommand(),
	)
	return group
}

func commission(cmd *cobra.Command, action string, body api.CommissionRequest) (api.Commissioning, error) {
	return askDaemon(cmd, func(c api.Client, ctx context.Context, network string) (api.Commissioning, error) {
		return c.Commission(ctx, network, action, body)
	})
}

// watchCommissioner asks the daemon until done says so, or fails.
func watchCommissioner(cmd *cobra.Command, done func(api.Commissioning) (bool, error)) (api.Commissioning, error) {
	return askDaemon(cmd, func(c api.Client, ctx context.Context, network string) (api.Commissioning, error) {
		for {
			state, err := c.Commissioning(ctx, network)
			if err != nil {
				return state, err
			}
			if over, err := done(state); over || err != nil {
				return state, err
			}
			select {
			case <-ctx.Done():
				return state, ctx.Err()
			case <-time.After(commissionPoll):
			}
		}
	})
}

func newCommissionAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add (any | EUI64 | DISCERNER/BITS) [CODE] | add 'QR-TEXT'",
		Short: "Allow a device to join, and return once it can",
		Long: "Allow a device to join, and return once it can. brd is the network's commissioner for as long as\n" +
			"any device is allowed. Without CODE, the code is the first line of standard input.",
		Example: "  brd commission add any J01NME\n" +
			"  brd commission add 18:b4:30:00:00:00:00:01 J01NME --wait\n" +
			"  brd commission add 'v=1&&eui=18b4300000000001&&cc=J01NME'",
		Args: cobra.RangeArgs(1, 2),
	}
	lifetime := cmd.Flags().Duration("timeout", joining.DefaultLifetime, "how long the device may take to join")
	wait := cmd.Flags().Bool("wait", false, "show the join as it happens, and fail if no device joins")
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *lifetime < time.Second || *lifetime > joining.MaxLifetime {
			return errors.New("--timeout must be from 1s to 24h")
		}
		selector, code, err := readJoiner(cmd, args)
		if err != nil {
			return err
		}
		added, err := commission(cmd, api.CommissionAdd, api.CommissionRequest{
			Joiner: selector.String(), Code: string(code.Bytes()), LifetimeSeconds: uint32(lifetime.Seconds()),
		})
		if err != nil {
			return err
		}
		f := follower{cmd: cmd, joiner: selector.String(), seen: added.Events[len(added.Events)-1].Number, progress: io.Discard}
		if *wait && !*asJSON {
			f.progress = cmd.OutOrStdout()
		}
		state, err := f.untilOpen()
		if err == nil && !*asJSON {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s may join network %q for %v.\n", describeSelector(selector), state.Network, *lifetime)
		}
		if err == nil && *wait {
			state, err = watchCommissioner(cmd, f.joined)
		}
		if err == nil && *asJSON {
			err = printJSON(cmd.OutOrStdout(), state)
		}
		return err
	}
	return cmd
}

func describeSelector(s joining.Selector) string {
	if s.IsAny() {
		return "Any device with the code"
	}
	return "Device " + s.String()
}

func readJoiner(cmd *cobra.Command, args []string) (selector joining.Selector, code joining.Code, err error) {
	if joining.IsQR(args[0]) {
		if len(args) > 1 {
			return selector, code, errors.New("a QR code holds the joining code; give nothing after it")
		}
		return joining.ParseQR(args[0])
	}
	if selector, err = joining.ParseSelector(args[0]); err != nil {
		return selector, code, err
	}
	if len(args) == 1 {
		fmt.Fprint(cmd.ErrOrStderr(), "Joining code: ")
		lines := bufio.NewScanner(cmd.InOrStdin())
		lines.Scan() // no line is a code that is too short
		args = append(args, lines.Text())
	}
	code, err = joining.ParseCode(args[1])
	return selector, code, err
}

var eventTexts = map[string]string{
	joining.EventStarted: "is trying its code", joining.EventConnected: "has the right code", joining.EventJoined: "has joined",
	joining.EventWrongCode: "was refused: it has another code",
}

func newCommissionRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove (any | EUI64 | DISCERNER/BITS)",
		Short: "Take back a permission to join",
		Long:  "Take back a permission to join. A device that has joined stays in the network.",
		Args:  cobra.ExactArgs(1),
	}
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		selector, err := joining.ParseSelector(args[0])
		if joining.IsQR(args[0]) {
			selector, _, err = joining.ParseQR(args[0])
		}
		if err == nil {
			_, err = commission(cmd, api.CommissionRemove, api.CommissionRequest{Joiner: selector.String()})
		}
		return err
	}
	return cmd
}

func showCommissioning(t *table, c api.Commissioning) {
	const eventsShown = 20
	t.row(joinAll(": ", c.Network, "the commissioner is "+c.State, c.Cause))
	if len(c.Joiners) > 0 {
		t.row()
		t.row("JOINER", "EXPIRES IN", "JOINED")
	}
	for _, e := range c.Joiners {
		t.row(e.Joiner, formatSeconds(e.ExpiresInSeconds), fmt.Sprint(e.Joined))
	}
	if len(c.Events) > 0 {
		t.row()
		t.row("AGO", "JOINER", "EVENT")
	}
	for _, e := range c.Events[max(len(c.Events)-eventsShown, 0):] {
		t.row(formatSeconds(e.AgeSeconds), e.Joiner, joinAll(" ", e.ID, describeEvent(e)))
	}
}

func showJoining(t *table, n api.Network) {
	if a := n.BorderAgent; a != nil {
		t.field("border agent", fmt.Sprintf("%s, UDP port %d", a.State, a.Port))
	}
	if j := n.Joining; j != nil {
		t.field("joining", joinAll("; ", j.State+" as EUI-64 "+j.EUI64, j.Cause))
	}
}
