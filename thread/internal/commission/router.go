package commission

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// discoveryJitter keeps the routers that hear a request from answering at once.
const discoveryJitter = 250 * time.Millisecond

// Doorway is how a router reaches devices that are not in the network.
type Doorway interface {
	// AnswerDiscovery sends an MLE message without security to a device in another PAN.
	AnswerDiscovery(to netip.Addr, pan mac.PANID, message []byte)
	// SendToJoiner sends a datagram to a link-local address, secured with kek unless that is nil. Answers
	// are opened with the latest kek.
	SendToJoiner(fromPort uint16, to netip.AddrPort, payload []byte, kek *mac.Key)
	// ForgetKEK ends that.
	ForgetKEK()
	KeySequence() uint32
}

// Router is the joiner router.
type Router struct {
	node *Node
	door Doorway
	// Anyone can send what these ration.
	discoveries, relays *loop.Limiter
	entruster

	malformed, limited, uninvited *stats.Counter
}

// NewRouter adds the joiner router's resource to the node.
func NewRouter(node *Node, door Doorway) *Router {
	r := &Router{
		node: node, door: door,
		discoveries: node.Loop.NewLimiter(100*time.Millisecond, 16),
		relays:      node.Loop.NewLimiter(50*time.Millisecond, 64),
		malformed:   node.Stats.Counter("commission_rx_malformed"),
		limited:     node.Stats.Counter("commission_rx_limited"),
		uninvited:   node.Stats.Counter("commission_rx_uninvited"),
	}
	r.setUpEntruster()
	node.TMF.Handle(PathRelayTransmit, r.serveTransmit)
	return r
}

// Port returns where joiners are heard, or 0 while none is allowed in.
func (r *Router) Port() uint16 {
	if s := r.node.Session(); r.node.Attached() && s.Steering() != nil {
		return s.joinerPort()
	}
	return 0
}

// Discovered takes an MLE message without security, from a device in a PAN.
func (r *Router) Discovered(from netip.Addr, pan mac.PANID, message []byte) {
	request, ok := openDiscovery(commandDiscoveryRequest, message)
	flags, _ := request.U8(typeDiscoveryRequest)
	// A request may name the networks that need not answer.
	own, excluded := r.node.Datasets.Active().ExtPANID(), false
	for kind, value := range request.All() {
		excluded = excluded || kind == uint8(dataset.ExtPANID) && bytes.Equal(value, own[:])
	}
	switch {
	case !ok:
		r.malformed.Inc()
	case excluded || !r.node.Attached() || flags&joinerFlag != 0 && r.Port() == 0:
	case !r.discoveries.Allow():
		r.limited.Inc()
	default:
		r.node.Loop.After(r.node.Loop.Between(0, discoveryJitter), func() {
			r.door.AnswerDiscovery(from, pan, discoveryResponse(r.node.Datasets.Active(), r.node.Session()))
		})
	}
}

// FromJoiner takes a datagram for Port.
func (r *Router) FromJoiner(joiner netip.AddrPort, datagram []byte) {
	switch {
	case r.Port() == 0:
		r.uninvited.Inc()
	case len(datagram) > maxRelayed || !linkLocal.Contains(joiner.Addr()):
		r.malformed.Inc()
	case !r.relays.Allow():
		r.limited.Inc()
	default:
		agent, _ := r.node.Session().Agent()
		self, _ := r.node.NetData.Self()
		r.node.Notify(agent, PathRelayReceive, Relay{Joiner: joiner, Router: self, Datagram: datagram}.TLVs())
	}
}

// serveTransmit does not ask for steering data, which a commissioner may clear as its last joiner finishes.
func (r *Router) serveTransmit(request *coap.Request) {
	relay, ok := ParseRelay(request.Payload)
	session := r.node.Session()
	switch _, active := session.Agent(); {
	case !ok:
		r.malformed.Inc()
	case !active:
		r.uninvited.Inc()
	default:
		if len(relay.Datagram) > 0 {
			r.door.SendToJoiner(session.joinerPort(), relay.Joiner, relay.Datagram, nil)
		}
		if relay.KEK != nil {
			r.entrustSoon(relay.Joiner.Addr(), *relay.KEK)
		}
	}
}
