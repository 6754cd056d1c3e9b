package endurance

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/rpl"
	"github.com/brd-mesh/brd/thread"
)

const (
	channel = 15
	// routeLimit is low, so that a flood of joins reaches it.
	routeLimit = 64
)

var (
	prefix  = netip.MustParsePrefix("fd00:1::/64")
	lanHost = netip.MustParseAddr("fd00:aaaa::1")
	active  = dataset.Random(rand.New(rand.NewPCG(1, 1))).WithChannel(channel)
)

type role int

const (
	borderRouter role = iota
	router
	leaf
	sleeper
)

// protocols run open where they can, which lets a stranger's frames get furthest.
var protocols = map[string]func(role) simnet.Protocol{
	"storing":     rplWith(rpl.Config{}),
	"non-storing": rplWith(rpl.Config{Mode: rpl.NonStoring}),
	"mhcl":        rplWith(rpl.Config{MHCL: mhcl.Aggregate}),
	"thread": func(r role) simnet.Protocol {
		config := thread.Config{Seed: active, Mode: map[role]thread.Mode{leaf: thread.MinimalEndDevice, sleeper: thread.SleepyEndDevice}[r]}
		if r == borderRouter {
			config.BorderRouter, config.Prefix = true, prefix
		}
		return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
			config.Ext = self
			return thread.New(env, radio, config)
		}
	},
}

func rplWith(root rpl.Config) func(role) simnet.Protocol {
	root.Root, root.Prefix, root.RouteLimit = true, prefix, routeLimit
	return func(r role) simnet.Protocol {
		return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
			link, err := mac.New(env, radio, mac.Config{Channel: channel, PAN: active.PANID(), Ext: self})
			if err != nil {
				return nil, err
			}
			if r == borderRouter {
				return rpl.New(env, link, root)
			}
			return rpl.New(env, link, rpl.Config{})
		}
	}
}

// site is a border router, whose host stands for the LAN, and its nodes.
type site struct {
	*simnet.World
	t        *testing.T
	name     string
	random   *rand.Rand
	border   *simnet.Node
	pings    uint32
	answered map[uint32]bool
}

func eachProtocol(t *testing.T, test func(*site)) {
	if testing.Short() {
		t.Skip("a simulation on one goroutine")
	}
	t.Parallel()
	for name := range protocols {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &site{
				World: simnet.New(1, air.Config{RxLoss: 0.02}), t: t, name: name,
				random: rand.New(rand.NewPCG(1, 2)), answered: map[uint32]bool{},
			}
			s.border = s.add(borderRouter)
			s.border.OnPacket = func(p ip6.Packet) {
				if m, ok := p.ICMP(); ok && m[0] == ip6.ICMPEchoReply && p.Dst() == lanHost {
					s.answered[binary.BigEndian.Uint32(m[4:])] = true
				}
			}
			s.Loop.Advance(10 * time.Second)
			test(s)
		})
	}
}

// add boots a node in range of others.
func (s *site) add(r role, near ...*simnet.Node) *simnet.Node {
	n := s.Add(protocols[s.name](r))
	for _, other := range near {
		s.Air.Link(n.Radio, other.Radio)
	}
	s.boot(n)
	return n
}

func (s *site) boot(n *simnet.Node) {
	if err := n.Boot(); err != nil {
		s.t.Fatal(err)
	}
}

// replace puts a device that the network has never seen in a node's place.
func (s *site) replace(n *simnet.Node) {
	n.Kill()
	clear(n.Disk)
	binary.BigEndian.PutUint64(n.Ext[:], 2<<56|s.random.Uint64()>>8)
	s.boot(n)
}

// every calls act at that interval until the test ends.
func (s *site) every(interval time.Duration, act func()) {
	s.Loop.After(interval, func() {
		act()
		s.every(interval, act)
	})
}

// ping waits the whole time, and reports whether the node has answered the LAN by then.
func (s *site) ping(n *simnet.Node, size int, wait time.Duration) bool {
	s.pings++
	if len(n.Addresses) > 0 {
		s.border.Send(simnet.EchoRequest(lanHost, n.Addresses[0], s.pings, size))
	}
	s.Loop.Advance(wait)
	return s.answered[s.pings]
}

func (s *site) count(name string) uint64 { return s.border.Stats.Values()[name] }
