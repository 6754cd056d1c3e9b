package joiner

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/dtls"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// patience allows for a commissioner on a small device, some hops away.
	patience = 4 * time.Second
	// farewell lets the last answers leave before the node takes its own address.
	farewell = 500 * time.Millisecond
)

// attempt is the talk with a commissioner through one router.
type attempt struct {
	candidate
	conn *dtls.Conn
	// secure runs within conn, and entrusts on the link, under the KEK.
	secure, entrusts *coap.Endpoint
	finalize         *coap.Exchange
	entrusted        bool
}

func (j *Joiner) connect(c candidate) {
	a, radio := &attempt{candidate: c}, j.config.Radio
	j.attempt = a
	a.secure = j.newEndpoint(func(_ netip.AddrPort, message []byte) { a.conn.Write(message) })
	a.entrusts = j.newEndpoint(func(to netip.AddrPort, message []byte) {
		radio.Send(netip.AddrPortFrom(j.addr, commission.ManagementPort), to, message, link.SendOptions{Security: link.KEK})
	})
	a.entrusts.Handle(commission.PathEntrust, j.takeCredentials)
	radio.Tune(c.channel, c.pan, j.id)
	var err error
	a.conn, err = dtls.Dial(dtls.Config{Loop: j.env.Loop, Stats: j.env.Stats, Patience: patience}, dtls.Handler{
		Password: j.config.Code.Bytes(),
		Send: func(datagram []byte) {
			radio.Send(netip.AddrPortFrom(j.addr, commission.JoinerPort), c.router, datagram, link.SendOptions{Security: link.Unsecured})
		},
		Established: j.finalize,
		Received:    func(data []byte) { a.secure.Receive(c.router, j.addr, data) },
		Closed: func(cause error) {
			if a.finalize == nil { // later, the credentials may still be on their way
				j.fail(cause)
			}
		},
	})
	if err != nil {
		j.fail(err)
	}
}

func (j *Joiner) newEndpoint(send func(to netip.AddrPort, message []byte)) *coap.Endpoint {
	return coap.New(coap.Config{Loop: j.env.Loop, Stats: j.env.Stats, Send: func(_ netip.Addr, to netip.AddrPort, b []byte) { send(to, b) }})
}

// finalize sends JOIN_FIN.req. Credentials under the KEK are proof enough of the answer, which may be lost.
func (j *Joiner) finalize() {
	a := j.attempt
	j.config.Radio.SetKEK(new(mac.Key(a.conn.KEK())))
	request := commission.State(true).Append(commission.TypeVendorName, []byte("brd")).
		Append(commission.TypeVendorModel, []byte("Linux")).Append(commission.TypeVendorVersion, nil).
		Append(commission.TypeStackVersion, make([]byte, 6))
	cause := errors.New("the commissioner accepted the code, but no credentials came")
	a.finalize = a.secure.Post(coap.Message{To: a.router, Path: commission.PathFinalize, Payload: request}, func(r coap.Response, err error) {
		if err == nil && !commission.Accepts(r.Payload) {
			cause = errors.New("the commissioner accepted the code, but refused this node")
		}
		a.conn.Close() // OpenThread's commissioner serves nobody else until then
	})
	j.after(2*commission.EntrustTime, func() { j.fail(cause) })
}

func (j *Joiner) takeCredentials(r *coap.Request) {
	a := j.attempt
	given, err := dataset.Parse(r.Payload)
	active := given.Without(commission.TypeKeySequence).WithChannel(a.channel).WithPANID(a.pan).
		WithActiveTimestamp(dataset.NewTimestamp(0, 0, false))
	if err == nil {
		err = active.CheckActive()
	}
	if err != nil {
		r.Respond(coap.BadRequest, nil)
		j.after(farewell, func() { j.fail(fmt.Errorf("the router sent credentials that are of no use: %w", err)) })
		return
	}
	r.Respond(coap.Changed, nil)
	a.conn.Close()
	sequence, _ := tlv.List(r.Payload).U32(commission.TypeKeySequence)
	if !a.entrusted {
		a.entrusted = true
		j.after(farewell, func() {
			j.Stop()
			j.config.Joined(active, sequence)
		})
	}
}

func (j *Joiner) fail(cause error) {
	j.failures.Inc()
	if errors.Is(cause, dtls.ErrWrongPassword) {
		cause = errors.New("the commissioner has another code for this node")
		network := j.attempt.network
		j.search.found = slices.DeleteFunc(j.search.found, func(c candidate) bool { return c.network == network })
	}
	j.setCause(cause)
	j.endAttempt()
	j.tryNext()
}

func (j *Joiner) endAttempt() {
	if a := j.attempt; a != nil {
		a.finalize.Cancel()
		a.conn.Close()
		j.config.Radio.SetKEK(nil)
		j.attempt = nil
	}
}
