package discovery

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/mac"
)

const (
	agentType = "_meshcop._udp." + dnsmsg.Local
	// idleAgentPort stands in while no commissioner can connect, as with OpenThread.
	idleAgentPort = 49152
)

// Agent is a Thread border agent, as commissioners and Home Assistant look for it.
type Agent struct {
	ID  []byte
	Ext mac.ExtAddr
	// Port is zero while no commissioner can connect.
	Port uint16
	// Active is the active dataset, if there is one. Nothing secret is taken from it.
	Active dataset.Dataset
	// State is the network's, such as "leader".
	State     string
	Partition uint32
	// Prefix is the off-mesh-routable one.
	Prefix netip.Prefix
	// Backbone is set for a backbone router.
	Backbone *Backbone
}

// Backbone describes a backbone router.
type Backbone struct {
	Primary  bool
	Sequence uint8
}

// The fields of the state bitmap (Thread 1.3, section 8.4.1.1.2).
const (
	connectsByPSKc  = 1 << 0
	threadDetached  = 1 << 3
	threadAttached  = 2 << 3
	alwaysAvailable = 1 << 5
	backboneActive  = 1 << 7
	backbonePrimary = 1 << 8
	roleShift       = 9
)

var roleNumbers = map[string]uint32{"child": 1, "router": 2, "leader": 3}

func (a *Agent) txt() []string {
	const managementPort = 61631
	txt := []string{"rv=1", "vn=brd", "mn=BorderRouter", "tv=1.3.0", dnsmsg.TXTString("xa", a.Ext[:])}
	add := func(key string, value []byte) { txt = append(txt, dnsmsg.TXTString(key, value)) }
	if len(a.ID) > 0 {
		add("id", a.ID)
	}
	if a.Active.Has(dataset.ExtPANID) {
		add("nn", a.Active.Value(dataset.NetworkName))
		add("xp", a.Active.Value(dataset.ExtPANID))
	}
	role := roleNumbers[a.State]
	state := alwaysAvailable | role<<roleShift
	if a.Port != 0 {
		state |= connectsByPSKc
	}
	if role != 0 {
		state |= threadAttached
		add("at", a.Active.Value(dataset.ActiveTimestamp))
		add("pt", binary.BigEndian.AppendUint32(nil, a.Partition))
	} else if a.State == "detached" {
		state |= threadDetached
	}
	if b := a.Backbone; b != nil && role != 0 {
		if state |= backboneActive; b.Primary {
			state |= backbonePrimary
		}
		add("dn", []byte("DefaultDomain"))
		add("sq", []byte{b.Sequence})
		add("bb", binary.BigEndian.AppendUint16(nil, managementPort))
	}
	if a.Prefix.IsValid() {
		add("omr", append([]byte{byte(a.Prefix.Bits())}, a.Prefix.Addr().AsSlice()[:(a.Prefix.Bits()+7)/8]...))
	}
	add("sb", binary.BigEndian.AppendUint32(nil, state))
	return txt
}

// publishAgent keeps one name for the agent whichever network it joins, as Home Assistant tracks that.
func (n *Network) publishAgent() {
	s, a := n.service, n.agent
	if a == nil {
		n.agentName.release()
		n.agentName = nil
		return
	}
	host := s.hostName()
	if host == "" {
		return
	}
	if n.agentName == nil {
		text := fmt.Sprintf("brd %s #%X", n.config.Name, a.Ext[6:])
		n.agentName = &alias{engine: s.engine, log: n.config.Log, candidate: func(conflicts int) string {
			return numbered(text, " (%d)", conflicts) + "." + agentType
		}}
	}
	instance := dnsmsg.Instance{Host: host, Port: a.Port, TXT: a.txt()}
	if a.Port == 0 {
		instance.Port = idleAgentPort
	}
	n.agentName.set(func(name string) []dns.RR {
		instance.Name = name
		return instance.Records()
	})
}
