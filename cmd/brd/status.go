package main

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
)

func newStatusCommand() *cobra.Command {
	return newShowCommand("status", "Show the state of each network, its radio and the LAN", api.Client.Status, showStatus)
}

func showStatus(t *table, s api.Status) {
	for _, n := range s.Networks {
		showNetwork(t, n)
		t.row()
	}
	if s.LAN != nil {
		showLAN(t, s.LAN)
		t.row()
	}
	t.row(fmt.Sprintf("brd %s, running for %s", s.Version, formatSeconds(s.UptimeSeconds)))
	for _, server := range s.Servers {
		t.field(server.Protocol, server.Address)
		t.field("FAULT", server.Fault)
	}
	showUnapplied(t, s.Reload)
	showCounters(t, s.Counters)
}

func showNetwork(t *table, n api.Network) {
	t.row(fmt.Sprintf("%s: %s (%s %s)", n.Name, n.State, n.Protocol, n.Role))
	for _, fault := range n.Faults {
		t.field("FAULT", fault)
	}
	t.field("radio", joinAll(", ", n.Radio.Device, n.Radio.Line))
	t.field("firmware", n.Radio.Firmware)
	security := "open"
	if n.Secured {
		security = "encrypted"
	}
	if n.Channel != 0 {
		t.field("link", joinAll(", ", fmt.Sprintf("channel %d, PAN %s", n.Channel, n.PAN), security, n.LinkAddress))
	}
	if d := n.Datasets; d != nil && d.Active != nil {
		t.field("network", fmt.Sprintf("%q, extended PAN ID %s", d.Active.NetworkName, d.Active.ExtPAN))
		t.field("pending", pendingText(d.Pending))
	}
	showJoining(t, n)
	t.field("interface", n.Interface)
	t.field("prefix", prefixText(n.Prefix))
	t.field("addresses", joinAll(" ", n.Addresses...))
	if r := n.RPL; r != nil {
		t.field("rpl", fmt.Sprintf("%s, %s, mhcl %s, instance %d, version %d, rank %d",
			r.Mode, r.Objective, r.MHCL, r.Instance, r.Version, r.Rank))
		t.field("parent", r.Parent)
		t.field("routes", fmt.Sprintf("%d of at most %d", r.Routes, r.RouteLimit))
	}
	if n.Thread != nil {
		showThread(t, n.Thread)
	}
	if nat := n.NAT64; nat != nil {
		t.field("nat64", fmt.Sprintf("%s, %d sessions", nat.Prefix, nat.Sessions))
	}
	showGroups(t, n)
	t.field("nodes", fmt.Sprint(n.Nodes))
	if _, inDongle := n.Counters["ncp_faults"]; inDongle {
		t.field("packets", fmt.Sprintf("%d from the host, %d to it", n.Counters["tun_packets_to_mesh"], n.Counters["tun_packets_from_mesh"]))
	} else {
		t.field("frames", fmt.Sprintf("%d sent, %d received", n.Counters["mac_tx_frames"], n.Counters["mac_rx_frames"]))
	}
	showCounters(t, n.Counters)
}

func showThread(t *table, s *mesh.ThreadStatus) {
	t.field("thread", fmt.Sprintf("RLOC16 %s, partition %s, leader %s, key sequence %d", s.RLOC16, s.PartitionID, s.LeaderRLOC16, s.KeySequence))
	t.field("parent", s.Parent)
	t.field("routers", fmt.Sprint(s.Routers))
	t.field("children", fmt.Sprintf("%d of at most %d", s.Children, s.ChildLimit))
	for _, p := range s.OtherPartitions {
		t.field("also hears", fmt.Sprintf("partition %s, %s ago with a margin of %d dB: %s",
			p.PartitionID, formatSeconds(int64(p.LastSeenSeconds)), p.LinkMargin, p.Verdict))
	}
}

func showLAN(t *table, s *lan.Status) {
	t.row("LAN: " + s.State)
	t.field("cause", s.Cause)
	for _, warning := range s.Warnings {
		t.field("WARNING", warning)
	}
	t.field("interface", s.Interface)
	t.field("routes", joinAll(" ", s.Routes...))
	t.field("offering", prefixText(s.OnLinkPrefix))
	t.field("phasing out", prefixText(s.DeprecatedPrefix))
	t.field("others offer", joinAll(" ", s.OtherPrefixes...))
}

func prefixText(prefix netip.Prefix) string {
	if !prefix.IsValid() {
		return ""
	}
	return prefix.String()
}

func showCounters(t *table, counters map[string]uint64) {
	heading := "drops, errors"
	for _, name := range slices.Sorted(maps.Keys(counters)) {
		if counters[name] > 0 && !stats.IsRoutine(name) {
			t.field(heading, fmt.Sprintf("%s %d", name, counters[name]))
			heading = ""
		}
	}
}
