package backbone

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// gatherTime lets groups that are joined together share a request.
	gatherTime = 100 * time.Millisecond
	// renewGuard leaves a renewal time to arrive.
	renewGuard   = 9 * time.Second
	longestRetry = 5 * time.Minute
)

// Registrar keeps a full device's groups, and its children's, registered with another device that is the
// primary. A registration cannot be withdrawn; it runs out.
type Registrar struct {
	config Config
	groups []*wish // sorted
	// with is the primary that has the registrations, while known is set.
	with  offer
	known bool

	timer    *loop.Timer
	exchange *coap.Exchange
	stopped  bool

	sent, failed, full *stats.Counter
}

type wish struct {
	group netip.Addr
	due   time.Duration
	// pause is the latest wait after a failure.
	pause time.Duration
}

// NewRegistrar returns a registrar without groups.
func NewRegistrar(config Config) *Registrar {
	r := &Registrar{
		config: config, sent: config.Stats.Counter("thread_mlr_sent"), failed: config.Stats.Counter("thread_mlr_failed"),
		full: config.Stats.Counter("thread_mlr_table_full"),
	}
	r.timer = config.Loop.NewTimer(r.register)
	config.NetData.Watch(func(bool) { r.Update() })
	return r
}

// SetGroups replaces the groups with those of a sorted list.
func (r *Registrar) SetGroups(groups []netip.Addr) {
	r.groups = slices.DeleteFunc(r.groups, func(w *wish) bool {
		_, wanted := slices.BinarySearchFunc(groups, w.group, netip.Addr.Compare)
		return !wanted
	})
	for _, group := range groups {
		switch i, found := slices.BinarySearchFunc(r.groups, group, func(w *wish, g netip.Addr) int { return w.group.Compare(g) }); {
		case found:
		case len(r.groups) == maxGroups:
			r.full.Inc()
		default:
			r.groups = slices.Insert(r.groups, i, &wish{group: group, due: r.config.Loop.Now() + gatherTime})
		}
	}
	r.Update()
}

// Update is for when the node's place in the network has changed.
func (r *Registrar) Update() {
	self, attached := r.config.NetData.Self()
	primary, exists := r.config.primary()
	if !attached || !exists || primary.rloc16 == self || r.stopped {
		r.known = false
		r.cancel()
		return
	}
	if !r.known || primary != r.with {
		r.cancel()
		r.with, r.known = primary, true
		if len(r.groups) > 0 {
			due := r.config.Loop.Now() + r.config.Loop.Between(time.Second, primary.delay)
			for _, w := range r.groups {
				w.due, w.pause = due, 0
			}
		}
	}
	r.schedule()
}

// Stop ends the registrations.
func (r *Registrar) Stop() {
	r.stopped = true
	r.Update()
}

func (r *Registrar) cancel() {
	r.timer.Stop()
	r.exchange.Cancel()
	r.exchange = nil
}

func (r *Registrar) schedule() {
	r.timer.Stop()
	for _, w := range r.groups {
		if r.exchange == nil {
			r.timer.Within(w.due - r.config.Loop.Now())
		}
	}
}

func (r *Registrar) register() {
	var batch []*wish
	var groups []netip.Addr
	for _, w := range r.groups {
		if w.due <= r.config.Loop.Now() && len(batch) < maxAddresses {
			batch, groups = append(batch, w), append(groups, w.group)
		}
	}
	r.sent.Inc()
	request := coap.Message{
		To: r.config.Management(r.with.rloc16), Path: pathRegister, Payload: tlv.List(nil).Append(tlvAddresses, joinAddresses(groups)),
	}
	r.exchange = r.config.TMF.Post(request, func(response coap.Response, err error) {
		r.exchange = nil
		r.answered(batch, refusedOf(groups, response, err))
		r.schedule()
	})
}

// refusedOf returns the groups that are not registered. A refusal that names none is for all.
func refusedOf(asked []netip.Addr, response coap.Response, err error) []netip.Addr {
	tlvs := tlv.List(response.Payload)
	status, hasStatus := tlvs.U8(tlvStatus)
	value, _ := tlvs.Find(tlvAddresses)
	switch named, _ := parseAddresses(value); {
	case err != nil || response.Code != coap.Changed || !hasStatus:
		return asked
	case status == statusSuccess:
		return nil
	case len(named) > 0:
		return named
	default:
		return asked
	}
}

func (r *Registrar) answered(batch []*wish, refused []netip.Addr) {
	l := r.config.Loop
	renewal, jitter := l.Between(r.with.timeout/2, r.with.timeout-renewGuard), l.Between(0, time.Second)
	if len(refused) > 0 {
		r.failed.Inc()
	}
	for _, w := range batch {
		if slices.Contains(refused, w.group) {
			w.pause = min(max(2*w.pause, r.with.delay), longestRetry)
			w.due = l.Now() + w.pause + jitter
		} else {
			w.due, w.pause = l.Now()+renewal, 0
		}
	}
}
