package agent

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/dtls"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	pathPetition   = "c/cp"
	pathKeepAlive  = "c/ca"
	pathActiveGet  = "c/ag"
	pathActiveSet  = "c/as"
	pathPendingGet = "c/pg"
	pathPendingSet = "c/ps"

	// maxForwarded bounds one client's requests that await the leader's answer.
	maxForwarded = 4
)

// client is a commissioner, or a candidate for that role.
type client struct {
	agent *Agent
	peer  netip.AddrPort
	send  func([]byte)

	conn      *dtls.Conn
	endpoint  *coap.Endpoint // nil until the connection is established
	silence   *loop.Timer
	forwarded int
	closed    bool
}

func (c *client) begin(open func(dtls.Handler) (*dtls.Conn, error)) {
	a := c.agent
	if !a.guard.Allows(c.peer.Addr(), a.node.Loop.Now()) {
		a.count.guarded.Inc()
		return
	}
	c.silence = a.node.Loop.NewTimer(c.close)
	pskc := a.node.Datasets.Active().PSKc()
	var err error
	c.conn, err = open(dtls.Handler{
		Password: pskc[:], Send: c.send, Established: c.connected, Closed: c.ended,
		Received: func(data []byte) { c.endpoint.Receive(c.peer, netip.Addr{}, data) },
	})
	if err == nil {
		a.clients = append(a.clients, c)
	}
}

func (c *client) connected() {
	node := c.agent.node
	c.agent.count.connections.Inc()
	node.Log.Info("a commissioner has connected from the LAN", "from", c.peer)
	c.silence.Reset(commission.SessionTimeout)
	e := coap.New(coap.Config{Loop: node.Loop, Stats: node.Stats, Send: func(_ netip.Addr, _ netip.AddrPort, b []byte) { c.conn.Write(b) }})
	c.endpoint = e

	// The PSKc alone gives the right to read, the network key included: so apps take over credentials.
	e.Handle(pathActiveGet, func(r *coap.Request) { commission.AnswerGet(r, node.Datasets.Active().Bytes()) })
	e.Handle(pathPendingGet, func(r *coap.Request) {
		commission.AnswerGet(r, node.Datasets.Pending().Bytes(), byte(dataset.DelayTimer))
	})
	e.Handle(commission.PathCommissionerGet, func(r *coap.Request) { commission.AnswerGet(r, node.Session().List) })
	e.Handle(pathPetition, func(r *coap.Request) { c.forward(r, commission.PathPetition, c.petitionAnswered) })

	c.handleActive(pathKeepAlive, func(r *coap.Request) { c.forward(r, commission.PathKeepAlive, c.keepAliveAnswered) })
	c.handleActive(commission.PathRelayTransmit, c.relay)
	c.handleActive(pathProxyTransmit, c.proxy)
	// Commissioners of Thread 1.1 send these here, and later ones through the proxy.
	for _, path := range []string{commission.PathCommissionerSet, pathActiveSet, pathPendingSet} {
		c.handleActive(path, func(r *coap.Request) { c.forward(r, path, func(tlv.List) {}) })
	}
}

// handleActive adds a resource that only the active commissioner may use.
func (c *client) handleActive(path string, handler func(*coap.Request)) {
	c.endpoint.Handle(path, func(r *coap.Request) {
		if c.agent.commissioner == c {
			handler(r)
			return
		}
		if c.agent.count.forbidden.Inc(); r.Confirmable {
			r.Respond(coap.Changed, commission.State(false))
		}
	})
}

// forward passes a request to the leader, and the answer back.
func (c *client) forward(r *coap.Request, path string, answered func(tlv.List)) {
	if c.forwarded == maxForwarded || len(r.Payload) > dataset.MaxSize*2 {
		c.agent.count.busy.Inc()
		r.Respond(codes.ServiceUnavailable, nil)
		return
	}
	c.forwarded++
	r.Acknowledge()
	c.agent.node.AskLeader(path, r.Payload, func(response coap.Response, err error) {
		c.forwarded--
		if err != nil {
			response.Code = codes.GatewayTimeout
		} else {
			answered(response.Payload)
		}
		if !c.closed {
			r.Respond(response.Code, response.Payload)
		}
	})
}

func (c *client) petitionAnswered(answer tlv.List) {
	a := c.agent
	switch session, numbered := answer.U16(commission.TypeSessionID); {
	case !numbered || !commission.Accepts(answer):
	case c.closed:
		a.node.Resign(session)
	default:
		a.commissioner, a.session = c, session
		c.silence.Reset(commission.SessionTimeout)
	}
}

func (c *client) keepAliveAnswered(answer tlv.List) {
	switch {
	case c.agent.commissioner != c:
	case commission.Accepts(answer):
		c.silence.Reset(commission.SessionTimeout)
	default:
		c.agent.commissioner = nil
	}
}

func (c *client) relay(r *coap.Request) {
	relay, ok := commission.ParseRelay(r.Payload)
	if r.Acknowledge(); ok {
		c.agent.node.Notify(relay.Router, commission.PathRelayTransmit, relay.TLVs())
	} else {
		c.agent.count.malformed.Inc()
	}
}

func (c *client) proxy(r *coap.Request) {
	a := c.agent
	r.Acknowledge()
	p, ok := parseProxied(r.Payload)
	from := netip.AddrPortFrom(a.node.CommissionerAddr(a.session), p.srcPort)
	if !ok {
		a.count.malformed.Inc()
	} else if !a.sendUDP(from, netip.AddrPortFrom(p.device, p.dstPort), p.payload) {
		a.count.forbidden.Inc()
	}
}

func (c *client) notify(path string, tlvs tlv.List) {
	c.endpoint.Post(coap.Message{To: c.peer, Path: path, Payload: tlvs, NonConfirmable: true}, nil)
}

func (c *client) ended(cause error) {
	if a := c.agent; errors.Is(cause, dtls.ErrWrongPassword) {
		a.count.wrongKey.Inc()
		a.guard.Wrong(c.peer.Addr(), a.node.Loop.Now())
		a.node.Log.Warn("refused a commissioner with a wrong passphrase", "from", c.peer)
	}
	c.close()
}

// close resigns for a commissioner that has not, so that the next need not wait.
func (c *client) close() {
	a := c.agent
	c.closed = true
	c.conn.Close()
	c.silence.Stop()
	if c.endpoint != nil {
		c.endpoint.Abort()
	}
	a.clients = slices.DeleteFunc(a.clients, func(other *client) bool { return other == c })
	if a.commissioner == c {
		if a.commissioner = nil; a.node.Attached() {
			a.node.Resign(a.session)
		}
	}
}
