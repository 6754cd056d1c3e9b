package backbone

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/netdata"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// Thread's defaults.
const (
	electionJitter      = 5 * time.Second
	reregistrationDelay = 5 * time.Second
	registrationTimeout = time.Hour
)

const (
	maxGroups = 256
	// maxRegistrants are remembered for each group. The one to expire first makes room, which costs the
	// group nothing.
	maxRegistrants = 32
)

// Router is a border router's backbone function. It offers itself while the network has no other, and
// as the primary keeps the registrations.
type Router struct {
	config  Config
	changed func()

	willing, offering, primary bool
	// sequence is that of the latest primary, which may be this router.
	sequence               uint8
	look, election, expiry *loop.Timer

	groups                       map[netip.Addr][]registration
	registrations, refused, full *stats.Counter
}

type registration struct {
	from    netip.Addr
	expires time.Duration
}

// NewRouter returns a router that is not yet willing. It calls changed when IsPrimary or Groups may have
// another result.
func NewRouter(config Config, changed func()) *Router {
	r := &Router{
		config: config, changed: changed, groups: map[netip.Addr][]registration{},
		sequence:      uint8(config.Loop.Rand().IntN(lastSequence)),
		registrations: config.Stats.Counter("thread_mlr_received"), refused: config.Stats.Counter("thread_mlr_refused"),
		full: config.Stats.Counter("thread_mlr_table_full"),
	}
	r.look, r.election, r.expiry = config.Loop.NewTimer(r.elect), config.Loop.NewTimer(r.offer), config.Loop.NewTimer(r.expire)
	config.TMF.Handle(pathRegister, r.serve)
	config.NetData.Watch(func(bool) {
		// At once, because an entry from before a restart may be gone by the next event.
		if o, found := config.primary(); found && !r.offering {
			r.sequence = o.sequence
		}
		r.Update()
	})
	return r
}

// SetWilling says whether the router has a LAN to forward to.
func (r *Router) SetWilling(willing bool) {
	if r.willing = willing; !willing {
		r.withdraw()
	}
	r.Update()
}

// Update is for when the node's place in the network has changed.
func (r *Router) Update() { r.look.Within(0) }

// IsPrimary reports whether this router is the one that forwards.
func (r *Router) IsPrimary() bool { return r.primary }

// Sequence returns the number that the latest primary has in the network data.
func (r *Router) Sequence() uint8 { return r.sequence }

func (r *Router) elect() {
	self, attached := r.config.NetData.Self()
	current, exists := r.config.primary()
	switch {
	case !r.willing || !attached:
		r.election.Stop()
		r.setPrimary(false)
	case exists && current.rloc16 != self:
		r.withdraw()
		r.sequence = current.sequence
	case r.offering:
		r.setPrimary(exists)
	case exists || self == r.config.Leader():
		r.offer()
	case !r.election.Running():
		r.election.Reset(r.config.Loop.Between(time.Second, electionJitter))
	}
}

// lastSequence is followed by 0.
const lastSequence = 126

// offer always has a new sequence number, so that every device registers again.
func (r *Router) offer() {
	r.election.Stop()
	r.offering, r.sequence = true, uint8((int(r.sequence)+1)%(lastSequence+1))
	service := offer{sequence: r.sequence, delay: reregistrationDelay, timeout: registrationTimeout}.service()
	r.config.NetData.Publish("backbone", netdata.Entries{Services: []netdata.Service{service}})
}

func (r *Router) withdraw() {
	r.offering = false
	r.election.Stop()
	r.expiry.Stop()
	clear(r.groups)
	r.config.NetData.Publish("backbone", netdata.Entries{})
	r.setPrimary(false)
}

func (r *Router) setPrimary(primary bool) {
	if primary != r.primary {
		r.primary = primary
		r.changed()
	}
}

func (r *Router) serve(request *coap.Request) {
	if !request.Confirmable {
		return
	}
	r.registrations.Inc()
	status, failed := r.register(request.From.Addr(), request.Payload)
	answer := tlv.List(nil).AppendU8(tlvStatus, status)
	if status != statusSuccess {
		r.refused.Inc()
	}
	if len(failed) > 0 {
		answer = answer.Append(tlvAddresses, joinAddresses(failed))
	}
	request.Respond(coap.Changed, answer)
}

func (r *Router) register(from netip.Addr, tlvs tlv.List) (status uint8, failed []netip.Addr) {
	value, _ := tlvs.Find(tlvAddresses)
	groups, wellFormed := parseAddresses(value)
	timeout, status := r.timeoutOf(tlvs)
	switch {
	case !r.primary:
		return statusNotPrimary, nil
	case !wellFormed || len(groups) == 0:
		return statusFailure, nil
	case status != statusSuccess:
		return status, nil
	}
	before := len(r.groups)
	for _, group := range groups {
		switch {
		case timeout == 0:
			delete(r.groups, group)
		case !ip6.IsWideGroup(group):
			status, failed = statusInvalid, append(failed, group)
		case r.groups[group] == nil && len(r.groups) == maxGroups:
			r.full.Inc()
			status, failed = statusNoResources, append(failed, group)
		default:
			r.add(group, from, timeout)
		}
	}
	if len(r.groups) != before {
		r.changed()
	}
	return status, failed
}

// timeoutOf lets only the active commissioner choose a timeout, of which 0 ends the registration.
func (r *Router) timeoutOf(tlvs tlv.List) (timeout time.Duration, status uint8) {
	claimed, isCommissioner := tlvs.U16(tlvSession)
	seconds, hasTimeout := tlvs.U32(tlvTimeout)
	switch session, active := r.config.Session(); {
	case isCommissioner && (!active || claimed != session):
		return 0, statusFailure
	case !isCommissioner || !hasTimeout:
		return registrationTimeout, statusSuccess
	case seconds == math.MaxUint32:
		return 0, statusNoPersistent
	default:
		return min(time.Duration(seconds)*time.Second, longestTimeout), statusSuccess
	}
}

// add keeps a group's registrations in the order in which they expire.
func (r *Router) add(group, from netip.Addr, timeout time.Duration) {
	entry := registration{from, r.config.Loop.Now() + timeout}
	list := slices.DeleteFunc(r.groups[group], func(old registration) bool { return old.from == from })
	at := len(list)
	for at > 0 && list[at-1].expires > entry.expires {
		at--
	}
	list = slices.Insert(list, at, entry)
	r.groups[group] = slices.Delete(list, 0, max(0, len(list)-maxRegistrants))
	r.expiry.Within(timeout)
}

func (r *Router) expire() {
	now, before := r.config.Loop.Now(), len(r.groups)
	for _, group := range r.Groups() {
		list := slices.DeleteFunc(r.groups[group], func(old registration) bool { return old.expires <= now })
		if r.groups[group] = list; len(list) == 0 {
			delete(r.groups, group)
		} else {
			r.expiry.Within(list[0].expires - now)
		}
	}
	if len(r.groups) != before {
		r.changed()
	}
}

// Has reports whether a group is registered.
func (r *Router) Has(group netip.Addr) bool { return r.groups[group] != nil }

// Groups returns the registered groups, sorted.
func (r *Router) Groups() []netip.Addr {
	return slices.SortedFunc(maps.Keys(r.groups), netip.Addr.Compare)
}

// Registrants returns the addresses from which a group was registered, sorted.
func (r *Router) Registrants(group netip.Addr) (list []netip.Addr) {
	for _, entry := range r.groups[group] {
		list = append(list, entry.from)
	}
	slices.SortFunc(list, netip.Addr.Compare)
	return list
}
