package scan

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

const (
	commandBeaconRequest = 7       // IEEE 802.15.4-2015, section 7.5.8
	associationPermit    = 1 << 15 // in the superframe specification
	// The first byte of a beacon's payload.
	protocolZigbee, protocolThread = 0, 3

	// Discovery is the one part of Thread's MLE without security. Its one TLV holds MeshCoP TLVs.
	mlePort                             = 19788
	mleUnsecured                        = 255
	discoveryRequest, discoveryResponse = 16, 17
	tlvDiscovery                        = 26
	tlvExtPAN, tlvName, tlvSteering     = 2, 3, 8
	tlvDiscoveryRequest                 = 128
	threadVersion                       = 4 // 1.3

	udpHeaderLen, extPANSize, maxName = 8, 8, 16
)

var allRouters = netip.MustParseAddr("ff02::2")

func beaconRequestFrame(seq uint8) []byte {
	f := mac.Frame{
		Type: mac.TypeCommand, Seq: seq, DstPAN: mac.BroadcastPAN, Dst: mac.BroadcastAddr.Addr(),
		Payload: []byte{commandBeaconRequest},
	}
	return f.Append(nil)
}

// discoveryRequestFrame asks every Thread router for its network's name. They answer to pan.
func discoveryRequestFrame(seq uint8, pan mac.PANID, from mac.ExtAddr) []byte {
	message := []byte{mleUnsecured, discoveryRequest, tlvDiscovery, 4, tlvDiscoveryRequest, 2, threadVersion << 4, 0}
	packet := ip6.Append(nil, sixlowpan.LinkLocal(from), allRouters, ip6.ProtoUDP, 255)
	for _, word := range []int{mlePort, mlePort, udpHeaderLen + len(message), 0} {
		packet = binary.BigEndian.AppendUint16(packet, uint16(word))
	}
	udp := ip6.Finish(append(packet, message...))[ip6.HeaderLen:]
	// RFC 6282: all but the group's last byte is elided, and so is the length of the UDP header.
	compressed := []byte{0x7f, 0x3b, 0x02, 0xf0}
	f := mac.Frame{
		Type: mac.TypeData, Version: mac.Version2006, Seq: seq,
		DstPAN: mac.BroadcastPAN, Dst: mac.BroadcastAddr.Addr(), SrcPAN: pan, Src: from.Addr(),
		Payload: slices.Concat(compressed, udp[:4], udp[6:]),
	}
	return f.Append(nil)
}

// parseAnswer reports false for a frame that is neither a beacon nor a Discovery Response.
func parseAnswer(frame []byte, decoder *sixlowpan.Decoder) (answer, bool) {
	var f mac.Frame
	if f.Parse(frame) != nil {
		return answer{}, false
	}
	a := answer{kind: kindUnknown, pan: f.SrcPAN, device: f.Src}
	plain := f.Security.Level == 0
	switch {
	case f.Type == mac.TypeBeacon:
		if plain && f.Version != mac.Version2015 {
			a.readBeacon(f.Payload)
		}
		return a, true
	case f.Type == mac.TypeData && plain:
		ok := a.readDiscovery(decoder.Decode(f.Payload, f.Src, f.Dst, f.Src))
		return a, ok
	}
	return answer{}, false
}

// readBeacon follows IEEE 802.15.4-2015, section 7.3.1, to the payload.
func (a *answer) readBeacon(body []byte) {
	r := wire.NewReader(body)
	a.joinable = r.U16LE()&associationPermit != 0
	if slots := int(r.U8() & 7); slots > 0 {
		r.Skip(1 + 3*slots)
	}
	pending := int(r.U8())
	r.Skip(2*(pending&7) + 8*(pending>>4&7))
	switch r.U8() {
	case protocolZigbee:
		r.Skip(2) // stack profile, depth and capacity
		if extPAN := r.U64LE(); r.Err() == nil {
			a.kind, a.extPAN = kindZigbee, binary.BigEndian.AppendUint64(nil, extPAN)
		}
	case protocolThread: // since Thread 1.2, beacons have no payload
		flags, name, extPAN := r.U8(), r.Bytes(maxName), r.Bytes(extPANSize)
		if r.Err() == nil {
			a.kind, a.name, a.extPAN, a.joinable = kindThread, string(bytes.TrimRight(name, "\x00")), extPAN, flags&1 != 0
		}
	}
}

func (a *answer) readDiscovery(packet []byte) bool {
	const nextHeader = 6
	if len(packet) < ip6.HeaderLen || packet[nextHeader] != ip6.ProtoUDP {
		return false
	}
	r := wire.NewReader(packet[ip6.HeaderLen:])
	r.Skip(2)
	port := r.U16()
	r.Skip(4)
	if port != mlePort || r.U8() != mleUnsecured || r.U8() != discoveryResponse {
		return false
	}
	tlvs := findTLV(r.Rest(), tlvDiscovery)
	name := findTLV(tlvs, tlvName)
	a.kind, a.name, a.extPAN = kindThread, string(name), findTLV(tlvs, tlvExtPAN)
	a.joinable = hasBitSet(findTLV(tlvs, tlvSteering))
	return len(a.extPAN) == extPANSize && len(name) <= maxName
}

func hasBitSet(b []byte) bool { return len(bytes.Trim(b, "\x00")) > 0 }

func findTLV(list []byte, kind uint8) []byte {
	for r := wire.NewReader(list); r.Len() > 0 && r.Err() == nil; {
		if this, value := r.U8(), r.Bytes(int(r.U8())); this == kind && r.Err() == nil {
			return value
		}
	}
	return nil
}
