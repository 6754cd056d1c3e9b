package otbrapi

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/mac"
)

// The JSON keys are the fields' own names. That is the older spelling, which every client reads; the
// newer one differs only in letter case, which package json ignores on input. A client refuses an
// answer that has any other key, or a null.

type activeJSON struct {
	ActiveTimestamp *timestampJSON `json:",omitempty"`
	NetworkKey      *string        `json:",omitempty"`
	NetworkName     *string        `json:",omitempty"`
	ExtPANID        *string        `json:"ExtPanId,omitempty"`
	MeshLocalPrefix *string        `json:",omitempty"`
	PANID           *uint16        `json:"PanId,omitempty"`
	Channel         *uint8         `json:",omitempty"`
	PSKc            *string        `json:",omitempty"`
	SecurityPolicy  *policyJSON    `json:",omitempty"`
	ChannelMask     *uint32        `json:",omitempty"`
}

type timestampJSON struct {
	Seconds       uint64
	Ticks         uint16
	Authoritative bool
}

type policyJSON struct {
	RotationTime            *uint16
	ObtainNetworkKey        *bool
	NativeCommissioning     *bool
	Routers                 *bool
	ExternalCommissioning   *bool
	CommercialCommissioning *bool
	AutonomousEnrollment    *bool
	NetworkKeyProvisioning  *bool
	TobleLink               *bool
	NonCcmRouters           *bool
}

type pendingJSON struct {
	// ActiveDataset is an activeJSON, or on input also a string of hex TLVs.
	ActiveDataset    json.RawMessage
	PendingTimestamp *timestampJSON
	Delay            *uint32
}

// viewOf returns a view through which JSON reads and changes p.
func viewOf(p *dataset.Policy) *policyJSON {
	return &policyJSON{
		&p.RotationHours, &p.ObtainNetworkKey, &p.NativeCommissioning, &p.Routers, &p.ExternalCommissioning,
		&p.CommercialCommissioning, &p.AutonomousEnrollment, &p.NetworkKeyProvisioning, &p.ToBLELink, &p.NonCCMRouters,
	}
}

func showTimestamp(t dataset.Timestamp) *timestampJSON {
	seconds, ticks, authoritative := t.Parts()
	return &timestampJSON{seconds, ticks, authoritative}
}

func showActive(d dataset.Dataset) activeJSON {
	inHex := func(t dataset.Type) *string { return ifHas(d, t, new(hex.EncodeToString(d.Value(t)))) }
	return activeJSON{
		ActiveTimestamp: ifHas(d, dataset.ActiveTimestamp, showTimestamp(d.ActiveTimestamp())),
		NetworkKey:      inHex(dataset.NetworkKey),
		NetworkName:     ifHas(d, dataset.NetworkName, new(d.NetworkName())),
		ExtPANID:        inHex(dataset.ExtPANID),
		MeshLocalPrefix: ifHas(d, dataset.MeshLocalPrefix, new(d.MeshLocalPrefix().String())),
		PANID:           ifHas(d, dataset.PANID, new(uint16(d.PANID()))),
		Channel:         ifHas(d, dataset.Channel, new(d.Channel())),
		PSKc:            inHex(dataset.PSKc),
		SecurityPolicy:  ifHas(d, dataset.SecurityPolicy, viewOf(new(d.Policy()))),
		ChannelMask:     ifHas(d, dataset.ChannelMask, new(d.ChannelMask())),
	}
}

func ifHas[T any](d dataset.Dataset, t dataset.Type, value *T) *T {
	if !d.Has(t) {
		return nil
	}
	return value
}

func showPending(d dataset.Dataset) pendingJSON {
	active, _ := json.Marshal(showActive(d)) // it has only numbers and strings
	return pendingJSON{active, showTimestamp(d.PendingTimestamp()), new(uint32(d.Delay().Milliseconds()))}
}

// decode ignores unknown keys, as the OpenThread Border Router does. Its errors quote no value.
func decode(body []byte, into any) error {
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("{")) {
		return errors.New("the dataset must be a JSON object, or hex TLVs with Content-Type: text/plain")
	}
	err := json.Unmarshal(body, into)
	if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is {
		return fmt.Errorf("%s: has the wrong type, or is out of range", wrong.Field)
	}
	return err
}

// mergeJSON returns base with the fields that body has.
func mergeJSON(base dataset.Dataset, body []byte) (dataset.Dataset, error) {
	d, policy := base, base.Policy()
	j := activeJSON{SecurityPolicy: viewOf(&policy)}
	if err := decode(body, &j); err != nil {
		return d, err
	}
	for _, field := range []struct {
		tlv  dataset.Type
		text *string
		size int
	}{{dataset.NetworkKey, j.NetworkKey, 16}, {dataset.ExtPANID, j.ExtPANID, 8}, {dataset.PSKc, j.PSKc, 16}} {
		if field.text == nil {
			continue
		}
		value, err := hex.DecodeString(*field.text)
		if err != nil || len(value) != field.size {
			return d, fmt.Errorf("%v: must be %d hex digits", field.tlv, 2*field.size)
		}
		d = d.With(field.tlv, value)
	}
	if t := j.ActiveTimestamp; t != nil {
		timestamp := dataset.NewTimestamp(t.Seconds, t.Ticks, t.Authoritative)
		if !timestamp.IsValid() || *showTimestamp(timestamp) != *t {
			return d, fmt.Errorf("%v: is out of range", dataset.ActiveTimestamp)
		}
		d = d.WithActiveTimestamp(timestamp)
	}
	if j.MeshLocalPrefix != nil {
		prefix, err := netip.ParsePrefix(*j.MeshLocalPrefix)
		if err != nil || prefix.Bits() != 64 {
			return d, fmt.Errorf("%v: must be an IPv6 prefix of length 64", dataset.MeshLocalPrefix)
		}
		d = d.WithMeshLocalPrefix(prefix)
	}
	if j.NetworkName != nil {
		d = d.WithNetworkName(*j.NetworkName)
	}
	if j.PANID != nil {
		d = d.WithPANID(mac.PANID(*j.PANID))
	}
	if j.Channel != nil {
		d = d.WithChannel(*j.Channel)
	}
	// These two TLVs hold more than JSON shows, which must outlast a client that sends back what it read.
	if j.ChannelMask != nil && *j.ChannelMask != base.ChannelMask() {
		d = d.WithChannelMask(*j.ChannelMask)
	}
	if policy != base.Policy() {
		d = d.WithPolicy(policy)
	}
	return d, d.Check()
}
