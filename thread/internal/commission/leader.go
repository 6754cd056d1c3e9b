package commission

import (
	"encoding/binary"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const maxNameSize = 64

// Leader admits one commissioner at a time, while its node leads.
type Leader struct {
	node *Node
	// name is the active commissioner's. It is empty for one from before a restart.
	name    string
	expiry  *loop.Timer
	refused *stats.Counter
}

// NewLeader adds the leader's resources to the node.
func NewLeader(node *Node) *Leader {
	l := &Leader{node: node, refused: node.Stats.Counter("commission_leader_refused")}
	l.expiry = node.Loop.NewTimer(l.dismiss)
	l.handle(PathPetition, l.servePetition)
	l.handle(PathKeepAlive, l.serveKeepAlive)
	l.handle(PathCommissionerSet, l.serveSet)
	node.TMF.Handle(PathCommissionerGet, func(r *coap.Request) {
		if node.Leads() {
			AnswerGet(r, node.Session().List)
		}
	})
	return l
}

func (l *Leader) handle(path string, serve func(r *coap.Request, request tlv.List) (accepted bool, more tlv.List)) {
	l.node.TMF.Handle(path, func(r *coap.Request) {
		if !l.node.Leads() {
			return
		}
		accepted, more := serve(r, r.Payload)
		if !accepted && path != PathKeepAlive { // a resignation is answered with a refusal too
			l.refused.Inc()
		}
		r.Respond(coap.Changed, append(State(accepted), more...))
	})
}

// Update follows the node's role and network data.
func (l *Leader) Update() {
	self, _ := l.node.NetData.Self()
	switch agent, active := l.node.Session().Agent(); {
	case !active || !l.node.Leads():
		l.name = ""
		l.expiry.Stop()
	case l.expiry.Running():
	case agent == self: // its connection has not outlived the restart
		l.dismiss()
	default:
		l.expiry.Reset(SessionTimeout)
	}
}

// sender returns the RLOC16 that a request came from.
func (l *Leader) sender(r *coap.Request) (rloc uint16, isRLOC bool) {
	from := r.From.Addr().As16()
	rloc = binary.BigEndian.Uint16(from[14:])
	return rloc, rloc < leaderALOC && r.From.Addr() == l.node.Locator(rloc)
}

func (l *Leader) nextID() uint16 {
	if last, found := l.node.Session().U16(TypeSessionID); found {
		return last + 1
	}
	return uint16(l.node.Loop.Rand().Uint32())
}

// servePetition lets a commissioner that has restarted take over from itself.
func (l *Leader) servePetition(r *coap.Request, request tlv.List) (bool, tlv.List) {
	name, _ := request.Find(TypeCommissionerID)
	agent, isRLOC := l.sender(r)
	if _, active := l.node.Session().Agent(); active && l.name != string(name) {
		return false, tlv.List{}.Append(TypeCommissionerID, []byte(l.name))
	}
	id := tlv.List{}.AppendU16(TypeSessionID, l.nextID())
	session := append(tlv.List{}.AppendU16(TypeAgentLocator, agent), id...).Append(TypeSteering, NewSteering(nil))
	if !isRLOC || len(name) == 0 || len(name) > maxNameSize || l.node.NetData.SetCommissioning(session) != nil {
		return false, nil
	}
	l.name = string(name)
	l.expiry.Reset(SessionTimeout)
	l.node.Log.Info("a commissioner is active", "name", l.name)
	return true, id.Append(TypeCommissionerID, name)
}

func (l *Leader) isActive(request tlv.List) bool {
	id, found := request.U16(TypeSessionID)
	return found && request.Valid() && l.node.Session().Is(id)
}

func (l *Leader) serveKeepAlive(r *coap.Request, request tlv.List) (bool, tlv.List) {
	if !l.isActive(request) || !request.Has(TypeState) {
		return false, nil
	}
	if !Accepts(request) {
		l.dismiss()
		return false, nil
	}
	l.expiry.Reset(SessionTimeout)
	if agent, isRLOC := l.sender(r); isRLOC { // its border agent may have a new role
		return l.change(tlv.List{}.AppendU16(TypeAgentLocator, agent)), nil
	}
	return true, nil
}

func (l *Leader) serveSet(_ *coap.Request, request tlv.List) (bool, tlv.List) {
	steering, steers := request.Find(TypeSteering)
	if steers && (len(steering) == 0 || len(steering) > steeringSize) || request.Has(TypeAgentLocator) {
		return false, nil
	}
	return l.isActive(request) && l.change(request), nil
}

// change sets some of the session's TLVs, each in its place.
func (l *Leader) change(changes tlv.List) bool {
	var merged tlv.List
	for kind, value := range l.node.Session().All() {
		if changed, found := changes.Find(kind); found {
			value = changed
		}
		merged = merged.Append(kind, value)
	}
	for kind, value := range changes.All() {
		if !merged.Has(kind) {
			merged = merged.Append(kind, value)
		}
	}
	return l.node.NetData.SetCommissioning(merged) == nil
}

func (l *Leader) dismiss() {
	l.name = ""
	l.expiry.Stop()
	if l.node.NetData.SetCommissioning(tlv.List{}.AppendU16(TypeSessionID, l.nextID())) == nil {
		l.node.Log.Info("no commissioner is active")
	}
}
