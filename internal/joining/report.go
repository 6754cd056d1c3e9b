package joining

import (
	"net/netip"
	"time"
)

// How long a joiner is allowed in.
const (
	DefaultLifetime = 120 * time.Second
	MaxLifetime     = 24 * time.Hour
)

// The states of a commissioner.
const (
	StateStopped = "stopped"
	// StateStarting lasts until the network has been told whom to let in.
	StateStarting = "starting"
	StateActive   = "active"
)

// Report describes this host's commissioner. The JSON names in this file are part of brd's interface.
type Report struct {
	State string `json:"state"`
	// Cause is why the commissioner last gave up, until it starts again.
	Cause   string  `json:"cause,omitempty"`
	Joiners []Entry `json:"joiners"`
	// Events are the latest, the oldest first.
	Events []Event `json:"events"`
	// Survey is the latest energy scan or PAN ID query.
	Survey *Survey `json:"survey,omitempty"`
}

// Entry is a permission to join.
type Entry struct {
	Joiner           string `json:"joiner"`
	ExpiresInSeconds int64  `json:"expires_in_s"`
	// Joined counts the joins that it has served.
	Joined int `json:"joined"`
}

// The kinds of event.
const (
	EventAdded     = "added"
	EventStarted   = "started"
	EventConnected = "connected"
	EventJoined    = "joined"
	EventWrongCode = "wrong-code"
	EventFailed    = "failed"
	EventExpired   = "expired"
	EventRemoved   = "removed"
)

// Event is a step in the life of an entry.
type Event struct {
	// Number rises by one with each event.
	Number     uint64 `json:"number"`
	AgeSeconds int64  `json:"age_s"`
	Kind       string `json:"event"`
	Joiner     string `json:"joiner"`
	// ID is the joiner ID of the device, if the event is about one.
	ID string `json:"joiner_id,omitempty"`
	// Detail is the cause of a failure, or what a device that joined says of itself.
	Detail string `json:"detail,omitempty"`
}

// Survey is what the network's routers have answered so far.
type Survey struct {
	Running bool     `json:"running"`
	Answers []Answer `json:"answers"`
}

// Answer is one router's.
type Answer struct {
	From netip.Addr `json:"from"`
	// Channels are those scanned for energy, or those on which the PAN ID is in use.
	Channels []int `json:"channels"`
	// Energy has the strongest signal on each of the channels, where that was asked for.
	Energy []int8 `json:"energy_dbm,omitempty"`
}

// Progress describes a node that has a code, but no network yet.
type Progress struct {
	// EUI64 is the name under which a commissioner lets it in.
	EUI64 string `json:"eui64"`
	// State is "searching" or "connecting".
	State string `json:"state"`
	// Cause is why the latest attempt failed.
	Cause string `json:"cause,omitempty"`
}

// The states of a border agent.
const (
	AgentStopped   = "stopped"
	AgentListening = "listening"
	AgentConnected = "connected"
	// AgentActive says that the network's commissioner is connected through it.
	AgentActive = "active"
)

// Agent describes a border agent.
type Agent struct {
	// Port is its UDP port on the LAN, or 0 while it cannot have one.
	Port  uint16 `json:"port"`
	State string `json:"state"`
}
