package rpl

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
)

// stamp is the Hop-by-Hop option that a multicast packet gets where it enters the tree. It tells a second
// copy, as after a change of parent, from a host that sends the same bytes again.
type stamp uint32

const (
	// hopOptionStamp is for experiments, may change on the way, and is skipped if unknown (RFC 4727).
	hopOptionStamp = 0x3e
	stampLen       = 8 // as a header of its own

	// stampUp is set while the packet travels towards the root. The other bits number it.
	stampUp stamp = 1 << 31
)

// takeStamp reads the stamp and removes it from the packet, in place.
func takeStamp(p ip6.Packet) (stamp, ip6.Packet, bool) {
	h := p.First()
	if h.Proto != ip6.ProtoHopByHop {
		return 0, p, false
	}
	header := p.Extension(h)
	if len(header) != stampLen || header[2] != hopOptionStamp || header[3] != 4 {
		return 0, p, false
	}
	s := stamp(binary.BigEndian.Uint32(header[4:]))
	return s, p.Remove(h), true
}

// insert copies p, which has no Hop-by-Hop header, to buffer with the stamp.
func (s stamp) insert(buffer []byte, p ip6.Packet) ip6.Packet {
	header := [stampLen]byte{2: hopOptionStamp, 4}
	binary.BigEndian.PutUint32(header[4:], uint32(s))
	return p.Insert(buffer, p.First(), ip6.ProtoHopByHop, header[:])
}

const (
	// maxRecent outlasts the transmit queues of several hops at the highest rate that the root admits.
	maxRecent  = 1024
	recentTime = time.Minute
)

// recentPackets are those that have passed, the oldest first.
type recentPackets []recentPacket

type recentPacket struct {
	source [16]byte
	id     stamp
	// rose says that the packet has been passed on towards the root.
	rose bool
	at   time.Duration
}

// note returns the entry for a packet, and whether it had to be made.
func (r *recentPackets) note(source netip.Addr, s stamp, now time.Duration) (entry *recentPacket, isNew bool) {
	list, packet := *r, recentPacket{source: source.As16(), id: s &^ stampUp, at: now}
	stale := 0
	for i := range list {
		if old := &list[i]; now-old.at >= recentTime {
			stale++
		} else if old.id == packet.id && old.source == packet.source {
			return old, false
		}
	}
	list = append(slices.Delete(list, 0, max(stale, len(list)+1-maxRecent)), packet)
	*r = list
	return &list[len(list)-1], true
}
