package netdata

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// A server registers its entries with SVR_DATA.ntf (section 5.15.6.1).
const (
	serverDataPath = "a/sd"
	tmfPort        = 61631
	tlvRLOC16      = 2 // a server whose entries are to go
	tlvNetworkData = 10
)

const (
	// contextReuseDelay is how long an unused context can still be decompressed, as in OpenThread.
	contextReuseDelay = 5 * time.Minute
	// versionLeap puts a restarted leader's versions ahead of any that its source of data had missed.
	versionLeap = 16
)

var (
	errNotLeader = errors.New("only the leader changes the network data")
	errFull      = errors.New("the network data is full")
)

func (m *Manager) serveRegistration(r *coap.Request) {
	if m.role != leading {
		return
	}
	from := r.From.Addr().As16()
	sender, tlvs := binary.BigEndian.Uint16(from[14:]), tlv.List(r.Payload)
	value, hasData := tlvs.Find(tlvNetworkData)
	offered, err := Parse(value)
	if err != nil || !tlvs.Valid() {
		m.count.malformed.Inc()
		r.Respond(coap.BadRequest, nil)
		return
	}
	foreign := slices.ContainsFunc(offered.servers(), func(server uint16) bool { return server != sender })
	if foreign || r.From.Addr() != m.config.Locator(sender) || !m.config.HasRouter(routerID(sender)) {
		m.count.refused.Inc()
		r.Respond(coap.BadRequest, nil)
		return
	}
	gone, hasGone := tlvs.U16(tlvRLOC16)
	hasGone = hasGone && gone != m.rloc16 // the sender's former RLOC16 may be the leader's by now
	d := m.data.clone()
	d.Entries = d.without(func(server uint16) bool { return hasGone && server == gone || hasData && server == sender })
	m.register(d, offered.Entries)
	// The answer goes first, so that the flood of the new data does not hold it up.
	r.Respond(coap.Changed, nil)
	m.commit(d, m.data)
}

// register adds each entry that there is room for. Entries that the current data has go first, so a
// server cannot lose one by asking for more.
func (m *Manager) register(d *Data, offered Entries) {
	fitted := true
	try := func(add func(*Data) bool) {
		if trial := d.clone(); add(trial) && len(trial.encode()) <= MaxSize {
			*d = *trial
		} else {
			fitted = false
		}
	}
	for i, s := range offered.Services {
		offered.Services[i].ID = m.data.serviceID(s)
	}
	offered = Entries{}.with(offered)
	for _, known := range [...]bool{true, false} {
		for _, p := range offered.Prefixes {
			if slices.Contains(m.data.Prefixes, p) == known {
				try(func(d *Data) bool {
					d.Prefixes = append(d.Prefixes, p)
					return d.addContext(p.Prefix)
				})
			}
		}
		for _, r := range offered.Routes {
			if slices.Contains(m.data.Routes, r) == known {
				try(func(d *Data) bool {
					d.Routes = append(d.Routes, r)
					return true
				})
			}
		}
		for _, s := range offered.Services {
			if slices.Contains(m.data.Services, s) == known {
				try(func(d *Data) bool { return d.addService(s) })
			}
		}
	}
	if !fitted {
		m.count.full.Inc()
		m.config.Log.Warn("the Thread network data has no room for a prefix, route or service")
	}
}

// addContext gives a prefix the lowest free context ID, unless it has one.
func (d *Data) addContext(prefix netip.Prefix) bool {
	for id := uint8(1); id <= idMask && d.contextFor(prefix) < 0; id++ {
		if d.contextByID(id) < 0 {
			d.Contexts = append(d.Contexts, Context{Prefix: prefix, ID: id})
		}
	}
	return d.contextFor(prefix) >= 0
}

// serviceID returns the ID that a service has, or else 0.
func (d *Data) serviceID(s Service) uint8 {
	if i := slices.IndexFunc(d.Services, s.sameService); i >= 0 {
		return d.Services[i].ID
	}
	return 0
}

