package srp

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/loop"
)

const (
	recordName = "srp"
	// saveGap gathers a burst of registrations into few writes.
	saveGap = 500 * time.Millisecond

	// These ports lie above Linux's ephemeral ones, and 6LoWPAN compresses them to a byte.
	firstPort, ports = 0xf000, 0xa0
)

// storedTable has no dates, as the clock may jump, and renewals are never written. So after a start
// each lease runs anew in full. Names and texts have the escapes of RFC 1035, section 5.1.
type storedTable struct {
	Port      uint16       `json:"port"`
	MeshLocal netip.Prefix `json:"mesh_local,omitzero"`
	Hosts     []storedHost `json:"hosts,omitempty"`
}

type storedTerm struct {
	Lease uint32 `json:"lease_s,omitempty"`
	// KeyLease is, for a name that is only reserved, what was left of it.
	KeyLease uint32 `json:"key_lease_s"`
}

type storedHost struct {
	Name string `json:"name"`
	Key  string `json:"key"`
	storedTerm
	Addresses []netip.Addr    `json:"addresses,omitempty"`
	Services  []storedService `json:"services,omitempty"`
}

type storedService struct {
	Name string `json:"name"`
	storedTerm
	Port     uint16   `json:"port,omitempty"`
	Priority uint16   `json:"priority,omitempty"`
	Weight   uint16   `json:"weight,omitempty"`
	TXT      []string `json:"txt,omitempty"`
	Subtypes []string `json:"subtypes,omitempty"`
}

type disk struct {
	// version counts the changes, and durable is the latest that the disk has.
	version, durable uint64
	timer            *loop.Timer
	pace             *loop.Limiter
}

// OtherPort returns a random port for the stored table that is not the given one.
func OtherPort(old uint16) uint16 {
	for {
		if port := uint16(firstPort + rand.IntN(ports)); port != old {
			return port
		}
	}
}

func (s *Server) load() error {
	l := s.config.Loop
	var table storedTable
	if _, err := s.config.Store.Load(recordName, &table); err != nil {
		return err
	}
	s.disk = disk{timer: l.NewTimer(s.save), pace: l.NewLimiter(saveGap, 1)}
	if s.port, s.meshLocal = table.Port, table.MeshLocal; s.port == 0 {
		s.port = uint16(firstPort + l.Rand().IntN(ports))
	}
	for _, stored := range table.Hosts {
		h := s.addHost(stored.Name, stored.Key)
		h.term, h.addresses = term{stored.Lease, stored.KeyLease, l.Now()}, stored.Addresses
		s.publish(h.name)
		for _, v := range stored.Services {
			s.addService(&service{host: h, term: term{v.Lease, v.KeyLease, l.Now()}, Instance: dnsmsg.Instance{
				Name: v.Name, Host: h.name, Port: v.Port, Priority: v.Priority, Weight: v.Weight, TXT: v.TXT, Subtypes: v.Subtypes,
			}})
			s.publish(v.Name)
		}
		s.settle(h)
	}
	return nil
}

func (s *Server) storedTerm(t term) storedTerm {
	if t.active() {
		return storedTerm{Lease: t.lease, KeyLease: t.keyLease}
	}
	return storedTerm{KeyLease: uint32(max(t.keyEnd()-s.config.Loop.Now(), 0) / time.Second)}
}

func (s *Server) stored(h *host) storedHost {
	stored := storedHost{Name: h.name, Key: h.key, storedTerm: s.storedTerm(h.term), Addresses: h.addresses}
	for _, v := range h.services {
		stored.Services = append(stored.Services, storedService{
			Name: v.Name, storedTerm: s.storedTerm(v.term),
			Port: v.Port, Priority: v.Priority, Weight: v.Weight, TXT: v.TXT, Subtypes: v.Subtypes,
		})
	}
	return stored
}

func (s *Server) changed() {
	s.saveSoon()
	s.config.Changed()
}

func (s *Server) saveSoon() {
	s.disk.version++
	s.disk.timer.Within(s.disk.pace.Wait())
}

func (s *Server) save() {
	s.disk.timer.Stop()
	s.disk.pace.Allow()
	table, version := storedTable{Port: s.port, MeshLocal: s.meshLocal}, s.disk.version
	for _, h := range s.sortedHosts() {
		table.Hosts = append(table.Hosts, s.stored(h))
	}
	s.config.Store.Save(recordName, table, func() {
		s.disk.durable = max(s.disk.durable, version)
		s.advanceSoon()
	})
}

// Stop saves what is left of each reservation. The caller closes the loop. It also withdraws the names.
func (s *Server) Stop() {
	if len(s.hosts) > 0 || s.disk.timer.Running() {
		s.save()
	}
	for _, c := range s.claims {
		c.Release()
	}
	clear(s.claims)
}
