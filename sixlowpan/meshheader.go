package sixlowpan

import (
	"encoding/binary"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
)

const (
	meshShortOrigin = 0x20
	meshShortFinal  = 0x10
	// meshDeepHops in the hops-left field says that the count is in the next byte.
	meshDeepHops = 0x0f
)

// meshHeader names the ends of a path that is forwarded below IP (RFC 4944, section 5.2).
type meshHeader struct {
	hopsLeft      uint8
	origin, final mac.Addr
}

func isMesh(payload []byte) bool {
	return len(payload) > 0 && payload[0]&dispatchMeshMask == dispatchMesh
}

// parseMesh splits a payload that passed isMesh.
func parseMesh(payload []byte) (h meshHeader, rest []byte, err error) {
	r := wire.NewReader(payload)
	first := r.U8()
	if h.hopsLeft = first & meshDeepHops; h.hopsLeft == meshDeepHops {
		h.hopsLeft = r.U8()
	}
	h.origin = readMeshAddr(&r, first&meshShortOrigin != 0)
	h.final = readMeshAddr(&r, first&meshShortFinal != 0)
	return h, r.Rest(), r.Err()
}

// readMeshAddr reads an address in network order, unlike those of the MAC header.
func readMeshAddr(r *wire.Reader, short bool) mac.Addr {
	if short {
		return mac.ShortAddr(r.U16()).Addr()
	}
	var e mac.ExtAddr
	r.Copy(e[:])
	return e.Addr()
}

func (h meshHeader) appendTo(b []byte) []byte {
	first := dispatchMesh | min(h.hopsLeft, meshDeepHops)
	if _, short := h.origin.Short(); short {
		first |= meshShortOrigin
	}
	if _, short := h.final.Short(); short {
		first |= meshShortFinal
	}
	b = append(b, first)
	if h.hopsLeft >= meshDeepHops {
		b = append(b, h.hopsLeft)
	}
	return appendMeshAddr(appendMeshAddr(b, h.origin), h.final)
}

func appendMeshAddr(b []byte, a mac.Addr) []byte {
	if short, ok := a.Short(); ok {
		return binary.BigEndian.AppendUint16(b, uint16(short))
	}
	e, _ := a.Ext()
	return append(b, e[:]...)
}

// isFlooded reports whether the final destination is the broadcast address or stands for a multicast
// group (RFC 4944, section 9).
func (h meshHeader) isFlooded() bool {
	short, ok := h.final.Short()
	return ok && (short == mac.BroadcastAddr || short>>13 == 0b100)
}

// broadcastHeader numbers the packets that a node floods (RFC 4944, section 11.1).
type broadcastHeader struct{ sequence uint8 }

func isBroadcast(payload []byte) bool { return len(payload) > 0 && payload[0] == dispatchBroadcast }

// parseBroadcast splits a payload that passed isBroadcast.
func parseBroadcast(payload []byte) (h broadcastHeader, rest []byte, err error) {
	r := wire.NewReader(payload)
	r.Skip(1)
	h.sequence = r.U8()
	return h, r.Rest(), r.Err()
}

func (h broadcastHeader) appendTo(b []byte) []byte { return append(b, dispatchBroadcast, h.sequence) }
