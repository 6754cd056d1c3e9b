package daemon

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/nat64"
	"github.com/brd-mesh/brd/mac"
)

// ipv4Side is a network's NAT64: the translator, and the kernel's part in it. A nil one is off.
type ipv4Side struct {
	network *network
	fault   fault

	// The network's loop guards these. The translator is nil until the protocol has started.
	translator *nat64.Translator
	prefix     netip.Prefix
	// carried says that the kernel takes the translator's packets onward.
	carried bool
	// changed tells the DNS server.
	changed func()
}

// addNAT64 comes before the network runs, and after the LAN side, whose host the protocol must see.
func (n *network) addNAT64(router *lan.Router) {
	if n.settings.NAT64 == nil {
		return
	}
	s := &ipv4Side{network: n, fault: fault{log: n.log, part: "NAT64"}}
	n.ipv4, n.start = s, s.connect(n.start)
	n.detach = append(n.detach, router.WatchTranslator(n.settings.Interface, n.settings.NAT64.Address))
	open := n.host.open
	n.host.open = func(changed func()) (tunnel, error) {
		tun, err := open(changed)
		if err != nil {
			return nil, err
		}
		masquerade := &lan.Masquerade{Interface: n.settings.Interface, Address: n.settings.NAT64.Address, MTU: nat64.MTU, Log: n.log}
		retry := time.AfterFunc(faultRetry, changed)
		return &masqueradedTUN{tun, s, masquerade, retry}, nil
	}
}

func (s *ipv4Side) connect(start starter) starter {
	return func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (running stack, err error) {
		s.prefix, s.changed = settings.NAT64.Prefix, env.NoteChange
		s.translator = nat64.New(nat64.Config{
			Loop: env.Loop, Stats: env.Stats, Prefix: s.prefix, Address: settings.NAT64.Address,
			ToHost: s.network.host.Deliver, ToMesh: func(packet []byte) { running.Send(packet) },
		})
		env.Host = translatingHost{env.Host, s.translator}
		if running, err = start(env, radio, ext, settings); err == nil {
			s.announce(running.Network)
		}
		return running, err
	}
}

// announce keeps nodes from a translator that leads nowhere, as another border router may have one.
func (s *ipv4Side) announce(network mesh.Network) {
	if announcer, ok := network.(mesh.NAT64Announcer); ok {
		announcer.OfferNAT64(s.workingPrefix())
	}
}

// workingPrefix needs the loop's lock, as do takes and status.
func (s *ipv4Side) workingPrefix() netip.Prefix {
	if s == nil || !s.carried {
		return netip.Prefix{}
	}
	return s.prefix
}

func (s *ipv4Side) setCarried(carried bool) {
	n := s.network
	n.loop.Do(func() {
		was := s.carried
		if s.carried = carried; carried != was && n.mesh != nil {
			s.announce(n.mesh)
			s.changed()
		}
	})
}

// takes reports whether a packet from the host was one for the translator.
func (s *ipv4Side) takes(packet []byte) bool {
	return s != nil && s.network.mesh != nil && s.translator.FromHost(packet)
}

func (s *ipv4Side) status() *api.NAT64 {
	if s == nil || s.network.mesh == nil {
		return nil
	}
	return &api.NAT64{Prefix: s.prefix, Address: s.network.settings.NAT64.Address, Sessions: s.translator.Sessions()}
}

func (s *ipv4Side) cause() string {
	if s == nil {
		return ""
	}
	return s.fault.get()
}

// translatingHost takes the packets for IPv4 hosts out of what a mesh delivers.
type translatingHost struct {
	mesh.Host
	translator *nat64.Translator
}

func (h translatingHost) Deliver(packet []byte) {
	if !h.translator.FromMesh(packet) {
		h.Host.Deliver(packet)
	}
}

// masqueradedTUN keeps the kernel's part for as long as the interface lasts.
type masqueradedTUN struct {
	tunnel
	side       *ipv4Side
	masquerade *lan.Masquerade
	retry      *time.Timer
}

// Apply keeps a fault of NAT64 to itself, because IPv6 works nonetheless.
func (t *masqueradedTUN) Apply(want mesh.Addressing) error {
	t.retry.Stop()
	err := t.masquerade.Apply()
	if t.side.fault.set(err); err != nil {
		t.retry.Reset(faultRetry)
	}
	t.side.setCarried(err == nil)
	return t.tunnel.Apply(want)
}

func (t *masqueradedTUN) Close() error {
	t.retry.Stop()
	t.side.setCarried(false)
	t.masquerade.Close()
	return t.tunnel.Close()
}
