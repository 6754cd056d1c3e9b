package main

import (
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/firstrun"
	"github.com/brd-mesh/brd/internal/lan"
)

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Find the dongle and the LAN, and write a first configuration",
		Args:  cobra.NoArgs,
	}
	var c firstrun.Choices
	flags := cmd.Flags()
	flags.StringVar(&c.Name, "name", "home", "the network's `NAME`")
	flags.StringVar(&c.Protocol, "protocol", "thread", "thread or rpl")
	flags.StringVar(&c.Interface, "interface", "", "the LAN interface's `NAME`, in place of that of the default route")
	radio := flags.String("radio", "", "the `DEVICE` or radio URL, in place of the dongle found on USB")
	force := flags.Bool("force", false, "replace a configuration, and keep it as .old")
	printOnly := flags.Bool("print", false, "print the configuration, and write nothing")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		path := configPath(cmd)
		if c.Protocol = strings.ToLower(c.Protocol); c.Protocol != "thread" && c.Protocol != "rpl" {
			return fmt.Errorf("--protocol must be thread or rpl, not %q; configs/ has examples for the others", c.Protocol)
		}
		if !*force && !*printOnly {
			if err := firstrun.CheckAbsent(path); err != nil {
				return err
			}
		}
		if c.Dongle, err = firstrun.FindDongle(cmd.Context(), *radio); err != nil {
			return err
		}
		var t table
		showDongle(&t, c.Dongle)
		findLAN(&t, &c)
		text, err := c.Text()
		if err != nil {
			return err
		}
		if *printOnly {
			_ = t.print(cmd.ErrOrStderr())
			_, err := io.WriteString(cmd.OutOrStdout(), text)
			return err
		}
		if err := firstrun.Write(path, text, *force); err != nil {
			return err
		}
		t.row("Wrote", path)
		t.row("Next", nextStep(path, c.Dongle.Fault != nil))
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

func showDongle(t *table, d firstrun.Dongle) {
	t.row("Radio", d.Radio)
	if d.Fault != nil {
		t.row("WARNING", d.Fault.Error())
	} else {
		t.row("Firmware", joinAll(", ", d.Firmware.Version, d.Firmware.Line))
	}
}

// findLAN only warns, because the daemon waits for a LAN that comes late.
func findLAN(t *table, c *firstrun.Choices) {
	var err error
	if c.Interface == "" {
		c.FoundInterface, err = lan.DefaultInterface()
	} else if _, missing := net.InterfaceByName(c.Interface); missing != nil {
		err = fmt.Errorf("there is no interface %s now; brd will wait for it", c.Interface)
	}
	if err != nil {
		t.row("WARNING", err.Error())
	} else {
		t.row("LAN", c.Interface+c.FoundInterface)
	}
}

func nextStep(path string, faulty bool) string {
	switch {
	case faulty && path == defaultConfigPath:
		return "sudo brd doctor"
	case faulty:
		return "sudo brd doctor --config " + path
	case path == defaultConfigPath:
		return "sudo systemctl enable --now brd && brd status"
	}
	return "sudo brd run --config " + path
}