// addService keeps the ID of s if it can, and else takes the next free one.
func (d *Data) addService(s Service) bool {
	for range idMask + 1 {
		if !slices.ContainsFunc(d.Services, func(other Service) bool { return (other.ID == s.ID) != other.sameService(s) }) {
			d.Services = append(d.Services, s)
			return true
		}
		s.ID = (s.ID + 1) & idMask
	}
	return false
}

// tendContexts marks the contexts that are in use, and retires the others in two steps (section 5.15.7).
func (m *Manager) tendContexts(d *Data) {
	for _, prefix := range m.compress {
		if trial := d.clone(); trial.addContext(prefix) && len(trial.encode()) <= MaxSize-compressReserve {
			d.Contexts = trial.Contexts
		}
	}
	now := m.config.Loop.Now()
	m.retireTimer.Stop()
	var kept []Context
	for _, c := range d.Contexts {
		c.Compress = slices.Contains(m.compress, c.Prefix)
		c.Stable = c.Stable || c.Compress
		for _, p := range d.Prefixes {
			if p.Prefix == c.Prefix {
				c.Compress, c.Stable = true, c.Stable || p.Stable
			}
		}
		due := &m.retirement[c.ID]
		switch {
		case c.Compress:
			*due = 0
		case *due == 0:
			*due = now + contextReuseDelay
		case *due <= now:
			*due = 0
			continue
		}
		if *due != 0 {
			m.retireTimer.Within(*due - now)
		}
		kept = append(kept, c)
	}
	d.Contexts = kept
}

// commit makes the edited data the version after old, if it differs.
func (m *Manager) commit(edited, old *Data) {
	m.tendContexts(edited)
	d, err := Parse(edited.encode())
	if err != nil {
		m.config.Log.Error("the leader made network data that it cannot read", "cause", err)
		return
	}
	d.Version, d.StableVersion = old.Version, old.StableVersion
	if !bytes.Equal(d.full, old.full) {
		d.Version++
	}
	if !bytes.Equal(d.stable, old.stable) {
		d.StableVersion++
	}
	m.install(d)
}

func (m *Manager) restore(d *Data) {
	m.role = leading
	edited := d.clone()
	edited.Entries = d.without(func(server uint16) bool { return !m.config.HasRouter(routerID(server)) })
	m.checkSoon()
	m.commit(edited, &Data{Version: d.Version + versionLeap, StableVersion: d.StableVersion + versionLeap})
}

func (m *Manager) refresh() {
	if m.role == leading {
		m.commit(m.data.clone(), m.data)
	}
}

// RemoveRouter removes the entries of a router and its children, when the leader releases its ID.
func (m *Manager) RemoveRouter(id uint8) {
	if m.role == leading {
		d := m.data.clone()
		d.Entries = d.without(func(server uint16) bool { return routerID(server) == id })
		m.commit(d, m.data)
	}
}

// SetCommissioning makes the leader replace the commissioner's dataset.
func (m *Manager) SetCommissioning(tlvs tlv.List) error {
	if m.role != leading {
		return errNotLeader
	}
	d := m.data.clone()
	d.Commissioning = tlvs
	if len(d.encode()) > MaxSize {
		m.count.full.Inc()
		return errFull
	}
	m.commit(d, m.data)
	return nil
}

// Bump makes the leader raise both versions, which is how nodes learn of a new operational dataset.
func (m *Manager) Bump() {
	if m.role == leading {
		d := *m.data
		d.Version++
		d.StableVersion++
		m.install(&d)
	}
}

// compressReserve is the room that a mere compression context leaves for entries that matter more.
const compressReserve = 64

// Compress names prefixes outside the mesh that get a context whenever this node leads. Only a leader
// can do that without declaring them prefixes of the mesh.
func (m *Manager) Compress(prefixes []netip.Prefix) {
	if !slices.Equal(prefixes, m.compress) {
		m.compress = slices.Clone(prefixes)
		m.retireTimer.Reset(0)
	}
}
