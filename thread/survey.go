package thread

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/diag"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	maxSurveyed = 4096
	// A survey asks one device at a time, and gives it surveyWait to answer.
	surveyWait = 3 * time.Second
	surveyGap  = 300 * time.Millisecond
	// A survey that the user has not asked for lets the mesh settle first, and is rare.
	surveySettling = 10 * time.Second
	surveyRest     = 2 * time.Minute
	// surveyFresh is how long the last survey is good enough for the user.
	surveyFresh = 15 * time.Second
)

// surveyed is what diagnostics have told of a device.
type surveyed struct {
	ext       mac.ExtAddr
	mode      mle.Mode
	addresses []netip.Addr
	// version is that of the stable network data when the addresses were told.
	version uint8
	// links has the quality of a router's link with each router ID, and uplink that of a child's with its parent.
	links  map[uint8]uint8
	uplink uint8
	heard  time.Duration
}

// survey asks the routers who they and their children are. It runs when the user wants to know, and at
// a border router after a sign of change, but never on a timer.
type survey struct {
	devices map[uint16]*surveyed
	timer   *loop.Timer
	// due lists the devices yet to ask. It is nil between surveys.
	due      []uint16
	exchange *coap.Exchange
	// again says that something changed during the survey.
	again   bool
	queryID uint16

	restsUntil, freshUntil time.Duration
}

func (n *Node) setUpSurvey() {
	n.survey = survey{devices: map[uint16]*surveyed{}, timer: n.newTimer(n.surveyNext)}
	n.tmf.Handle(pathDiagAnswer, n.serveDiagAnswer)
}

func (s *survey) clear() {
	clear(s.devices)
	s.exchange.Cancel()
	s.timer.Stop()
	s.due, s.restsUntil, s.freshUntil = nil, 0, 0
}

// forget removes a device, and a router's children with it.
func (s *survey) forget(rloc uint16) {
	if delete(s.devices, rloc); isRouter(rloc) {
		maps.DeleteFunc(s.devices, func(other uint16, _ *surveyed) bool { return routerID(other) == routerID(rloc) })
	}
}

func (n *Node) surveySoon() {
	if s := &n.survey; n.config.BorderRouter {
		if s.again = s.due != nil; !s.again {
			s.timer.Within(max(surveySettling, s.restsUntil-n.now()))
		}
	}
}

func (n *Node) surveyNow() {
	if s := &n.survey; s.due == nil && n.now() >= s.freshUntil {
		s.timer.Within(0)
	}
}

func (n *Node) surveyNext() {
	s := &n.survey
	s.exchange.Cancel()
	if s.due == nil {
		s.due = n.surveyStart()
	}
	for len(s.due) > 0 && n.attached() && !n.stopped {
		rloc := s.due[0]
		if s.due = s.due[1:]; n.worthAsking(rloc) {
			n.ask(rloc)
			return
		}
	}
	s.due, s.restsUntil, s.freshUntil = nil, n.now()+surveyRest, n.now()+surveyFresh
	n.env.NoteChange()
	if s.again {
		n.surveySoon()
	}
}

func (n *Node) surveyStart() (due []uint16) {
	for id := range n.routes.IDs().All() {
		due = append(due, routerRLOC(id))
	}
	for _, p := range n.children.all() {
		if !p.minimal() && n.surveyed(p.rloc) != nil {
			due = append(due, p.rloc)
		}
	}
	return due
}

// worthAsking spares the children whose addresses are known, above all the sleepy ones.
func (n *Node) worthAsking(rloc uint16) bool {
	if rloc == n.rloc || n.pathCost(rloc) >= mle.Unreachable {
		return false
	}
	d := n.survey.devices[rloc]
	return isRouter(rloc) || d != nil && (d.addresses == nil || d.version != n.netdata.Data().StableVersion)
}

func (n *Node) ask(rloc uint16) {
	s, to := &n.survey, managementPortOf(n.locator(rloc))
	kinds := []uint8{diag.TypeExt, diag.TypeAddresses}
	if isRouter(rloc) {
		kinds = append(kinds, diag.TypeRoute, diag.TypeChildTable)
	}
	s.timer.Reset(surveyWait)
	s.exchange = n.tmf.Post(coap.Message{To: to, Path: pathDiagGet, Payload: tlv.List(nil).Append(diag.TypeList, kinds)},
		func(r coap.Response, err error) {
			if err != nil || !n.takeSurvey(rloc, r.Payload) {
				s.timer.Reset(surveyGap)
				return
			}
			// Routers since Thread 1.3.1 tell more of their children, who then need not be asked themselves.
			s.queryID++
			query := tlv.List(nil).Append(diag.TypeList, []uint8{diag.TypeChild, diag.TypeChildAddresses}).AppendU16(diag.TypeQueryID, s.queryID)
			s.exchange = n.tmf.Post(coap.Message{To: to, Path: pathDiagQuery, Payload: query}, nil)
			s.timer.Reset(surveyWait)
		})
}

