package discovery

import (
	"encoding/hex"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/srp"
)

// defaultPrefix keeps a default name apart from the one that a Matter device registers, here or with
// another border router: that is its bare hardware address.
const defaultPrefix = "node-"

// names gives each node of one mesh its name.
type names struct {
	engine *mdns.Engine
	log    *slog.Logger
	// configured maps a name to a hardware address in plain hex, or to an IPv6 address.
	configured map[string]string
	// given are by the label that was wanted.
	given map[string]*givenName
}

type givenName struct {
	alias
	node      string
	addresses []netip.Addr
}

// hardwareOf returns a node's ID in plain hex, or "" for a node that is known only by an IPv6 address.
func hardwareOf(id string) string {
	digits := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(id), "0x"), ":", "")
	if _, err := hex.DecodeString(digits); err != nil || strings.Contains(id, "::") || len(digits) > 16 {
		return ""
	}
	return digits
}

func (t *names) mayGive(key string) bool {
	label, _ := dnsmsg.Within(key, dnsmsg.Local)
	return strings.HasPrefix(label, defaultPrefix) || t.configured[label] != ""
}

// wanted returns the labels that the nodes are to have.
func (t *names) wanted(nodes []mesh.Node, routed []netip.Prefix) map[string]givenName {
	wanted, labelsOf := map[string]givenName{}, map[string][]string{}
	for label, target := range t.configured {
		labelsOf[target] = append(labelsOf[target], label)
		if address, err := netip.ParseAddr(target); err == nil {
			wanted[label] = givenName{addresses: []netip.Addr{address}} // even if the node is not listed
		}
	}
	for _, node := range nodes {
		addresses := slices.DeleteFunc(slices.Clone(node.Addresses), func(a netip.Addr) bool {
			return !slices.ContainsFunc(routed, func(p netip.Prefix) bool { return p.Contains(a) })
		})
		if len(addresses) == 0 || strings.Contains(node.ID, "/") { // a subnet behind a node is no host
			continue
		}
		hardware := hardwareOf(node.ID)
		labels := slices.Clone(labelsOf[hardware])
		for _, a := range addresses {
			labels = append(labels, labelsOf[a.String()]...)
		}
		if hardware == "" {
			hardware = hex.EncodeToString(addresses[0].AsSlice()[8:])
		}
		if len(labels) == 0 {
			labels = []string{defaultPrefix + hardware}
		}
		for _, label := range labels {
			wanted[label] = givenName{node: node.ID, addresses: addresses}
		}
	}
	return wanted
}

// update leaves a name to SRP if the node has registered that very name.
func (t *names) update(nodes []mesh.Node, routed []netip.Prefix, registered []srp.Host) {
	wanted := t.wanted(nodes, routed)
	for _, h := range registered {
		if label, _ := dnsmsg.Within(dnsmsg.Key(h.Name), dnsmsg.Local); overlap(wanted[label].addresses, h.Addresses) {
			delete(wanted, label)
		}
	}
	for _, label := range slices.Sorted(maps.Keys(t.given)) {
		if _, stays := wanted[label]; !stays {
			t.given[label].release()
			delete(t.given, label)
		}
	}
	for _, label := range slices.Sorted(maps.Keys(wanted)) {
		g, want := t.given[label], wanted[label]
		if g == nil {
			g = &givenName{alias: alias{engine: t.engine, log: t.log, candidate: hostCandidates(label)}}
			t.given[label] = g
		}
		if g.node = want.node; g.claim == nil || !slices.Equal(g.addresses, want.addresses) {
			g.addresses = want.addresses
			g.set(g.hostRecords)
		}
	}
}

func (g *givenName) hostRecords(name string) []dns.RR {
	records := dnsmsg.AddressRecords(name, g.addresses)
	for _, a := range g.addresses {
		reverse, _ := dns.ReverseAddr(a.String()) // it is an address
		records = append(records, &dns.PTR{Hdr: dnsmsg.Header(reverse, dns.TypePTR, dnsmsg.HostTTL), Ptr: name})
	}
	return records
}

// cede releases a name to the node that has it, and now registers it.
func (t *names) cede(name string, addresses []netip.Addr) {
	label, _ := dnsmsg.Within(dnsmsg.Key(name), dnsmsg.Local)
	if g := t.given[label]; g != nil && overlap(g.addresses, addresses) {
		g.release()
		delete(t.given, label)
	}
}

func overlap(a, b []netip.Addr) bool {
	return slices.ContainsFunc(a, func(address netip.Addr) bool { return slices.Contains(b, address) })
}
