package api

import (
	"encoding/hex"

	"github.com/brd-mesh/brd/internal/dataset"
)

// Datasets is the answer of the routes under /brd/v1/dataset. A dataset that is absent is nil.
type Datasets struct {
	Network string   `json:"network"`
	Active  *Dataset `json:"active,omitempty"`
	Pending *Dataset `json:"pending,omitempty"`
	// Replaced is the dataset of the network that this host last left.
	Replaced *Dataset `json:"replaced,omitempty"`
}

// Dataset is a Thread operational dataset, field by field.
type Dataset struct {
	NetworkName      string         `json:"network_name"`
	Channel          uint8          `json:"channel"`
	PAN              string         `json:"pan_id"`
	ExtPAN           string         `json:"ext_pan_id"`
	MeshLocalPrefix  string         `json:"mesh_local_prefix"`
	ChannelMask      uint32         `json:"channel_mask"`
	SecurityPolicy   SecurityPolicy `json:"security_policy"`
	ActiveTimestamp  Timestamp      `json:"active_timestamp"`
	PendingTimestamp *Timestamp     `json:"pending_timestamp,omitempty"`
	// DelayMilliseconds is what is left of a pending dataset's delay.
	DelayMilliseconds *int64 `json:"delay_ms,omitempty"`
	// Changes names the fields in which a pending dataset differs from the active one.
	Changes []string `json:"changes,omitempty"`

	// The secrets, in hex, where they were asked for.
	NetworkKey string `json:"network_key,omitempty"`
	PSKc       string `json:"pskc,omitempty"`
	TLVs       string `json:"tlvs,omitempty"`
}

// SecurityPolicy says how often keys change, and what a network allows.
type SecurityPolicy struct {
	RotationHours uint16   `json:"rotation_h"`
	Allowed       []string `json:"allowed"`
}

// Timestamp is a dataset's version. A tick is 1/32768 of a second.
type Timestamp struct {
	Seconds       uint64 `json:"seconds"`
	Ticks         uint16 `json:"ticks"`
	Authoritative bool   `json:"authoritative"`
}

func (t Timestamp) String() string {
	return dataset.NewTimestamp(t.Seconds, t.Ticks, t.Authoritative).String()
}

// ShowDatasets describes a network's datasets, with or without their secrets.
func ShowDatasets(network string, set dataset.Set, secrets bool) Datasets {
	shown := Datasets{Network: network, Active: showDataset(set.Active, secrets), Replaced: showDataset(set.Replaced, secrets)}
	if set.Pending.IsZero() {
		return shown
	}
	// Another stack's leader may hand on a partial one.
	p := showDataset(set.Active.Merge(set.Pending), secrets)
	p.PendingTimestamp = new(showTimestamp(set.Pending.PendingTimestamp()))
	p.DelayMilliseconds = new(set.Pending.Delay().Milliseconds())
	for _, field := range set.Active.Changes(set.Pending.Without(dataset.ActiveTimestamp, dataset.PendingTimestamp, dataset.DelayTimer)) {
		p.Changes = append(p.Changes, field.String())
	}
	shown.Pending = p
	return shown
}

func showDataset(d dataset.Dataset, secrets bool) *Dataset {
	if d.IsZero() {
		return nil
	}
	shown := &Dataset{
		NetworkName:     d.NetworkName(),
		Channel:         d.Channel(),
		PAN:             d.Describe(dataset.PANID),
		ExtPAN:          d.Describe(dataset.ExtPANID),
		MeshLocalPrefix: d.Describe(dataset.MeshLocalPrefix),
		ChannelMask:     d.ChannelMask(),
		SecurityPolicy:  SecurityPolicy{d.Policy().RotationHours, d.Policy().Allowed()},
		ActiveTimestamp: showTimestamp(d.ActiveTimestamp()),
	}
	if secrets {
		shown.NetworkKey = hex.EncodeToString(d.Value(dataset.NetworkKey))
		shown.PSKc = hex.EncodeToString(d.Value(dataset.PSKc))
		shown.TLVs = d.Hex()
	}
	return shown
}

func showTimestamp(t dataset.Timestamp) (shown Timestamp) {
	shown.Seconds, shown.Ticks, shown.Authoritative = t.Parts()
	return shown
}
