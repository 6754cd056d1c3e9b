package config

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/yamlfile"
	"github.com/brd-mesh/brd/pikrit"
)

// The protocols that do not speak IP.
const (
	protocolLwMesh = "lwmesh"
	protocolPikrit = "pikrit"
)

const maxRadius = 15

// Gateway holds the keys of a network that does not speak IP.
type Gateway struct {
	// Sink, if valid, gets every message from the mesh as a UDP datagram.
	Sink netip.Addr
	// MQTT is nil while off.
	MQTT   *MQTT
	LwMesh LwMesh
	Pikrit Pikrit
}

// LwMesh holds the keys under `lwmesh`.
type LwMesh struct {
	Address uint16
	// Routing is native or aodv.
	Routing string
	// Cipher is aes, xtea-a or xtea-b.
	Cipher                        string
	SecureCommands                bool
	Groups                        []uint16
	MemberRadius, NonMemberRadius uint8
	AckControl                    uint8
}

// Pikrit holds the keys under `pikrit`.
type Pikrit struct {
	Address, Partner    gateway.Address
	Nodes, PassiveNodes []gateway.Address
}

// HasGateway reports whether the network's nodes exchange messages, and not IP packets.
func (n Network) HasGateway() bool {
	return n.Protocol == protocolLwMesh || n.Protocol == protocolPikrit
}

func (n *Network) readGatewayKeys(keys map[string]yamlfile.Value) {
	foreign := "does not apply to protocol: " + n.Protocol
	refuse(keys, foreign, "ncp", "thread", "rpl", "riot_mic", "dns", "nat64")
	n.DNS = false
	n.Channel, n.PAN = readChannel(keys["channel"]), readPAN(keys["pan_id"])
	n.readSecurity(keys["key"], keys["security_level"])
	if n.Protocol == protocolLwMesh {
		refuse(keys, foreign, protocolPikrit, "security_level")
		n.SecurityLevel = 0
		n.readLwMesh(keys[protocolLwMesh])
	} else {
		refuse(keys, foreign, protocolLwMesh)
		n.readPikrit(keys[protocolPikrit])
	}
	n.Gateway.MQTT = readMQTT(keys["mqtt"], n.Name)
	if !n.IsBorderRouter() {
		refuse(keys, "is set on the border router; remove it here", "sink")
	} else if sink := keys["sink"]; sink.Given() {
		n.Gateway.Sink, _ = netip.ParseAddr(sink.Text()) // checked below
		if a := n.Gateway.Sink; !a.Is6() || a.Is4In6() || !a.IsGlobalUnicast() || a.Zone() != "" {
			sink.Errorf("must be the IPv6 address of a host, such as fd00:9::20, and not a link-local one")
		}
	}
}

func (n *Network) readLwMesh(v yamlfile.Value) {
	keys := v.Section("address", "routing", "cipher", "secure_commands", "groups", "member_radius", "non_member_radius", "ack_control")
	l := LwMesh{
		Address:         readShortAddress(keys["address"]),
		Routing:         keys["routing"].Word("native", "native", "aodv"),
		Cipher:          keys["cipher"].Word("aes", "aes", "xtea-a", "xtea-b"),
		SecureCommands:  keys["secure_commands"].Bool(false),
		MemberRadius:    uint8(keys["member_radius"].Int(4, 0, maxRadius)),
		NonMemberRadius: uint8(keys["non_member_radius"].Int(2, 0, maxRadius)),
		AckControl:      uint8(keys["ack_control"].Int(0, 0, 0xff)),
	}
	if !n.IsBorderRouter() && !keys["address"].Given() {
		keys["address"].Errorf("a node needs an address of its own, as lwmesh: {address: 0x0004}")
	} else if l.Address == 0xffff {
		keys["address"].Errorf("is the broadcast address; choose one from 0x0000 to 0xfffe")
	}
	if !n.Secured {
		refuse(keys, "has no effect with key: none; remove one of them", "cipher", "secure_commands")
	}
	for _, item := range keys["groups"].Items() {
		l.Groups = append(l.Groups, readShortAddress(item))
	}
	if len(l.Groups) > maxGroups {
		keys["groups"].Errorf("holds more than the limit of %d groups", maxGroups)
	}
	n.Gateway.LwMesh = l
}

func readShortAddress(v yamlfile.Value) uint16 {
	// A single digit means the same in hex as in decimal.
	if text := v.Text(); len(text) == 1 && text[0] >= '0' && text[0] <= '9' {
		return uint16(text[0] - '0')
	}
	if b := v.Hex(2); b != nil {
		return binary.BigEndian.Uint16(b)
	}
	return 0
}