// surveyed returns the record of a device, a new one if need be, or nil if there are too many.
func (n *Node) surveyed(rloc uint16) *surveyed {
	s := &n.survey
	if s.devices[rloc] == nil {
		if len(s.devices) == maxSurveyed {
			n.count.surveyFull.Inc()
			return nil
		}
		s.devices[rloc] = &surveyed{heard: n.now()}
	}
	return s.devices[rloc]
}

// takeSurvey reads a device's response, and reports whether it has children.
func (n *Node) takeSurvey(rloc uint16, tlvs tlv.List) bool {
	d := n.surveyed(rloc)
	if d == nil {
		return false
	}
	d.heard = n.now()
	if ext, found := tlvs.Fixed(diag.TypeExt, len(d.ext)); found {
		d.ext = mac.ExtAddr(ext)
	}
	if value, found := tlvs.Find(diag.TypeAddresses); found {
		n.noteAddresses(d, value)
	}
	if !isRouter(rloc) {
		return false
	}
	value, _ := tlvs.Find(diag.TypeRoute)
	if route, ok := mle.ParseRoute(value); ok {
		d.links = map[uint8]uint8{}
		for id := range route.IDs.All() {
			if e := route.Entries[id]; min(e.QualityIn, e.QualityOut) > 0 {
				d.links[id] = min(e.QualityIn, e.QualityOut)
			}
		}
	}
	value, _ = tlvs.Find(diag.TypeChildTable)
	return n.takeChildTable(rloc, diag.ParseChildTable(value))
}

func (n *Node) takeChildTable(router uint16, children []diag.ChildEntry) bool {
	s := &n.survey
	maps.DeleteFunc(s.devices, func(rloc uint16, _ *surveyed) bool {
		return rloc != router && routerID(rloc) == routerID(router) &&
			!slices.ContainsFunc(children, func(c diag.ChildEntry) bool { return router|c.ID == rloc })
	})
	for _, c := range children {
		if d := n.surveyed(router | c.ID); d != nil && c.ID != 0 {
			d.mode, d.uplink, d.heard = c.Mode, c.Quality, n.now()
			s.due = append(s.due, router|c.ID)
		}
	}
	return len(children) > 0
}

func (n *Node) noteAddresses(d *surveyed, list []byte) {
	addresses := diag.ParseAddresses(list)
	d.addresses, d.version = addresses[:min(len(addresses), maxChildAddresses)], n.netdata.Data().StableVersion
}

func (n *Node) serveDiagAnswer(r *coap.Request) {
	r.Respond(coap.Changed, nil)
	s, tlvs := &n.survey, tlv.List(r.Payload)
	router, found := n.locatorOf(r.From.Addr())
	if !found || !isRouter(router) || s.devices[router] == nil {
		return
	}
	for kind, value := range tlvs.All() {
		n.takeChildNews(router, kind, value)
	}
	if id, _ := tlvs.U16(diag.TypeQueryID); id == s.queryID && s.due != nil {
		s.timer.Reset(surveyWait)
		if number, _ := tlvs.U16(diag.TypeAnswer); number&diag.LastAnswer != 0 {
			s.timer.Reset(surveyGap)
		}
	}
}

func (n *Node) takeChildNews(router uint16, kind uint8, value []byte) {
	childAt := func(rloc uint16) *surveyed {
		if rloc == router || rloc&^childIDMask != router {
			return nil
		}
		return n.surveyed(rloc)
	}
	if c, ok := diag.ParseChild(value); kind == diag.TypeChild && ok {
		if d := childAt(c.RLOC16); d != nil {
			if d.ext != c.Ext {
				d.addresses = nil
			}
			d.ext, d.mode, d.heard = c.Ext, c.Mode, n.now()-time.Duration(c.AgeSeconds)*time.Second
		}
	} else if kind == diag.TypeChildAddresses && len(value) > 2 {
		if d := childAt(binary.BigEndian.Uint16(value)); d != nil {
			n.noteAddresses(d, value[2:])
		}
	}
}
