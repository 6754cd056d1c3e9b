package endurance

import (
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/lwmesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/pikrit"
)

// RPL and Thread have this test in their own packages.
func TestIdleMeshesWithoutIPSpareTheDisk(t *testing.T) {
	key := &mac.Key{1}
	for name, start := range map[string]func(i int, env mesh.Env, radio mac.Radio, self mac.ExtAddr) (gateway.Mesh, error){
		"lwmesh": func(i int, env mesh.Env, radio mac.Radio, self mac.ExtAddr) (gateway.Mesh, error) {
			return lwmesh.New(env, radio, lwmesh.Config{Channel: channel, PAN: 1, Ext: self, Address: uint16(i), Key: key})
		},
		"pikrit": func(i int, env mesh.Env, radio mac.Radio, self mac.ExtAddr) (gateway.Mesh, error) {
			link, err := mac.New(env, radio, mac.Config{Channel: channel, PAN: 1, Ext: self, Key: key})
			if err != nil {
				return nil, err
			}
			config := pikrit.Config{Address: pikrit.Coordinator + gateway.Address(i), Secured: true}
			if i == 0 {
				config.Nodes = []gateway.Address{pikrit.Coordinator + 1, pikrit.Coordinator + 2}
			}
			return pikrit.New(env, link, config)
		},
	} {
		w := simnet.New(1, air.Config{RxLoss: 0.02})
		for i := range 3 {
			n := w.Add(func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
				node, err := start(i, env, radio, self)
				if err != nil {
					return nil, err
				}
				return gateway.New(env, node, gateway.Config{Prefix: prefix}), nil
			})
			w.Air.Link(n.Radio, w.Nodes[max(i-1, 0)].Radio)
			if err := n.Boot(); err != nil {
				t.Fatal(err)
			}
		}
		w.Loop.Advance(10 * time.Minute)
		for _, n := range w.Nodes {
			clear(n.Disk)
		}
		w.Loop.Advance(5 * time.Hour)
		for i, n := range w.Nodes {
			for record := range n.Disk {
				t.Errorf("%s: node %d has written %s", name, i, record)
			}
		}
	}
}
