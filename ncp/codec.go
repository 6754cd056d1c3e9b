package ncp

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/spinel"
)

// field asks for a property with a fixed layout. Newer firmware may add to its end.
func field(what string, property spinel.Property, read func(*wire.Reader)) step {
	return get(what, property, func(value []byte) error {
		r := wire.NewReader(value)
		read(&r)
		return garbled(what, r.Err())
	})
}

// list asks for a property whose items each begin with their length.
func list(what string, property spinel.Property, add func(*wire.Reader)) step {
	return get(what, property, func(value []byte) error {
		for all := wire.NewReader(value); all.Len() > 0; {
			item := wire.NewReader(cutData(&all))
			if add(&item); all.Err() != nil || item.Err() != nil {
				return garbled(what, wire.ErrTruncated)
			}
		}
		return nil
	})
}

func garbled(what string, err error) error {
	if err != nil {
		return fmt.Errorf("the radio garbles %s: %w", what, err)
	}
	return nil
}

func cutData(r *wire.Reader) []byte { return r.Bytes(int(r.U16LE())) }

func appendData(b, data []byte) []byte {
	return append(binary.LittleEndian.AppendUint16(b, uint16(len(data))), data...)
}

func encodePrefix(p netip.Prefix) []byte { return append(p.Addr().AsSlice(), byte(p.Bits())) }

func readEntry(r *wire.Reader) entry {
	prefix := netip.PrefixFrom(r.Addr(), int(r.U8())).Masked()
	return entry{prefix: prefix, stable: r.U8() != 0, flags: r.U8(), local: r.U8() != 0}
}

// preference takes the reserved value as medium (RFC 4191, section 2.2).
func (e entry) preference() int8 { return [...]int8{0, 1, 0, -1}[e.flags>>preferenceShift] }

func (v *view) addPrefix(r *wire.Reader) {
	e := readEntry(r)
	if e.rloc16 = r.U16LE(); e.prefix.IsValid() {
		v.prefixes = append(v.prefixes, e)
	}
}

func (v *view) addRoute(r *wire.Reader) {
	e := readEntry(r)
	r.Skip(1) // whether the next hop is this node
	if e.rloc16 = r.U16LE(); e.prefix.IsValid() {
		v.routes = append(v.routes, e)
	}
}

func (v *view) addService(r *wire.Reader) {
	r.Skip(1) // the service's ID
	enterprise, data := r.U32LE(), string(cutData(r))
	r.Skip(1) // stable
	if s := (threadrule.Service{Data: data, ServerData: string(cutData(r)), RLOC16: r.U16LE()}); enterprise == threadEnterprise {
		v.services = append(v.services, s)
	}
}

func (v *view) addNeighbor(r *wire.Reader) {
	var nb neighbor
	r.Copy(nb.ext[:])
	nb.rloc16, nb.age = r.U16LE(), r.U32LE()
	r.Skip(1) // link quality
	if nb.rssi, nb.mode, nb.child = int8(r.U8()), r.U8(), r.U8() != 0; r.Err() == nil {
		v.neighbors = append(v.neighbors, nb)
	}
}

func (v *view) addRouter(r *wire.Reader) {
	r.Skip(8) // the link address, which only a neighbour has
	item := router{rloc16: r.U16LE()}
	r.Skip(1) // the router ID
	item.nextHop = r.U8()
	r.Skip(3) // the path cost and the link qualities
	if item.age = r.U8(); r.Err() == nil {
		v.routers = append(v.routers, item)
	}
}

func (v *view) addChildAddresses(r *wire.Reader) {
	const addrLen = 16
	r.Skip(8) // the link address
	for rloc16 := r.U16LE(); r.Len() >= addrLen; {
		v.childAddresses[rloc16] = append(v.childAddresses[rloc16], r.Addr())
	}
}
