package commission

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// beaconWait is spent on each channel, and then as long at home, so that children do not give this
// parent up.
const beaconWait = 150 * time.Millisecond

// BeaconScan looks for networks on a channel as link.Link's ScanBeacons does.
type BeaconScan func(channel uint8, dwell time.Duration, heard func(mac.PANID), done func()) bool

type panSeeker struct {
	node    *Node
	scan    BeaconScan
	busy    bool
	refused *stats.Counter
}

type panQuery struct {
	from netip.AddrPort
	pan  mac.PANID
	// channels are yet to be visited, and found is the mask of those on which the PAN ID was heard.
	channels []uint8
	found    uint32
}

// ServePANQueries makes the node answer MGMT_PANID_QUERY.qry, if it hears the PAN ID.
func ServePANQueries(node *Node, scan BeaconScan) {
	s := &panSeeker{node: node, scan: scan, refused: node.Stats.Counter("commission_scans_refused")}
	node.TMF.Handle(PathPANQuery, s.serve)
}

func (s *panSeeker) serve(r *coap.Request) {
	pan, named := tlv.List(r.Payload).U16(uint8(dataset.PANID))
	q := &panQuery{from: r.From, pan: mac.PANID(pan), channels: Channels(r.Payload)}
	verdict := coap.Changed
	if s.busy || !named || len(q.channels) == 0 {
		s.refused.Inc()
		verdict = coap.BadRequest
	} else {
		s.busy = true
		// Routers that all left at once would not hear each other's beacons.
		s.node.Loop.After(scanDelay+s.node.Loop.Between(0, 2*beaconWait), func() { s.next(q) })
	}
	if r.Confirmable {
		r.Respond(verdict, nil)
	}
}

func (s *panSeeker) next(q *panQuery) {
	if len(q.channels) == 0 {
		if s.busy = false; q.found != 0 {
			conflict := ChannelMask(q.found).AppendU16(uint8(dataset.PANID), uint16(q.pan))
			s.node.TMF.Post(coap.Message{To: q.from, Path: PathPANConflict, Payload: conflict}, nil)
		}
		return
	}
	channel := q.channels[0]
	q.channels = q.channels[1:]
	heard := func(pan mac.PANID) {
		if pan == q.pan {
			q.found |= 1 << channel
		}
	}
	s.busy = s.scan(channel, beaconWait, heard, func() { s.node.Loop.After(beaconWait, func() { s.next(q) }) })
}
