package ncp

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/spinel"
)

func TestWhatCrossesTheBorder(t *testing.T) {
	const management = 61631
	b := leading(t)
	own, linkLocal := b.addressing.Addresses[0], b.addressing.Addresses[1]
	joined, other, mdns := netip.MustParseAddr("ff05::1"), netip.MustParseAddr("ff05::2:2"), netip.MustParseAddr("ff02::fb")
	b.SetHostGroups([]mesh.Pair{{Group: joined}})
	if b.loop.Advance(time.Second); len(b.dongle.lists[propGroups]) != 1 {
		t.Errorf("the dongle's groups are %q", b.dongle.lists[propGroups])
	}
	for name, c := range map[string]struct {
		packet  ip6.Packet
		in, out bool
	}{
		"LAN to node":         {udp(lanHost, lamp, 1, "a"), true, false},
		"host to node":        {udp(own, lamp, 1, "a"), true, false},
		"node to LAN":         {udp(lamp, lanHost, 1, "a"), false, true},
		"node to host":        {udp(lamp, own, 1, "a"), false, true},
		"node to node":        {udp(lamp, lamp.Next(), 1, "a"), false, false},
		"to the management":   {udp(lanHost, lamp, management, "a"), false, false},
		"to mesh-local":       {udp(own, dongleEID, 1, "a"), false, false},
		"from mesh-local":     {udp(dongleEID.Next(), own, 1, "a"), false, false},
		"the host's group":    {udp(own, joined, 1, "a"), true, false},
		"a joined group":      {udp(lamp, joined, 1, "a"), false, true},
		"another group":       {udp(lamp, other, 1, "a"), false, false},
		"the host's chatter":  {udp(linkLocal, mdns, 5353, "a"), false, false},
		"the LAN's multicast": {udp(lanHost, other, 1, "a"), false, false},
		"cut short":           {udp(lanHost, lamp, 1, "a")[:44], false, false},
	} {
		b.dongle.packets, b.delivered = nil, nil
		b.Send(c.packet)
		b.fromMesh(c.packet)
		b.loop.Advance(time.Second)
		has := func(list [][]byte) bool { return len(list) == 1 && bytes.Equal(list[0], c.packet) }
		if in, out := has(b.dongle.packets), has(b.delivered); in != c.in || out != c.out {
			t.Errorf("%s: into the mesh %t, out of it %t", name, in, out)
		}
	}
}

func TestFloodCostsOnlyItsDestination(t *testing.T) {
	b := leading(t)
	quiet := udp(lanHost, lamp.Next(), 1, "quiet")
	for i := range 200 {
		if b.Send(udp(lanHost, lamp, 1, "flood")); i == 100 {
			b.Send(quiet)
		}
	}
	if len(b.dongle.packets) != window {
		t.Errorf("%d packets are on the line at once", len(b.dongle.packets))
	}
	b.loop.Advance(time.Second)
	if len(b.dongle.packets) != window+maxWaiting || !slices.ContainsFunc(b.dongle.packets, func(p []byte) bool { return bytes.Equal(p, quiet) }) {
		t.Errorf("%d packets were sent, or the quiet one was not", len(b.dongle.packets))
	}
	b.wantCount("ncp_tx_queue_full", 201-window-maxWaiting)

	b.dongle.refuses[propPackets] = spinel.StatusNoMemory
	b.Send(quiet)
	b.loop.Advance(time.Second)
	b.wantCount("ncp_tx_refused", 1)
	b.wantCount("ncp_faults", 0)
}

func TestDNSEndsHere(t *testing.T) {
	b := leading(t)
	var asked []string
	b.CarryDNS(53535, func(d mesh.Datagram) {
		asked = append(asked, string(d.Payload))
		b.SendDNS(mesh.Datagram{From: d.To, To: d.From, Payload: []byte("answer")})
	})
	damaged := udp(lamp, dongleEID, 53, "damaged")
	damaged[len(damaged)-1]++
	for _, p := range []ip6.Packet{udp(dongleEID.Next(), dongleEID, 53535, "srp"), udp(lanHost, dongleEID, 53, "stranger"), damaged} {
		b.fromMesh(p)
	}
	if !slices.Equal(asked, []string{"srp"}) || len(b.delivered) > 0 || len(b.dongle.packets) != 1 {
		t.Fatalf("asked %q; %d packets to the host and %d to the mesh", asked, len(b.delivered), len(b.dongle.packets))
	}
	if p := ip6.Packet(b.dongle.packets[0]); p.Src() != dongleEID || p.Dst() != dongleEID.Next() || !p.ChecksumOK(p.Upper()) {
		t.Errorf("the answer is %x", []byte(p))
	}
}

// Whatever the firmware says of one property, asked or not, the node is back once it stops.
func FuzzFirmware(f *testing.F) {
	f.Add(uint16(propPackets), appendData(nil, udp(lamp, dongleEID, 53, "a")))
	f.Add(uint16(propPrefixes), appendData(nil, append(make([]byte, 16), 200, 1, 0xff, 0, 0, 0)))
	f.Add(uint16(propNeighbors), []byte{3, 0, 1})
	f.Add(uint16(propRole), []byte{200})
	f.Add(uint16(propAddresses), []byte{0xff})
	f.Fuzz(func(t *testing.T, number uint16, value []byte) {
		b, p := leading(t), spinel.Property(number)
		b.CarryDNS(53535, func(mesh.Datagram) {})
		before := b.dongle.values[p]
		b.dongle.values[p] = value
		if p == propInterfaceUp || p == propStackUp || p == propEditingBorder || p == propEditingServer {
			b.dongle.values[p] = append(value, 0) // the fake reads these itself
		}
		b.dongle.tell(p, value)
		b.loop.Advance(lookInterval + time.Second)
		b.Status()
		b.dongle.values[p] = before
		b.loop.Advance(lookInterval + time.Second)
		if b.attach(); b.Status().State != "leader" {
			t.Errorf("%s: %+v", b.Status().State, b.Radio())
		}
	})
}
