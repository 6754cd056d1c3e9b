// Package commissioner lets devices into a Thread network by their joining codes. It petitions the
// leader when it has something to do, and resigns when it has not.
package commissioner

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dtls"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	pathDatasetChanged = "c/dc"
	// keepAlivePeriod leaves time for several repetitions before the session ends.
	keepAlivePeriod = commission.SessionTimeout * 2 / 5
	retryPause      = time.Second
)

var errDetached = errors.New("this host is not attached to its Thread network; `brd status` tells more")

// Commissioner is the commissioner within a node.
type Commissioner struct {
	node *commission.Node
	name string

	active  bool
	session uint16
	// agent is the RLOC16 that the leader has for this node, and steering what it has accepted.
	agent    uint16
	steering commission.Steering
	// seen says that the network data has shown the session, so that its absence means something.
	seen        bool
	keepAliveAt time.Duration
	asking      *coap.Exchange
	pausedUntil time.Duration
	timer       *loop.Timer
	cause       string

	entries  []*entry
	listener *dtls.Listener
	visits   []*visit
	journal  journal
	survey   *survey
	count    counters
}

type counters struct {
	joined, wrongCode, failed, guarded, unexpected, malformed, entriesFull, answersFull *stats.Counter
}

// New returns a commissioner that is stopped. Its name must be the same after a restart, and no other's.
func New(node *commission.Node, name string) *Commissioner {
	s := node.Stats
	c := &Commissioner{node: node, name: name, count: counters{
		joined:      s.Counter("commission_joined"),
		wrongCode:   s.Counter("commission_wrong_code"),
		failed:      s.Counter("commission_failed"),
		guarded:     s.Counter("commission_guesses_limited"),
		unexpected:  s.Counter("commission_joiner_unknown"),
		malformed:   s.Counter("commission_rx_malformed"),
		entriesFull: s.Counter("commission_joiners_full"),
		answersFull: s.Counter("commission_answers_full"),
	}}
	c.timer = node.Loop.NewTimer(c.Update)
	c.listener = dtls.NewListener(dtls.Config{Loop: node.Loop, Stats: s, Patience: patience})
	node.TMF.Handle(pathDatasetChanged, func(r *coap.Request) { r.Respond(coap.Changed, nil) })
	node.TMF.Handle(commission.PathEnergyReport, c.serveAnswer)
	node.TMF.Handle(commission.PathPANConflict, c.serveAnswer)
	return c
}

// Active reports whether this is the network's commissioner. It may be nil.
func (c *Commissioner) Active() bool { return c != nil && c.active }

func (c *Commissioner) needed() bool { return len(c.entries) > 0 || c.survey.running() }

// Update takes the next step towards what the entries and the survey need. The node calls it after a
// change of its role or its network data.
func (c *Commissioner) Update() {
	now := c.node.Loop.Now()
	self, attached := c.node.NetData.Self()
	shown := c.node.Session().Is(c.session)
	if c.active && c.seen && !shown {
		c.loseSession()
	}
	c.seen = c.active && shown
	switch {
	case !attached || c.asking != nil:
	case !c.needed():
		c.resign()
	case now < c.pausedUntil:
		c.timer.Reset(c.pausedUntil - now)
	case !c.active:
		c.petition(self)
	case now >= c.keepAliveAt || self != c.agent:
		c.keepAlive(self)
	case !bytes.Equal(c.steering, c.wantedSteering()):
		c.steer(c.wantedSteering())
	default:
		c.timer.Reset(c.keepAliveAt - now)
		if c.seen {
			c.startSurvey()
		}
	}
}

// ask calls answered if the leader answers. Either way, Update goes on from there.
func (c *Commissioner) ask(path string, tlvs tlv.List, answered func(accepted bool, answer tlv.List)) {
	c.asking = c.node.AskLeader(path, tlvs, func(response coap.Response, err error) {
		c.asking = nil
		accepted := err == nil && commission.Accepts(response.Payload)
		if !accepted {
			c.pausedUntil = c.node.Loop.Now() + retryPause
		}
		if err == nil {
			answered(accepted, response.Payload)
		}
		c.Update()
	})
}

func (c *Commissioner) petition(self uint16) {
	c.ask(commission.PathPetition, tlv.List{}.Append(commission.TypeCommissionerID, []byte(c.name)), func(accepted bool, answer tlv.List) {
		session, numbered := answer.U16(commission.TypeSessionID)
		other, occupied := answer.Find(commission.TypeCommissionerID)
		switch {
		case accepted && numbered:
			c.active, c.session, c.agent, c.steering = true, session, self, commission.NewSteering(nil)
			c.keepAliveAt = c.node.Loop.Now() + keepAlivePeriod
		case occupied:
			c.giveUp(fmt.Sprintf("another commissioner, %q, is active; a network has one at a time", other))
		default:
			c.giveUp("the leader refused to make this host the commissioner")
		}
	})
}

func (c *Commissioner) keepAlive(self uint16) {
	c.ask(commission.PathKeepAlive, commission.State(true).AppendU16(commission.TypeSessionID, c.session), func(accepted bool, _ tlv.List) {
		if c.agent, c.keepAliveAt = self, c.node.Loop.Now()+keepAlivePeriod; !accepted {
			c.loseSession()
		}
	})
}

func (c *Commissioner) steer(steering commission.Steering) {
	session := c.session
	request := tlv.List{}.AppendU16(commission.TypeSessionID, session).Append(commission.TypeSteering, steering)
	c.steering = nil // unknown until the leader answers
	c.ask(commission.PathCommissionerSet, request, func(accepted bool, _ tlv.List) {
		switch {
		case accepted:
			c.steering = steering
		case c.node.Session().Is(session):
			c.giveUp("the leader refused the list of joiners; its network data may be full")
		default:
			c.loseSession()
		}
	})
}

// loseSession is for a new partition or leader. Update petitions again.
func (c *Commissioner) loseSession() {
	c.asking.Cancel()
	c.active, c.seen, c.asking = false, false, nil
}

func (c *Commissioner) resign() {
	if c.active {
		c.node.Resign(c.session)
	}
	c.loseSession()
	c.timer.Stop()
}

func (c *Commissioner) giveUp(cause string) {
	c.node.Log.Warn("the commissioner gave up", "cause", cause)
	c.cause = cause
	c.clear(cause)
}

func (c *Commissioner) clear(cause string) {
	for len(c.entries) > 0 {
		c.drop(c.entries[0], joining.EventRemoved, cause)
	}
	c.survey.end()
}

// Stop forgets all joiners, and resigns.
func (c *Commissioner) Stop(cause string) {
	c.clear(cause)
	c.resign()
}

// Report describes the commissioner, which may be nil.
func (c *Commissioner) Report() joining.Report {
	r := joining.Report{State: joining.StateStopped, Joiners: []joining.Entry{}, Events: []joining.Event{}}
	if c == nil {
		return r
	}
	now, wanted := c.node.Loop.Now(), c.wantedSteering()
	inForce, _ := c.node.Session().Find(commission.TypeSteering)
	if c.needed() {
		r.State = joining.StateStarting
		if c.seen && c.node.Attached() && bytes.Equal(inForce, wanted) {
			r.State = joining.StateActive
		}
	}
	for _, e := range c.entries {
		r.Joiners = append(r.Joiners, joining.Entry{
			Joiner: e.selector.String(), ExpiresInSeconds: int64((e.expires - now).Round(time.Second).Seconds()), Joined: e.joined,
		})
	}
	r.Cause, r.Events, r.Survey = c.cause, c.journal.list(now), c.survey.report()
	return r
}
