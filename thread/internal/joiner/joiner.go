// Package joiner gets a Thread network's credentials with a joining code. It looks for a network that
// expects it, and keeps trying until one lets it in.
package joiner

import (
	"errors"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

// The pause after a search that led nowhere doubles. Its limit lets the node find an entry of the
// default lifetime several times.
const (
	firstPause   = time.Second
	longestPause = 16 * time.Second
)

// Radio is the node's link, which belongs to the joiner until it is done.
type Radio interface {
	Up() bool
	Tune(channel uint8, pan mac.PANID, self mac.ExtAddr)
	// Send sends a UDP datagram to a neighbour or a link-local group.
	Send(from, to netip.AddrPort, payload []byte, o link.SendOptions)
	SetKEK(*mac.Key)
}

// Config sets up a joiner.
type Config struct {
	Radio Radio
	EUI64 mac.ExtAddr
	Code  joining.Code
	// Joined is the last call. The dataset's timestamp is 0, so that the first parent sends the rest of it.
	Joined func(active dataset.Dataset, keySequence uint32)
}

// Joiner is a node's way into a network.
type Joiner struct {
	env    mesh.Env
	config Config
	id     mac.ExtAddr
	addr   netip.Addr

	timer    *loop.Timer
	next     func()
	pause    time.Duration
	search   search
	attempt  *attempt
	cause    string
	failures *stats.Counter
}

// Start begins the first search.
func Start(env mesh.Env, config Config) *Joiner {
	j := &Joiner{env: env, config: config, id: joining.ID(config.EUI64), pause: firstPause, failures: env.Stats.Counter("joiner_attempts_failed")}
	j.addr = sixlowpan.LinkLocal(j.id)
	j.timer = env.Loop.NewTimer(func() { j.next() })
	j.after(env.Loop.Between(0, dwell), j.startSearch)
	env.Log.Info("looking for a Thread network that lets this node in", "eui64", config.EUI64, "joiner_id", j.id)
	return j
}

func (j *Joiner) after(d time.Duration, next func()) {
	j.next = next
	j.timer.Reset(d)
}

// Addr returns the link-local address of the joiner ID.
func (j *Joiner) Addr() netip.Addr { return j.addr }

// Receive takes a datagram for a port at Addr.
func (j *Joiner) Receive(from netip.AddrPort, port uint16, payload []byte, arrival *link.Arrival) {
	switch a := j.attempt; {
	case port == mle.Port && j.search.channel != 0:
		j.takeOffer(from.Addr(), payload, arrival)
	case a == nil || from.Addr() != a.router.Addr():
	case port == commission.JoinerPort && from == a.router:
		a.conn.Receive(payload)
	case port == commission.ManagementPort && arrival.Security == link.KEK:
		a.entrusts.Receive(from, j.addr, payload)
	}
}

// tryNext turns to the best router that is left, or else searches again.
func (j *Joiner) tryNext() {
	if len(j.search.found) == 0 {
		j.after(j.env.Loop.Between(j.pause/2, j.pause), j.startSearch)
		j.pause = min(2*j.pause, longestPause)
		return
	}
	best := j.search.found[0]
	j.search.found = j.search.found[1:]
	j.connect(best)
}

var errNoNetwork = errors.New("no network in range expects this node")

func (j *Joiner) setCause(err error) {
	if err.Error() != j.cause {
		j.cause = err.Error()
		j.env.Log.Warn("cannot join a Thread network yet", "cause", j.cause)
	}
}

// Stop ends the joiner, and leaves the radio as it is.
func (j *Joiner) Stop() {
	j.timer.Stop()
	j.endAttempt()
}

// Progress describes the joiner.
func (j *Joiner) Progress() *joining.Progress {
	p := &joining.Progress{EUI64: j.config.EUI64.String(), State: "searching", Cause: j.cause}
	if j.attempt != nil {
		p.State = "connecting"
	}
	return p
}
