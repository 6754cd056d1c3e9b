// Package netdata keeps Thread's network data: the prefixes, routes and services that nodes register
// with the leader, and that the leader hands to every node (Thread 1.3, sections 5.13 to 5.18).
//
// Data is one version of it. A Manager holds the current version, edits it while its node leads, and
// keeps the node's own entries registered.
package netdata

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// MaxSize is the most bytes that network data may have.
const MaxSize = 254

// ThreadEnterprise is the enterprise number of the services that Thread itself defines.
const ThreadEnterprise = 44970

// Preference ranks the offers of several border routers, as in RFC 4191.
type Preference int8

// The preferences.
const (
	Low Preference = iota - 1
	Medium
	High
)

// PrefixFlags say how nodes use a prefix.
type PrefixFlags uint16

// The flags of a Border Router TLV's entry.
const (
	DomainPrefix PrefixFlags = 1 << (6 + iota)
	NDDNS
	OnMesh
	DefaultRoute
	Configure
	DHCP
	SLAAC
	Preferred
)

// Has reports whether all the wanted flags are set.
func (f PrefixFlags) Has(wanted PrefixFlags) bool { return f&wanted == wanted }

// RouteFlags qualify an external route.
type RouteFlags uint8

// NAT64 marks a prefix that IPv4 addresses are embedded in.
const NAT64 RouteFlags = 1 << 5

// Prefix is one border router's offer of a prefix for use within the mesh.
type Prefix struct {
	Prefix     netip.Prefix
	Flags      PrefixFlags
	Preference Preference
	// Stable entries are also given to the children that ask for no more than these.
	Stable bool
	RLOC16 uint16
	domain uint8
}

// Route is one border router's offer to reach a prefix outside the mesh.
type Route struct {
	Prefix     netip.Prefix
	Flags      RouteFlags
	Preference Preference
	Stable     bool
	RLOC16     uint16
	domain     uint8
}

// Service is one server's offer of a service. Data and ServerData hold bytes, not text.
type Service struct {
	// Enterprise and Data name the service.
	Enterprise uint32
	Data       string
	ServerData string
	Stable     bool
	RLOC16     uint16
	// ID is given by the leader.
	ID uint8
}

// ALOC16 returns the anycast locator at which the nearest server answers.
func (s Service) ALOC16() uint16 { return serviceALOC + uint16(s.ID) }

func (s Service) sameService(other Service) bool {
	return s.Enterprise == other.Enterprise && s.Data == other.Data
}

// Context is a 6LoWPAN compression context. Context 0, the mesh-local prefix, is never listed.
type Context struct {
	Prefix netip.Prefix
	ID     uint8
	// Compress is false while a context is being retired: it is then used only to decompress.
	Compress bool
	Stable   bool
}

// Entries are what servers register.
type Entries struct {
	Prefixes []Prefix
	Routes   []Route
	Services []Service
}

// Data is one version of the network data. It is never changed: a new version is a new Data.
type Data struct {
	Version, StableVersion uint8
	Entries
	Contexts []Context
	// Commissioning is the commissioner's dataset, as MeshCoP TLVs, or nil.
	Commissioning tlv.List

	full, stable []byte
}

// Bytes returns the value of a Network Data TLV: all of the data, or its stable subset.
func (d *Data) Bytes(stableOnly bool) []byte {
	if stableOnly {
		return d.stable
	}
	return d.full
}

// clone returns a copy to edit, without the encoded forms.
func (d *Data) clone() *Data {
	return &Data{
		Entries:       Entries{}.with(d.Entries),
		Contexts:      slices.Clone(d.Contexts),
		Commissioning: d.Commissioning,
	}
}

// servers lists the RLOC16s that have entries, in ascending order.
func (e Entries) servers() []uint16 {
	var list []uint16
	for _, p := range e.Prefixes {
		list = append(list, p.RLOC16)
	}
	for _, r := range e.Routes {
		list = append(list, r.RLOC16)
	}
	for _, s := range e.Services {
		list = append(list, s.RLOC16)
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// with returns a copy of the entries with those of more that it lacks.
func (e Entries) with(more Entries) Entries {
	return Entries{union(e.Prefixes, more.Prefixes), union(e.Routes, more.Routes), union(e.Services, more.Services)}
}

func union[T comparable](a, b []T) []T {
	all := slices.Clone(a)
	for _, entry := range b {
		if !slices.Contains(all, entry) {
			all = append(all, entry)
		}
	}
	return all
}

// without returns a copy without the entries of the servers that match.
func (e Entries) without(match func(rloc16 uint16) bool) Entries {
	return Entries{
		slices.DeleteFunc(slices.Clone(e.Prefixes), func(p Prefix) bool { return match(p.RLOC16) }),
		slices.DeleteFunc(slices.Clone(e.Routes), func(r Route) bool { return match(r.RLOC16) }),
		slices.DeleteFunc(slices.Clone(e.Services), func(s Service) bool { return match(s.RLOC16) }),
	}
}

// offeredBy returns a copy as one server would register it, without what the leader decides.
func (e Entries) offeredBy(rloc16 uint16) Entries {
	e = Entries{}.with(e)
	for i := range e.Prefixes {
		e.Prefixes[i].RLOC16, e.Prefixes[i].domain = rloc16, 0
	}
	for i := range e.Routes {
		e.Routes[i].RLOC16, e.Routes[i].domain = rloc16, 0
	}
	for i := range e.Services {
		e.Services[i].RLOC16, e.Services[i].ID = rloc16, 0
	}
	return e
}

// equal compares the entries in any order.
func (e Entries) equal(other Entries) bool {
	return sameSet(e.Prefixes, other.Prefixes) && sameSet(e.Routes, other.Routes) && sameSet(e.Services, other.Services)
}

func sameSet[T comparable](a, b []T) bool {
	return len(union(a, b)) == len(a) && len(union(b, a)) == len(b)
}
