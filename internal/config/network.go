package config

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/brd-mesh/brd/internal/yamlfile"
	"github.com/brd-mesh/brd/mac"
)

const (
	roleBorderRouter = "border-router"
	roleNode         = "node"

	defaultChannel       = 26
	defaultPAN           = 0xabcd
	defaultSecurityLevel = 5
	// maxNameLength keeps a state file's name within 255 bytes, even if every byte needs escaping.
	maxNameLength = 64
)

// Network is one mesh with its radio.
type Network struct {
	Name     string
	Protocol string
	// Role is border-router or node.
	Role      string
	Radio     Radio
	Interface string
	// Channel and PAN are zero for Thread, where the dataset has them.
	Channel uint8
	PAN     mac.PANID
	// TxPower is in dBm; nil leaves the firmware's default.
	TxPower *int8
	// Secured is false for an open network.
	Secured bool
	// Key is nil if the network is open, or its key is to be generated.
	Key           *mac.Key
	SecurityLevel uint8
	// RIOTMIC asks for RIOT's variant of the integrity code.
	RIOTMIC bool
	// DNS says whether a border router serves DNS and SRP to its nodes.
	DNS bool
	// Names maps a host name to a node's link address in plain hex, or to its IPv6 address.
	Names map[string]string
	// NAT64 is nil while that is off.
	NAT64 *NAT64
	// Prefix is zero on a node, and where it is to be generated.
	Prefix  netip.Prefix
	RPL     RPL
	Thread  Thread
	Gateway Gateway
}

// IsBorderRouter reports whether this host leads the mesh and connects it to the LAN.
func (n Network) IsBorderRouter() bool { return n.Role == roleBorderRouter }

func readNetwork(v yamlfile.Value, position int, taken claims) Network {
	keys := v.Section("name", "protocol", "role", "radio", "interface", "channel", "pan_id", "tx_power",
		"key", "security_level", "riot_mic", "prefix", "rpl", "thread", "lwmesh", "pikrit", "mqtt", "sink", "ncp", "names", "dns", "nat64")
	n := Network{
		Name:      readName(keys["name"].Required()),
		Role:      keys["role"].Word(roleBorderRouter, roleBorderRouter, roleNode),
		Radio:     readRadio(keys["radio"].Required()),
		Interface: fmt.Sprintf("wpan%d", position),
	}
	if keys["interface"].Given() {
		n.Interface = readInterface(keys["interface"])
	}
	if keys["tx_power"].Given() {
		n.TxPower = new(int8(keys["tx_power"].Int(0, -40, 30)))
	}
	if n.IsBorderRouter() {
		n.Prefix = readOptionalPrefix(keys["prefix"])
	} else {
		refuseOnNode(keys["prefix"])
	}
	taken.take(keys["name"], "name", strings.ToLower(n.Name))
	taken.take(keys["radio"], "radio", n.Radio.identity())
	taken.take(keys["interface"], "interface", n.Interface)
	taken.takePrefix(keys["prefix"], n.Prefix)
	n.readNames(keys, taken)
	n.NAT64 = readNAT64(keys["nat64"], n, position, taken)

	switch n.Protocol = keys["protocol"].Required().Word("", "rpl", protocolThread, protocolLwMesh, protocolPikrit); n.Protocol {
	case protocolThread:
		n.readThreadKeys(keys)
	case "rpl":
		n.readRPLKeys(keys)
	case protocolLwMesh, protocolPikrit:
		n.readGatewayKeys(keys)
	}
	if n.Protocol != "" && !n.HasGateway() {
		refuse(keys, "is for lwmesh and pikrit networks; these nodes speak IP themselves", "mqtt", "sink")
	}
	return n
}

func (n *Network) readRPLKeys(keys map[string]yamlfile.Value) {
	refuse(keys, "does not apply to an rpl network", "ncp", "thread", "lwmesh", "pikrit")
	n.Channel, n.PAN = readChannel(keys["channel"]), readPAN(keys["pan_id"])
	n.readSecurity(keys["key"], keys["security_level"])
	if n.RIOTMIC = keys["riot_mic"].Bool(false); n.RIOTMIC && !n.Secured {
		keys["riot_mic"].Errorf("has no effect with key: none; remove one of them")
	}
	n.RPL = readRPL(keys["rpl"], n.IsBorderRouter())
}

// refuse reports each of the named keys that is given.
func refuse(keys map[string]yamlfile.Value, why string, names ...string) {
	for _, name := range names {
		if keys[name].Given() {
			keys[name].Errorf("%s", why)
		}
	}
}

func readChannel(v yamlfile.Value) uint8 { return uint8(v.Int(defaultChannel, 11, 26)) }

func validName(name string) bool {
	for i, r := range name {
		if !unicode.In(r, unicode.L, unicode.N) && (i == 0 || !unicode.IsMark(r) && !strings.ContainsRune(" ._-", r)) {
			return false
		}
	}
	return name != ""
}

func readName(v yamlfile.Value) string {
	name := v.Text()
	if name != "" && (!validName(name) || len(name) > maxNameLength) {
		v.Errorf("must start with a letter or digit, hold only those and spaces, dots, hyphens or "+
			"underscores, and be at most %d bytes long", maxNameLength)
		return ""
	}
	return name
}

func readPAN(v yamlfile.Value) mac.PANID {
	b := v.Hex(2)
	if b == nil {
		return defaultPAN
	}
	pan := mac.PANID(binary.BigEndian.Uint16(b))
	if pan == mac.BroadcastPAN {
		v.Errorf("is the broadcast PAN ID; choose one from 0x0000 to 0xfffe")
	}
	return pan
}

func readOptionalPrefix(v yamlfile.Value) netip.Prefix {
	if v.Is("auto") {
		return netip.Prefix{}
	}
	return readPrefix(v)
}

func (n *Network) readSecurity(key, level yamlfile.Value) {
	if key.Is("none") {
		if level.Given() {
			level.Errorf("has no effect with key: none; remove one of them")
		}
		return
	}
	n.Secured = true
	// Only the levels that both encrypt and authenticate (IEEE 802.15.4-2015, table 9-6).
	n.SecurityLevel = uint8(level.Int(defaultSecurityLevel, 5, 7))
	switch {
	case !key.Given() || key.Is("auto"):
		if !n.IsBorderRouter() {
			key.Errorf("a node needs the network's key, which `brd key` prints on the border router, " +
				"or key: none for an open network")
		}
	case looksLikeWord(key.Text()):
		key.Word("", "32 hex digits", "none", "auto")
	default:
		if b := key.Hex(len(mac.Key{})); b != nil {
			n.Key = new(mac.Key(b))
		}
	}
}

func looksLikeWord(text string) bool {
	return text != "" && utf8.RuneCountInString(text) <= 12 && strings.TrimFunc(text, unicode.IsLetter) == ""
}

func refuseOnNode(v yamlfile.Value) {
	if v.Given() {
		v.Errorf("is set on the border router, and a node learns it from the air; remove this line")
	}
}
