package commissioner

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dtls"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// patience is shorter than the 8 s of OpenThread's joiners, and longer than most take to compute.
	patience = 4 * time.Second
	// visitTime is how long a joiner may stay connected.
	visitTime = 30 * time.Second
	// secondChance keeps a used entry for a device that has missed its credentials.
	secondChance  = 30 * time.Second
	maxVendorText = 32
)

// visit is one attempt of a device to join.
type visit struct {
	owner  *Commissioner
	entry  *entry
	joiner netip.AddrPort
	router uint16

	conn     *dtls.Conn
	endpoint *coap.Endpoint
	deadline *loop.Timer
	accepted bool
	// kek goes with the datagram that is being sent, unless it is nil.
	kek *mac.Key
}

// Relayed takes the payload of a RLY_RX.ntf.
func (c *Commissioner) Relayed(payload tlv.List) {
	relay, ok := commission.ParseRelay(payload)
	if !ok {
		c.count.malformed.Inc()
		return
	}
	e := c.entryFor(sixlowpan.ExtAddrOf(relay.Joiner.Addr()))
	if e == nil {
		c.count.unexpected.Inc()
		return
	}
	v := &visit{owner: c, entry: e, joiner: relay.Joiner, router: relay.Router}
	for _, known := range c.visits {
		if known.joiner == v.joiner {
			known.router = relay.Router // the router may have a new role
		}
	}
	c.listener.Receive(dtls.Arrival{From: relay.Joiner, Datagram: relay.Datagram, Reply: v.send, Accept: v.begin})
}

func (v *visit) begin(open func(dtls.Handler) (*dtls.Conn, error)) {
	c := v.owner
	if !v.entry.guard.Allows(v.joiner.Addr(), c.node.Loop.Now()) {
		c.count.guarded.Inc()
		return
	}
	v.deadline = c.node.Loop.NewTimer(func() { v.ended(errors.New("the device connected, but asked for nothing")) })
	var err error
	v.conn, err = open(dtls.Handler{
		Password: v.entry.code.Bytes(), Send: v.send, Established: v.connected, Closed: v.ended,
		Received: func(data []byte) { v.endpoint.Receive(v.joiner, netip.Addr{}, data) },
	})
	if err != nil {
		v.ended(err)
		return
	}
	c.visits = append(c.visits, v)
	v.note(joining.EventStarted, "")
}

func (v *visit) note(kind, detail string) {
	v.owner.note(kind, v.entry, sixlowpan.ExtAddrOf(v.joiner.Addr()).String(), detail)
}

func (v *visit) send(datagram []byte) {
	relay := commission.Relay{Joiner: v.joiner, Router: v.router, Datagram: datagram, KEK: v.kek}
	v.owner.node.Notify(v.router, commission.PathRelayTransmit, relay.TLVs())
}

func (v *visit) connected() {
	node := v.owner.node
	v.endpoint = coap.New(coap.Config{Loop: node.Loop, Stats: node.Stats, Send: v.answer})
	v.endpoint.Handle(commission.PathFinalize, v.finalize)
	v.deadline.Reset(visitTime)
	v.note(joining.EventConnected, "")
}

// answer adds the KEK to a repeated answer too, as the router may have missed the first.
func (v *visit) answer(_ netip.Addr, _ netip.AddrPort, message []byte) {
	if v.accepted {
		v.kek = new(mac.Key(v.conn.KEK()))
	}
	v.conn.Write(message)
	v.kek = nil
}

// finalize serves JOIN_FIN.req. It ignores a provisioning URL: the user has asked for this device.
func (v *visit) finalize(r *coap.Request) {
	c, e := v.owner, v.entry
	if commission.Accepts(r.Payload) && !v.accepted {
		v.accepted = true
		e.joined++
		c.count.joined.Inc()
		v.note(joining.EventJoined, describeDevice(r.Payload))
		if !e.selector.IsAny() {
			c.expireIn(e, min(e.expires-c.node.Loop.Now(), secondChance))
		}
	}
	r.Respond(coap.Changed, commission.State(v.accepted))
}

func describeDevice(request tlv.List) string {
	var words []string
	for _, kind := range []uint8{commission.TypeVendorName, commission.TypeVendorModel, commission.TypeVendorVersion} {
		if text, _ := request.Find(kind); len(text) > 0 {
			words = append(words, strings.ToValidUTF8(string(text[:min(len(text), maxVendorText)]), "?"))
		}
	}
	return strings.Join(words, " ")
}

func (v *visit) ended(cause error) {
	c := v.owner
	v.close()
	switch {
	case v.accepted:
	case errors.Is(cause, dtls.ErrWrongPassword):
		c.count.wrongCode.Inc()
		v.entry.guard.Wrong(v.joiner.Addr(), c.node.Loop.Now())
		v.note(joining.EventWrongCode, "")
	default:
		c.count.failed.Inc()
		v.note(joining.EventFailed, cause.Error())
	}
}

func (v *visit) close() {
	v.conn.Close()
	v.deadline.Stop()
	v.owner.visits = slices.DeleteFunc(v.owner.visits, func(other *visit) bool { return other == v })
}