func (n *Network) readPikrit(v yamlfile.Value) {
	keys, p := v.Section("address", "partner", "nodes", "passive_nodes"), &n.Gateway.Pikrit
	if !n.IsBorderRouter() {
		refuse(keys, "is set on the border router; remove it here", "nodes", "passive_nodes")
		if !keys["address"].Given() {
			keys["address"].Errorf("a node needs an address of its own, as pikrit: {address: a1b20004}")
		}
		p.Address, p.Partner = readParticipant(keys["address"]), readDirectAddress(keys["partner"])
		if p.Partner != 0 && p.Partner == p.Address {
			keys["partner"].Errorf("is this node's own address; name the node that relays for it")
		}
		return
	}
	p.Address = pikrit.Coordinator
	refuse(keys, "is for a node; the border router is the coordinator, whose address is 00000001", "address", "partner")
	list := func(v yamlfile.Value, addresses *[]gateway.Address) {
		for _, item := range v.Items() {
			a := readParticipant(item)
			if a != 0 && (slices.Contains(p.Nodes, a) || slices.Contains(p.PassiveNodes, a)) {
				item.Errorf("%s is listed twice", pikrit.Scheme.Format(a))
			}
			*addresses = append(*addresses, a)
		}
		if len(*addresses) > pikrit.MaxNodes {
			v.Errorf("holds more than the limit of %d nodes", pikrit.MaxNodes)
		}
	}
	list(keys["nodes"], &p.Nodes)
	list(keys["passive_nodes"], &p.PassiveNodes)
	if !keys["nodes"].Given() && !keys["passive_nodes"].Given() {
		keys["nodes"].Errorf("is missing; a coordinator looks only for the nodes that are listed, as pikrit: {nodes: [a1b20004]}")
	}
}

func readDirectAddress(v yamlfile.Value) gateway.Address {
	b := v.Hex(4)
	if b == nil {
		return 0
	}
	a := gateway.Address(binary.BigEndian.Uint32(b))
	if a == 0 {
		v.Errorf("cannot be zero")
	}
	return a
}

func readParticipant(v yamlfile.Value) gateway.Address {
	a := readDirectAddress(v)
	if a == pikrit.Coordinator {
		v.Errorf("00000001 is the coordinator's address")
	}
	return a
}

type shownGateway struct {
	Sink   string       `json:"sink,omitempty" yaml:"sink,omitempty"`
	MQTT   *shownMQTT   `json:"mqtt,omitempty" yaml:"mqtt,omitempty"`
	LwMesh *shownLwMesh `json:"lwmesh,omitempty" yaml:"lwmesh,omitempty"`
	Pikrit *shownPikrit `json:"pikrit,omitempty" yaml:"pikrit,omitempty"`
}

type shownLwMesh struct {
	Address         string   `json:"address" yaml:"address"`
	Routing         string   `json:"routing" yaml:"routing"`
	Cipher          string   `json:"cipher,omitempty" yaml:"cipher,omitempty"`
	SecureCommands  bool     `json:"secure_commands,omitempty" yaml:"secure_commands,omitempty"`
	Groups          []string `json:"groups,omitempty" yaml:"groups,omitempty"`
	MemberRadius    uint8    `json:"member_radius" yaml:"member_radius"`
	NonMemberRadius uint8    `json:"non_member_radius" yaml:"non_member_radius"`
	AckControl      uint8    `json:"ack_control" yaml:"ack_control"`
}

type shownPikrit struct {
	Address      string   `json:"address,omitempty" yaml:"address,omitempty"`
	Partner      string   `json:"partner,omitempty" yaml:"partner,omitempty"`
	Nodes        []string `json:"nodes,omitempty" yaml:"nodes,omitempty"`
	PassiveNodes []string `json:"passive_nodes,omitempty" yaml:"passive_nodes,omitempty"`
}

func (n Network) showGateway() (s shownGateway) {
	if n.Gateway.Sink.IsValid() {
		s.Sink = n.Gateway.Sink.String()
	}
	s.MQTT = n.Gateway.MQTT.show()
	if l := n.Gateway.LwMesh; n.Protocol == protocolLwMesh {
		s.LwMesh = &shownLwMesh{
			Address: fmt.Sprintf("0x%04x", l.Address), Routing: l.Routing, SecureCommands: l.SecureCommands, Groups: formatAll("0x%04x", l.Groups),
			MemberRadius: l.MemberRadius, NonMemberRadius: l.NonMemberRadius, AckControl: l.AckControl,
		}
		if n.Secured {
			s.LwMesh.Cipher = l.Cipher
		}
		return s
	}
	p := n.Gateway.Pikrit
	s.Pikrit = &shownPikrit{Nodes: formatAll("%08x", p.Nodes), PassiveNodes: formatAll("%08x", p.PassiveNodes)}
	if !n.IsBorderRouter() {
		s.Pikrit.Address = pikrit.Scheme.Format(p.Address)
	}
	if p.Partner != 0 {
		s.Pikrit.Partner = pikrit.Scheme.Format(p.Partner)
	}
	return s
}

func formatAll[T any](format string, values []T) (texts []string) {
	for _, value := range values {
		texts = append(texts, fmt.Sprintf(format, value))
	}
	return texts
}
