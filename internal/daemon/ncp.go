package daemon

import (
	"fmt"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/ncp"
)

// startNCP is a starter that gets no radio, and brings its own device.
func (n *network) startNCP(env mesh.Env, _ mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
	node, err := ncp.New(env, ncp.Config{
		Radio:        *settings.Radio.Spinel,
		Secret:       ext, // the dongle has a link address of its own, which goes with its frame counters
		TxPower:      settings.TxPower,
		BorderRouter: settings.IsBorderRouter(),
		Prefix:       settings.Prefix,
		Seed:         settings.Thread.Seed,
		RadioChanged: followRadio(env.Loop, n.host.setReachable),
	})
	return stack{Network: node, device: ncpDevice{node}}, err
}

type ncpDevice struct{ *ncp.Node }

func (d ncpDevice) Status() mesh.RadioStatus { return d.Radio() }

func (n *network) refuseForNCP() error {
	return fmt.Errorf("network %q has ncp: true, and this needs brd's own Thread stack, on RCP firmware", n.settings.Name)
}
