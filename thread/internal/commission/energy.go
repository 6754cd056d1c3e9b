package commission

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// scanDelay lets a query reach the other routers before this one leaves the channel.
	scanDelay = time.Second
	// reportDelay lets them come back before it answers.
	reportDelay = 500 * time.Millisecond
	// The node is deaf while it scans, so these bound what a commissioner can ask for.
	maxRounds = 3
	maxDwell  = time.Second
	maxPeriod = 10 * time.Second
)

// Scan measures channels as link.Link's ScanEnergy does.
type Scan func(channels []uint8, dwell time.Duration, done func(dBm []int8)) bool

type energyScanner struct {
	node    *Node
	scan    Scan
	busy    bool
	refused *stats.Counter
}

type energyQuery struct {
	from          netip.AddrPort
	channels      []uint8
	samples       int
	period, dwell time.Duration
	report        tlv.List
	levels        []byte
}

// ServeEnergyScans makes the node answer MGMT_ED_SCAN.qry. It does not check the session ID, because a
// query can overtake the network data that tells of the session.
func ServeEnergyScans(node *Node, scan Scan) {
	s := &energyScanner{node: node, scan: scan, refused: node.Stats.Counter("commission_scans_refused")}
	node.TMF.Handle(PathEnergyScan, s.serve)
}

func (s *energyScanner) serve(r *coap.Request) {
	l := tlv.List(r.Payload)
	rounds, _ := l.U8(TypeCount)
	period, _ := l.U16(TypePeriod)
	dwell, _ := l.U16(TypeScanDuration)
	q := &energyQuery{
		from: r.From, channels: Channels(l),
		period: min(time.Duration(period)*time.Millisecond, maxPeriod),
		dwell:  min(time.Duration(max(dwell, 1))*time.Millisecond, maxDwell),
	}
	verdict := coap.Changed
	if s.busy || len(q.channels) == 0 {
		s.refused.Inc()
		verdict = coap.BadRequest
	} else {
		var mask uint32 // without the channels that were asked for, but do not exist
		for _, channel := range q.channels {
			mask |= 1 << channel
		}
		q.report = ChannelMask(mask)
		q.samples, s.busy = len(q.channels)*int(min(max(rounds, 1), maxRounds)), true
		s.node.Loop.After(scanDelay, func() { s.next(q) })
	}
	if r.Confirmable {
		r.Respond(verdict, nil)
	}
}

func (s *energyScanner) next(q *energyQuery) {
	if len(q.levels) == q.samples {
		s.busy = false
		s.node.TMF.Post(coap.Message{To: q.from, Path: PathEnergyReport, Payload: q.report.Append(TypeEnergyList, q.levels)}, nil)
		return
	}
	s.busy = s.scan(q.channels[len(q.levels)%len(q.channels):][:1], q.dwell, func(dBm []int8) {
		pause := q.period
		if q.levels = append(q.levels, byte(dBm[0])); len(q.levels) == q.samples {
			pause = s.node.Loop.Between(reportDelay, 2*reportDelay)
		}
		s.node.Loop.After(pause, func() { s.next(q) })
	})
}
