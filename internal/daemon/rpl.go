package daemon

import (
	"fmt"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/rpl"
)

var (
	rplModes       = map[string]rpl.Mode{"storing": rpl.Storing, "non-storing": rpl.NonStoring}
	rplObjectives  = map[string]rpl.Objective{"mrhof": rpl.MRHOF, "of0": rpl.OF0}
	mhclStrategies = map[string]mhcl.Strategy{"off": mhcl.Off, "aggregate": mhcl.Aggregate, "greedy": mhcl.Greedy}
	rplMulticast   = map[string]rpl.Multicast{
		"unicast": rpl.MulticastUnicast, "broadcast": rpl.MulticastBroadcast, "mpl": rpl.MulticastMPL, "off": rpl.MulticastOff,
	}
)

func startLink(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (*mac.MAC, error) {
	return mac.New(env, radio, mac.Config{
		Channel:       settings.Channel,
		PAN:           settings.PAN,
		Ext:           ext,
		TxPower:       settings.TxPower,
		Key:           settings.Key,
		SecurityLevel: settings.SecurityLevel,
		RIOTMIC:       settings.RIOTMIC,
	})
}

func startRPL(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
	link, err := startLink(env, radio, ext, settings)
	if err != nil {
		return stack{}, err
	}
	node, err := rpl.New(env, link, rpl.Config{
		Root:         settings.IsBorderRouter(),
		Prefix:       settings.Prefix,
		Mode:         rplModes[settings.RPL.Mode],
		Objective:    rplObjectives[settings.RPL.Objective],
		MHCL:         mhclStrategies[settings.RPL.MHCL],
		Instance:     settings.RPL.Instance,
		RouteLimit:   settings.RPL.RouteLimit,
		StockContext: settings.RPL.StockContext,
		Multicast:    rplMulticast[settings.RPL.Multicast],
		Groups:       settings.RPL.Groups,
	})
	if err != nil {
		return stack{}, err
	}
	return stack{Network: node, link: link}, nil
}

func (d *daemon) Repair(network string) error {
	n := d.network(network)
	n.loop.Lock()
	defer n.loop.Unlock()
	node, running := n.mesh.(*rpl.Node)
	if !running {
		return fmt.Errorf("network %q is not a running RPL network", network)
	}
	return node.Repair()
}
