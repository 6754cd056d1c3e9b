package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/groupproxy"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/mac"
)

const onLinkRecord = "on_link_prefix"

// lanSide is the LAN router that all border routers share, with its state.
type lanSide struct {
	router  *lan.Router
	records *store.File // nil unless the on-link prefix is a stored one
	fault   fault

	proxy      *groupproxy.Proxy
	proxyFault fault

	// open says that the on-link prefix is brd's to choose, and no network has been given the choice.
	open bool

	directory directory

	mu       sync.Mutex
	networks []*network
}

func newLANSide(settings config.LAN, state *store.Dir, counters *stats.Set, log *slog.Logger) *lanSide {
	s := &lanSide{fault: fault{log: log, part: "the LAN's state"}}
	s.proxy, s.proxyFault = groupproxy.New(counters), fault{log: log, part: "multicast on the LAN"}
	prefix := settings.OnLinkPrefix
	if settings.Advertise && settings.OnLink && !prefix.IsValid() {
		// Unlike a mesh, a LAN takes a new prefix in its stride, so bad state need not cut it off.
		prefix, s.open = newULAPrefix(), true
		if err := s.keepPrefix(&prefix, state, counters); err != nil {
			s.fault.set(fmt.Errorf("%w; until a restart, the on-link prefix is a temporary one", err))
		}
	}
	s.router = lan.New(lan.Config{
		Interface: settings.Interface, OnLinkPrefix: prefix, Advertise: settings.Advertise, Changed: s.tellNetworks,
		Follow: s.directory.open(settings, counters, log),
	}, counters, log)
	return s
}

// connect keeps a border router's protocol told of the LAN. It comes before the network runs.
func (s *lanSide) connect(n *network) {
	chooses := s.open && n.settings.Protocol == "thread"
	s.open = s.open && !chooses
	s.connectGroups(n)
	start := n.start
	n.start = func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
		if chooses {
			env.Host = choosingHost{env.Host, s}
		}
		running, err := start(env, radio, ext, settings)
		if err == nil {
			s.tell(running.Network)
		}
		return running, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.networks = append(s.networks, n)
	n.detach = append(n.detach, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.networks = slices.DeleteFunc(s.networks, func(other *network) bool { return other == n })
		s.open = s.open || chooses
	})
}

func (s *lanSide) tellNetworks() {
	s.moveProxy()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range s.networks {
		n.loop.Do(func() { s.tell(n.mesh) })
	}
}

func (s *lanSide) tell(network mesh.Network) {
	if follower, ok := network.(mesh.LANFollower); ok {
		follower.SetLAN(s.router.State())
	}
}

// choosingHost is the host of the one network that names the on-link prefix.
type choosingHost struct {
	mesh.Host
	side *lanSide
}

// SuggestOnLinkPrefix also stores the prefix, so that the next start begins with it.
func (h choosingHost) SuggestOnLinkPrefix(prefix netip.Prefix) {
	h.side.router.SetOnLinkPrefix(prefix)
	if records := h.side.records; records != nil {
		records.Save(onLinkRecord, prefix, nil)
	}
}

// keepPrefix replaces prefix with the stored one, or else stores it.
func (s *lanSide) keepPrefix(prefix *netip.Prefix, state *store.Dir, counters *stats.Set) (err error) {
	if s.records, err = state.LAN(counters, s.fault.log); err != nil {
		return err
	}
	found, err := s.records.Load(onLinkRecord, prefix)
	if !found {
		s.records.Save(onLinkRecord, prefix, nil)
	}
	return err
}

func (s *lanSide) run(ctx context.Context) {
	defer inBackground(s.runProxy)()
	s.router.Run(ctx)
	if s.records != nil {
		closeRecords(s.records, s.fault.log)
	}
}

func (s *lanSide) status() lan.Status {
	status := s.router.Status()
	faults := []string{s.fault.get(), s.proxyFault.get()}
	if s.records != nil {
		faults = append(faults, causeOf(s.records.Fault()))
	}
	status.Warnings = append(nonEmpty(faults...), status.Warnings...)
	status.Warnings = append(status.Warnings, s.directory.warnings()...)
	return status
}
