// Package commission is what every Thread router does for a commissioner, wherever that runs (Thread
// 1.3, chapter 8): as leader it admits one at a time, and as joiner router it answers discovery, relays
// a joiner's handshake and hands over the credentials. It also has the messages that the commissioner,
// the joiner and the border agent share.
package commission

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/meshcop"
	"github.com/brd-mesh/brd/thread/internal/netdata"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// The paths of the commands.
const (
	PathPetition        = "c/lp"
	PathKeepAlive       = "c/la"
	PathCommissionerGet = "c/cg"
	PathCommissionerSet = "c/cs"
	PathRelayReceive    = "c/rx"
	PathRelayTransmit   = "c/tx"
	PathFinalize        = "c/jf"
	PathEntrust         = "c/je"
	PathEnergyScan      = "c/es"
	PathEnergyReport    = "c/er"
	PathPANQuery        = "c/pq"
	PathPANConflict     = "c/pc"
	PathAnnounceBegin   = "c/ab"
)

// The MeshCoP TLVs that are no part of a dataset.
const (
	TypeKeySequence       = 6
	TypeSteering          = 8
	TypeAgentLocator      = 9
	TypeCommissionerID    = 10
	TypeSessionID         = 11
	typeGet               = 13
	TypeState             = 16
	typeDTLS              = 17
	typeJoinerPort        = 18
	typeJoinerIID         = 19
	typeRouterLocator     = 20
	typeKEK               = 21
	TypeVendorName        = 33
	TypeVendorModel       = 34
	TypeVendorVersion     = 35
	TypeStackVersion      = 37
	TypeCount             = 54
	TypePeriod            = 55
	TypeScanDuration      = 56
	TypeEnergyList        = 57
	typeDiscoveryRequest  = 128
	typeDiscoveryResponse = 129
)

const (
	// ManagementPort is that of Thread's management framework.
	ManagementPort = 61631
	// JoinerPort is the usual port of joiners and their routers.
	JoinerPort = 1000
	// SessionTimeout is how long a commissioner stays active without a keep-alive.
	SessionTimeout = 50 * time.Second

	leaderALOC       = 0xfc00
	commissionerALOC = 0xfc30
)

// Node is the Thread node, as the parts of commissioning see it.
type Node struct {
	Loop     *loop.Loop
	Stats    *stats.Set
	Log      *slog.Logger
	TMF      *coap.Endpoint
	NetData  *netdata.Manager
	Datasets *meshcop.Manager
	// Locator returns the address of an RLOC16 or ALOC16.
	Locator func(uint16) netip.Addr
	// Leads reports whether the node is the leader, and has its network data.
	Leads func() bool
}

// Attached reports whether the node is in a partition.
func (n *Node) Attached() bool {
	_, attached := n.NetData.Self()
	return attached
}

// Session returns the commissioner's dataset.
func (n *Node) Session() Session { return Session{n.NetData.Data().Commissioning} }

// CommissionerAddr returns the anycast address of the commissioner with that session ID.
func (n *Node) CommissionerAddr(session uint16) netip.Addr {
	return n.Locator(commissionerALOC + session&7)
}

// AskLeader sends a command to the leader, as Endpoint.Post does.
func (n *Node) AskLeader(path string, tlvs tlv.List, done func(coap.Response, error)) *coap.Exchange {
	return n.TMF.Post(coap.Message{To: netip.AddrPortFrom(n.Locator(leaderALOC), ManagementPort), Path: path, Payload: tlvs}, done)
}

// Resign ends a commissioner's session.
func (n *Node) Resign(session uint16) {
	n.AskLeader(PathKeepAlive, State(false).AppendU16(TypeSessionID, session), nil)
}

// Notify sends a message that is not acknowledged to the device with an RLOC16.
func (n *Node) Notify(rloc uint16, path string, tlvs tlv.List) {
	n.TMF.Post(coap.Message{To: netip.AddrPortFrom(n.Locator(rloc), ManagementPort), Path: path, Payload: tlvs, NonConfirmable: true}, nil)
}

// Session is the commissioner's dataset, which the leader spreads with the network data.
type Session struct{ tlv.List }

// Agent returns the RLOC16 through which the commissioner is reached, if one is active.
func (s Session) Agent() (rloc uint16, active bool) { return s.U16(TypeAgentLocator) }

// Is reports whether the commissioner with that session ID is active.
func (s Session) Is(id uint16) bool {
	current, found := s.U16(TypeSessionID)
	return found && current == id && s.Has(TypeAgentLocator)
}

// Steering says who may join. It is nil if nobody may.
func (s Session) Steering() Steering {
	value, _ := s.Find(TypeSteering)
	if !s.Has(TypeAgentLocator) || len(value) > steeringSize || !slices.ContainsFunc(value, func(b byte) bool { return b != 0 }) {
		return nil
	}
	return value
}

func (s Session) joinerPort() uint16 {
	if port, _ := s.U16(typeJoinerPort); port != 0 {
		return port
	}
	return JoinerPort
}

const stateAccept, stateReject = 0x01, 0xff

// State returns a list that has only a State TLV.
func State(accept bool) tlv.List {
	if accept {
		return tlv.List{}.AppendU8(TypeState, stateAccept)
	}
	return tlv.List{}.AppendU8(TypeState, stateReject)
}

// Accepts reports whether a message has a State TLV that says so.
func Accepts(payload []byte) bool {
	state, _ := tlv.List(payload).U8(TypeState)
	return state == stateAccept
}

// AnswerGet responds with the TLVs that a get command names, or with all if it names none.
func AnswerGet(r *coap.Request, all tlv.List, always ...byte) {
	if !tlv.List(r.Payload).Valid() {
		r.Respond(coap.BadRequest, nil)
		return
	}
	wanted, _ := tlv.List(r.Payload).Find(typeGet)
	var answer tlv.List
	for kind, value := range all.All() {
		if len(wanted) == 0 || slices.Contains(wanted, kind) || slices.Contains(always, kind) {
			answer = answer.Append(kind, value)
		}
	}
	r.Respond(coap.Changed, answer)
}
