package meshcop

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// The paths of the MGMT commands.
const (
	pathActiveGet      = "c/ag"
	pathActiveSet      = "c/as"
	pathActiveReplace  = "c/ar"
	pathPendingGet     = "c/pg"
	pathPendingSet     = "c/ps"
	pathDatasetChanged = "c/dc"
)

const (
	tlvGet   = 13
	tlvState = 16

	stateAccept = 0x01
	stateReject = 0xff
)

// setRequest is a set command that has passed the checks common to all.
type setRequest struct {
	tlvs             dataset.Dataset
	fromCommissioner bool
}

func (m *Manager) serve() {
	e := m.config.Management
	e.Handle(pathActiveGet, func(r *coap.Request) { m.serveGet(r, m.active) })
	e.Handle(pathPendingGet, func(r *coap.Request) { m.serveGet(r, m.Pending()) })
	e.Handle(pathActiveSet, func(r *coap.Request) { m.serveSet(r, m.takeActive) })
	e.Handle(pathActiveReplace, func(r *coap.Request) { m.serveSet(r, m.takeReplacement) })
	e.Handle(pathPendingSet, func(r *coap.Request) { m.serveSet(r, m.takePending) })
}

func (m *Manager) serveGet(r *coap.Request, d dataset.Dataset) {
	request := tlv.List(r.Payload)
	if !request.Valid() {
		m.count.malformed.Inc()
		r.Respond(coap.BadRequest, nil)
		return
	}
	if wanted, _ := request.Find(tlvGet); len(wanted) > 0 {
		types := []dataset.Type{dataset.DelayTimer} // a pending dataset never goes without it
		for _, t := range wanted {
			types = append(types, dataset.Type(t))
		}
		d = d.Only(types...)
	}
	if !m.active.Policy().ObtainNetworkKey {
		d = d.Without(dataset.NetworkKey)
	}
	r.Respond(coap.Changed, d.Bytes())
}

func (m *Manager) serveSet(r *coap.Request, take func(setRequest) error) {
	request, err := m.readSet(r.Payload)
	if err == nil {
		err = take(request)
	}
	if err != nil {
		m.count.rejected.Inc()
		m.env.Log.Debug("rejected a dataset", "from", r.From.Addr(), "cause", err)
		r.Respond(coap.Changed, tlv.List{}.AppendU8(tlvState, stateReject))
		return
	}
	m.count.accepted.Inc()
	r.Respond(coap.Changed, tlv.List{}.AppendU8(tlvState, stateAccept))
	m.announceChange(request)
}

func (m *Manager) announceChange(request setRequest) {
	m.publish()
	if sessionID, active := m.commissioner(); active && !request.fromCommissioner {
		to := m.anycast(commissionerALOC + sessionID&7)
		m.config.Management.Post(coap.Message{To: to, Path: pathDatasetChanged}, nil)
	}
}

func (m *Manager) readSet(payload []byte) (setRequest, error) {
	if m.role != Leader {
		return setRequest{}, errors.New("this node is not the leader")
	}
	d, err := dataset.Parse(payload)
	if err != nil {
		m.count.malformed.Inc()
		return setRequest{}, err
	}
	claimed := d.Value(dataset.SessionID)
	if sessionID, active := m.commissioner(); claimed != nil && (!active || binary.BigEndian.Uint16(claimed) != sessionID) {
		return setRequest{}, fmt.Errorf("%v: is not that of the active commissioner", dataset.SessionID)
	}
	return setRequest{tlvs: d.Without(dataset.SessionID), fromCommissioner: claimed != nil}, nil
}

// base returns the dataset that a request asks for. A commissioner sends only changes, and a node its
// whole dataset. What a node leaves out is kept too, so that the network never ends up with half a dataset.
func (m *Manager) base(request setRequest) dataset.Dataset {
	if request.fromCommissioner {
		return m.active.Merge(asActive(request.tlvs))
	}
	return completed(request.tlvs, m.active)
}

func (m *Manager) takeActive(request setRequest) error {
	return m.activate(request, m.base(request))
}

func (m *Manager) takeReplacement(request setRequest) error {
	if !request.fromCommissioner {
		return missing(dataset.SessionID)
	}
	if err := request.tlvs.CheckComplete(); err != nil {
		return err
	}
	return m.activate(request, asActive(request.tlvs))
}

func (m *Manager) activate(request setRequest, next dataset.Dataset) error {
	timestamp := request.tlvs.ActiveTimestamp()
	switch {
	case !timestamp.After(m.ActiveTimestamp()):
		return notNewer(dataset.ActiveTimestamp, timestamp, m.ActiveTimestamp())
	case m.cutsOff(next) && request.fromCommissioner:
		return errors.New("a change of channel, PAN ID, mesh-local prefix or key needs a pending dataset")
	case m.cutsOff(next):
		// The others would be left behind, so they get time to hear of it.
		return m.takePending(setRequest{tlvs: next.WithPendingTimestamp(timestamp).WithDelay(DefaultDelay)})
	}
	if err := next.Check(); err != nil {
		return err
	}
	m.setActive(next)
	return nil
}

func (m *Manager) takePending(request setRequest) error {
	asked := request.tlvs
	if err := checkPending(asked); err != nil {
		return err
	}
	if !asked.PendingTimestamp().After(m.PendingTimestamp()) {
		return notNewer(dataset.PendingTimestamp, asked.PendingTimestamp(), m.PendingTimestamp())
	}
	if !m.supersedesActive(asked) {
		return notNewer(dataset.ActiveTimestamp, asked.ActiveTimestamp(), m.ActiveTimestamp())
	}
	delay := min(max(asked.Delay(), m.leastDelay(asked)), maxDelay)
	pending := m.base(request).WithPendingTimestamp(asked.PendingTimestamp()).WithDelay(delay)
	if err := pending.Check(); err != nil {
		return err
	}
	m.setPending(pending)
	return nil
}

func notNewer(field dataset.Type, given, present dataset.Timestamp) error {
	return fmt.Errorf("%v: %v is not after the network's, which is %v", field, given, present)
}
