package discovery

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/srp/srptest"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

func addresses(texts ...string) (list []netip.Addr) {
	for _, text := range texts {
		list = append(list, netip.MustParseAddr(text))
	}
	return list
}

func TestNamesFollowTheMesh(t *testing.T) {
	l, log := loop.NewVirtual(1), slog.New(slog.DiscardHandler)
	s := newService(l, &stats.Set{}, log)
	n, err := s.Add(NetworkConfig{Names: map[string]string{"pump": "0200000000000002", "valve": "fd00:1::9"}, Stats: &stats.Set{}, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	nodes := []mesh.Node{
		{ID: "02:00:00:00:00:00:00:01", Addresses: addresses("fe80::1", "fd00:dead::1", "fd00:1::1")},
		{ID: "02:00:00:00:00:00:00:02", Addresses: addresses("fd00:1::2")},
		{ID: "fd00:1::3", Addresses: addresses("fd00:1::3")},
		{ID: "0x0004", Addresses: addresses("fd00:1::4")},
		{ID: "02:00:00:00:00:00:00:05", Addresses: addresses("fe80::5")},
	}
	expect := func(wantNames string, want map[string]string) {
		t.Helper()
		l.Advance(5 * time.Second)
		n.apply(Description{Nodes: nodes, Routed: []netip.Prefix{netip.MustParsePrefix("fd00:1::/64")}})
		l.Advance(5 * time.Second)
		var names [][]string
		for _, node := range n.Annotate(slices.Clone(nodes)) {
			names = append(names, node.Names)
		}
		if fmt.Sprint(names) != wantNames {
			t.Errorf("the names are %v", names)
		}
		for name, address := range want {
			got := ""
			records, _ := s.engine.Lookup(name+".local.", dns.TypeAAAA)
			for _, rr := range records {
				a, _ := dnsmsg.Address(rr)
				got += a.String()
			}
			if got != address {
				t.Errorf("%s has %q, want %q", name, got, address)
			}
		}
	}
	expect("[[node-0200000000000001.local] [pump.local] [node-0000000000000003.local] [node-0004.local] []]",
		map[string]string{"node-0200000000000001": "fd00:1::1", "pump": "fd00:1::2", "valve": "fd00:1::9", "node-0200000000000002": ""})

	// A node may register its own configured name, but not another's.
	var verdicts []int
	for i, host := range []string{"valve", "pump"} {
		update := srptest.NewClient(host, nodes[1].Addresses...).Update(uint16(i))
		n.server.Receive(netip.AddrPortFrom(nodes[1].Addresses[0], 1), update, func(reply []byte) { verdicts = append(verdicts, int(reply[3]&0xf)) })
	}
	nodes = nodes[1:2]
	expect("[[pump.local]]", map[string]string{"node-0200000000000001": "", "pump": "fd00:1::2", "valve": "fd00:1::9"})
	if !slices.Equal(verdicts, []int{dns.RcodeYXDomain, dns.RcodeSuccess}) {
		t.Errorf("the verdicts are %v", verdicts)
	}
}
