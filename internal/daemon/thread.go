package daemon

import (
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread"
)

func startThread(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
	node, err := thread.New(env, radio, thread.Config{
		Ext:          ext,
		TxPower:      settings.TxPower,
		BorderRouter: settings.IsBorderRouter(),
		Prefix:       settings.Prefix,
		Seed:         settings.Thread.Seed,
	})
	if err != nil {
		return stack{}, err
	}
	return stack{Network: node}, nil
}
