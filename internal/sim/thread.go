package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread"
)

var simDataset = dataset.Random(rand.New(rand.NewPCG(0, 0))).WithChannel(simChannel).WithPANID(simPAN).
	WithNetworkKey(simKey).WithNetworkName("brd-sim").WithMeshLocalPrefix(netip.MustParsePrefix("fd00:db8::/64"))

type threadProtocol struct {
	// The first nodes may route, and the rest are end devices, of which a share sleeps.
	routers int
	sleepy  float64
}

func readThread(outer stack) protocol {
	s := outer.section("thread", "routers", "sleepy")
	refuseRouteLimits(outer, "thread")
	if !outer.get("security").Bool(true) {
		outer.refuse("security", "protocol", "cannot be off with protocol: thread")
	}
	return threadProtocol{routers: s.get("routers").Int(maxNodes, 1, maxNodes), sleepy: readShare(s.get("sleepy"))}
}

func (p threadProtocol) String() string {
	text := "Thread"
	if p.routers < maxNodes {
		text += fmt.Sprintf(" %d may route", p.routers)
	}
	if p.sleepy > 0 {
		text += " " + formatShare(p.sleepy) + " sleepy"
	}
	return text
}

func (p threadProtocol) relays(index int) bool { return index < p.routers }

// mode spreads the sleepy devices evenly.
func (p threadProtocol) mode(index int) thread.Mode {
	sleepers := func(devices int) float64 { return math.Floor(tidy(float64(devices) * p.sleepy)) }
	switch device := index - p.routers; {
	case p.relays(index):
		return thread.RouterEligible
	case sleepers(device+1) > sleepers(device):
		return thread.SleepyEndDevice
	default:
		return thread.MinimalEndDevice
	}
}

func (p threadProtocol) start(r role) simnet.Protocol {
	return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		config := thread.Config{Ext: self, Seed: simDataset, Mode: p.mode(r.index)}
		if r.root {
			config.BorderRouter, config.Prefix = true, simPrefix
		}
		node, err := thread.New(env, radio, config)
		if err != nil {
			return nil, err
		}
		node.SetLAN(mesh.LAN{Up: true})
		return node, nil
	}
}

func (threadProtocol) assigned(a netip.Addr) bool { return simPrefix.Contains(a) }

func (threadProtocol) inspect(mesh.Network) (parent string, routes int) { return "", 0 }

func (threadProtocol) setupEndsAtRoot() bool { return false }

func (threadProtocol) controlCounters() map[string]string { return nil }

func (threadProtocol) place(n mesh.Network) place {
	s := n.Status()
	if s.Thread == nil {
		return place{}
	}
	return place{attached: true, routes: s.State != "child", leads: s.State == "leader", partition: s.Thread.PartitionID}
}
