package srp

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/loop"
)

// These include the names that are only reserved.
const (
	maxHosts    = 2048
	maxServices = 4096
)

// term is the time for which a name is registered, and after that reserved for its key.
type term struct {
	// lease and keyLease are seconds from since. A name that is only reserved has a lease of zero.
	lease, keyLease uint32
	since           time.Duration
}

func (t term) active() bool { return t.lease > 0 }

// end returns when the name is no longer what it is now.
func (t term) end() time.Duration {
	if t.active() {
		return t.since + time.Duration(t.lease)*time.Second
	}
	return t.keyEnd()
}

func (t term) keyEnd() time.Duration { return t.since + time.Duration(t.keyLease)*time.Second }

type host struct {
	term
	name, key string
	addresses []netip.Addr
	services  []*service
	timer     *loop.Timer
}

type service struct {
	term
	dnsmsg.Instance
	host *host
}

// reserve leaves nothing of the service but its name.
func (v *service) reserve() { v.lease, v.Instance = 0, dnsmsg.Instance{Name: v.Name} }

// admit checks that the update's names are its own (RFC 9665, section 3.3.3), and that they have room.
func (s *Server) admit(u *update) *refusal {
	h := s.hosts[dnsmsg.Key(u.host)]
	if h != nil && h.key != u.key {
		return refuse(dns.RcodeYXDomain, "%s belongs to another key", u.host)
	}
	for _, name := range u.names() {
		if v := s.services[dnsmsg.Key(name)]; v != nil && v.host.key != u.key {
			return refuse(dns.RcodeYXDomain, "%s belongs to another key", name)
		}
	}
	if h == nil && u.keyLease > 0 && len(s.hosts) >= maxHosts && !s.evictHost() {
		return refuse(dns.RcodeServerFailure, "there are %d hosts already", maxHosts)
	}
	for u.lease > 0 && len(s.services)+s.newServices(u) > maxServices {
		if !s.evictService() {
			return refuse(dns.RcodeServerFailure, "there is room for only %d services", maxServices)
		}
	}
	return nil
}

func (s *Server) newServices(u *update) (count int) {
	for _, added := range u.added {
		if s.services[dnsmsg.Key(added.Name)] == nil {
			count++
		}
	}
	return count
}

// firstToEnd returns the key of the reservation that would end first.
func firstToEnd[T interface {
	active() bool
	end() time.Duration
}](table map[string]T) (first string) {
	for key, entry := range table {
		if !entry.active() && (first == "" || entry.end() < table[first].end() || entry.end() == table[first].end() && key < first) {
			first = key
		}
	}
	return first
}

func (s *Server) evictHost() bool {
	h := s.hosts[firstToEnd(s.hosts)]
	if h != nil {
		s.count.evicted.Inc()
		s.removeHost(h)
	}
	return h != nil
}

func (s *Server) evictService() bool {
	v := s.services[firstToEnd(s.services)]
	if v != nil {
		s.count.evicted.Inc()
		s.removeService(v)
	}
	return v != nil
}

func (s *Server) addHost(name, key string) *host {
	h := &host{name: name, key: key}
	h.timer = s.config.Loop.NewTimer(func() { s.expire(h) })
	s.hosts[dnsmsg.Key(name)] = h
	return h
}

func (s *Server) addService(v *service) {
	s.services[dnsmsg.Key(v.Name)], v.host.services = v, append(v.host.services, v)
}

func (s *Server) removeHost(h *host) {
	for _, v := range slices.Clone(h.services) {
		s.removeService(v)
	}
	h.timer.Stop()
	delete(s.hosts, dnsmsg.Key(h.name))
	s.publish(h.name)
}

func (s *Server) removeService(v *service) {
	v.host.services = slices.DeleteFunc(v.host.services, func(other *service) bool { return other == v })
	delete(s.services, dnsmsg.Key(v.Name))
	s.publish(v.Name)
}

// commit puts an update into the table. One that only renews leases writes nothing to the disk.
func (s *Server) commit(u *update) {
	granted := term{lease: u.lease, keyLease: u.keyLease, since: s.config.Loop.Now()}
	h := s.hosts[dnsmsg.Key(u.host)]
	if h == nil && u.keyLease == 0 {
		return
	} else if h == nil {
		h = s.addHost(u.host, u.key)
	}
	before := s.stored(h)
	h.term, h.addresses = granted, u.addresses
	for _, added := range u.added {
		if !granted.active() {
			break
		}
		v := s.services[dnsmsg.Key(added.Name)]
		if v == nil {
			v = &service{Instance: added, host: h}
			s.addService(v)
		} else if v.host != h { // the device has renamed itself
			v.host.services = slices.DeleteFunc(v.host.services, func(other *service) bool { return other == v })
			v.host = h
			s.addService(v)
		}
		v.term, v.Instance = granted, added
	}
	for _, name := range u.removed {
		if v := s.services[dnsmsg.Key(name)]; v != nil {
			if v.active() {
				s.changed() // it may be another host's of the same key
			}
			v.term = granted
			v.reserve()
			s.settle(v.host)
		}
	}
	if !granted.active() {
		for _, v := range h.services {
			v.term = granted
			v.reserve()
		}
	}
	if s.settle(h); s.hosts[dnsmsg.Key(u.host)] == nil || !reflect.DeepEqual(before, s.stored(h)) {
		s.changed()
	}
}

func (s *Server) expire(h *host) {
	now := s.config.Loop.Now()
	if h.active() && h.end() <= now {
		s.count.expired.Inc()
		s.config.Log.Info("a host's registration has expired", "name", h.name)
		h.lease = 0
	}
	for _, v := range h.services {
		if v.active() && (v.end() <= now || !h.active()) {
			s.count.expired.Inc()
			v.reserve()
		}
	}
	s.settle(h)
	s.changed()
}

// settle takes away what has ended, and sets the timer for what ends next.
func (s *Server) settle(h *host) {
	now := s.config.Loop.Now()
	if !h.active() && h.end() <= now {
		s.removeHost(h)
		return
	}
	if !h.active() {
		h.addresses = nil
		s.publish(h.name)
	}
	next := h.end()
	for _, v := range slices.Clone(h.services) {
		switch {
		case v.active():
		case v.end() <= now:
			s.removeService(v)
			continue
		default:
			s.publish(v.Name)
		}
		next = min(next, v.end())
	}
	h.timer.Reset(next - now)
}

func (s *Server) sortedHosts() (hosts []*host) {
	for _, key := range slices.Sorted(maps.Keys(s.hosts)) {
		hosts = append(hosts, s.hosts[key])
	}
	return hosts
}
