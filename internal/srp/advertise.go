package srp

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
)

// SetMeshLocal names the prefix whose addresses are kept off the LAN.
func (s *Server) SetMeshLocal(prefix netip.Prefix) {
	if prefix == s.meshLocal {
		return
	}
	s.meshLocal = prefix
	for _, h := range s.sortedHosts() {
		s.publish(h.name)
	}
	s.saveSoon()
}

func (s *Server) hostRecords(name string, addresses []netip.Addr) []dns.RR {
	return dnsmsg.AddressRecords(name, slices.DeleteFunc(slices.Clone(addresses), s.meshLocal.Contains))
}

// publish makes the LAN see a name as the table has it.
func (s *Server) publish(name string) {
	key := dnsmsg.Key(name)
	var records []dns.RR
	if h := s.hosts[key]; h != nil && h.active() {
		records = s.hostRecords(h.name, h.addresses)
	} else if v := s.services[key]; v != nil && v.active() {
		records = v.Records()
	} else {
		if c := s.claims[key]; c != nil {
			c.Release()
			delete(s.claims, key)
			s.advanceSoon() // an update may have been waiting for it
		}
		return
	}
	// If another mesh has the name, the device is told so when it next renews.
	if c, err := s.claim(name); err == nil {
		c.Set(records)
	}
}

func (s *Server) claim(name string) (c *mdns.Claim, err error) {
	key := dnsmsg.Key(name)
	if c = s.claims[key]; c == nil {
		if c, err = s.config.MDNS.Claim(name, s.advanceSoon); err == nil {
			s.claims[key] = c
		}
	}
	return c, err
}

// propose probes for the names of a transaction that are not yet held.
func (s *Server) propose(t *transaction) (settled bool, bad *refusal) {
	if t.lease == 0 {
		return true, nil
	}
	again := t.probing
	settled, t.probing = true, true
	try := func(name string, records func() []dns.RR) {
		known := s.claims[dnsmsg.Key(name)] != nil
		c, err := s.claim(name)
		switch {
		case errors.Is(err, mdns.ErrFull):
			bad = refuse(dns.RcodeServerFailure, "%s: %v", name, err)
			return
		case err != nil:
			bad = refuse(dns.RcodeYXDomain, "%s: %v", name, err)
			return
		case c.State() == mdns.Lost && again:
			bad = refuse(dns.RcodeYXDomain, "a host on the LAN has the name %s", name)
		case c.State() == mdns.Lost:
			c.Set(records())
			c.Probe()
		case !known || c.State() == mdns.Probing && !again:
			c.Set(records())
		}
		settled = settled && c.State() == mdns.Held
	}
	s.config.Cede(t.host, t.addresses)
	try(t.host, func() []dns.RR { return s.hostRecords(t.host, t.addresses) })
	for _, added := range t.added {
		try(added.Name, added.Records)
	}
	return settled, bad
}

// Lookup returns registered records in the local domain, mesh-local addresses included. It is certain
// if the name is that of a host or service here. Of the pointers from a name it returns at most limit.
func (s *Server) Lookup(name string, kind uint16, limit int) (records []dns.RR, certain bool) {
	key := dnsmsg.Key(name)
	keep := func(all []dns.RR, lease term) {
		left := uint32(max(lease.end()-s.config.Loop.Now(), 0) / time.Second)
		for _, rr := range all {
			if header := rr.Header(); dnsmsg.Matches(rr, kind) && strings.EqualFold(header.Name, name) {
				header.Ttl = min(dnsmsg.HostTTL, left)
				records = append(records, rr)
			}
		}
	}
	if h := s.hosts[key]; h != nil && h.active() {
		keep(dnsmsg.AddressRecords(h.name, h.addresses), h.term)
		return records, true
	}
	if v := s.services[key]; v != nil && v.active() {
		keep(v.Records(), v.term)
		return records, true
	}
	if kind != dns.TypePTR && kind != dns.TypeANY {
		return nil, false
	}
	listed := map[string]bool{} // the types, for a query that asks for those
	for _, h := range s.sortedHosts() {
		for _, v := range h.services {
			if !v.active() || len(records) >= limit {
				continue
			}
			serviceType := dnsmsg.Key(dnsmsg.Parent(v.Name))
			if key == dnsmsg.ServiceTypes && !listed[serviceType] || strings.HasSuffix(key, serviceType) {
				listed[serviceType] = true
				keep(v.Records(), v.term)
			}
		}
	}
	return records, false
}

// Host is a device whose lease runs. Its names are in the local domain.
type Host struct {
	Name      string
	Addresses []netip.Addr
	Services  []dnsmsg.Instance
	// Age is the time since its last update, or since the start.
	Age time.Duration
	// Lost are those of its names that another host on the LAN has.
	Lost []string
}

// Hosts lists the registered devices by name. The caller must not change what their fields refer to.
func (s *Server) Hosts() (hosts []Host) {
	for _, h := range s.sortedHosts() {
		if !h.active() {
			continue
		}
		shown := Host{Name: h.name, Addresses: h.addresses, Age: s.config.Loop.Now() - h.since}
		check := func(name string) {
			if c := s.claims[dnsmsg.Key(name)]; c == nil || c.State() == mdns.Lost {
				shown.Lost = append(shown.Lost, name)
			}
		}
		check(h.name)
		for _, v := range h.services {
			if v.active() {
				shown.Services = append(shown.Services, v.Instance)
				check(v.Name)
			}
		}
		hosts = append(hosts, shown)
	}
	return hosts
}
