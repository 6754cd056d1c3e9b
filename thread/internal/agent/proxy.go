package agent

import (
	"encoding/binary"
	"net/netip"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	pathProxyReceive  = "c/ur"
	pathProxyTransmit = "c/ut"

	typeUDP     = 48
	typeAddress = 49
	// maxProxied is what is left of a packet of 1280 bytes.
	maxProxied = 1232
)

// proxied is a UDP datagram between the commissioner and a device in the mesh.
type proxied struct {
	device           netip.Addr
	srcPort, dstPort uint16
	payload          []byte
}

func parseProxied(l tlv.List) (p proxied, ok bool) {
	address, _ := l.Fixed(typeAddress, 16)
	value, _ := l.Find(typeUDP)
	r := wire.NewReader(value)
	p.srcPort, p.dstPort, p.payload = r.U16(), r.U16(), r.Rest()
	p.device, ok = netip.AddrFromSlice(address)
	return p, ok && p.srcPort != 0 && p.dstPort != 0 && len(p.payload) <= maxProxied
}

func (p proxied) tlvs() tlv.List {
	ports := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, p.srcPort), p.dstPort)
	return tlv.List{}.Append(typeUDP, append(ports, p.payload...)).Append(typeAddress, p.device.AsSlice())
}
