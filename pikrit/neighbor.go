package pikrit

import (
	"cmp"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	maxNeighbors = 512
	// The thesis has nodes overhear each other. A radio that acknowledges cannot, so they send beacons.
	beaconEvery  = 30 * time.Second
	neighborTime = 7 * beaconEvery / 2
)

// neighbor has whichever of its addresses its frames have shown.
type neighbor struct {
	link    mac.ExtAddr
	hop     hop
	address gateway.Address
	info    mac.RxInfo
	heard   time.Duration
}

type neighborTable struct {
	loop    *loop.Loop
	list    []*neighbor
	evicted *stats.Counter
}

// hear notes a frame's sender. Either of its Pikrit addresses may be zero.
func (t *neighborTable) hear(link mac.ExtAddr, h hop, address gateway.Address, info mac.RxInfo) {
	var known *neighbor
	t.list = slices.DeleteFunc(t.list, func(nb *neighbor) bool {
		if nb.link == link {
			known = nb
			return false
		}
		return !t.isFresh(nb) || h != unset && nb.hop == h || address != 0 && nb.address == address
	})
	if known == nil {
		if len(t.list) == maxNeighbors {
			t.list = slices.Delete(t.list, 0, 1)
			t.evicted.Inc()
		}
		known = &neighbor{link: link}
		t.list = append(t.list, known)
	}
	known.hop, known.address = cmp.Or(h, known.hop), cmp.Or(address, known.address)
	known.info, known.heard = info, t.loop.Now()
}

func (t *neighborTable) isFresh(nb *neighbor) bool { return t.loop.Now()-nb.heard < neighborTime }

func (t *neighborTable) forget(link mac.Addr) {
	t.list = slices.DeleteFunc(t.list, func(nb *neighbor) bool { return nb.link.Addr() == link })
}

// linkTo returns the link address of the neighbour that matches, or else the broadcast address.
func (t *neighborTable) linkTo(matches func(*neighbor) bool) mac.Addr {
	if i := slices.IndexFunc(t.list, matches); i >= 0 {
		return t.list[i].link.Addr()
	}
	return mac.BroadcastAddr.Addr()
}

// qualities returns the link quality for so many routing addresses from first on, 0 where none is heard.
func (t *neighborTable) qualities(first hop, count int) []byte {
	list := make([]byte, count)
	for _, nb := range t.list {
		if i := int(nb.hop) - int(first); nb.hop != unset && i >= 0 && i < count && t.isFresh(nb) {
			list[i] = nb.info.Quality()
		}
	}
	return list
}

func (t *neighborTable) nodes(self gateway.Address) (nodes []gateway.Node) {
	for _, nb := range t.list {
		if nb.address != 0 && t.isFresh(nb) {
			nodes = append(nodes, gateway.Node{
				Address: nb.address, Parent: &self, Hops: 1, Heard: nb.heard, Link: &mesh.LinkQuality{RSSI: nb.info.RSSI},
			})
		}
	}
	slices.SortFunc(nodes, func(a, b gateway.Node) int { return cmp.Compare(a.Address, b.Address) })
	return nodes
}

func (n *Node) sendBeacon() {
	if n.self != unset {
		n.sendRouted(route{everyHop}, domainPing, appendAddress([]byte(beaconWord), n.config.Address))
		n.beacon.Reset(n.env.Loop.Between(beaconEvery*3/4, beaconEvery))
	}
}
