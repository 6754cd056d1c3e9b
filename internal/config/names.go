package config

import (
	"encoding/hex"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

// hostLabel is what every resolver takes (RFC 1123, section 2.1).
var hostLabel = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)

func (n *Network) readNames(keys map[string]yamlfile.Value, taken claims) {
	if !n.IsBorderRouter() {
		refuse(keys, "is set on the border router; remove it here", "names", "dns")
		return
	}
	n.DNS = keys["dns"].Bool(true)
	for _, pair := range keys["names"].Pairs() {
		name := strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(pair.Key.Text()), "."), ".local")
		target := pair.Value.Text()
		switch {
		case name == "" || target == "":
		case nodeID(target) == "" && nodeID(name) != "":
			pair.Key.Errorf("the name comes first, and then the node, as in pump: 02:11:22:33:44:55:66:77")
		case !hostLabel.MatchString(name):
			pair.Key.Errorf("%.70q is no host name: use up to 63 of the letters a to z, digits, and hyphens between them", name)
		case nodeID(target) == "":
			pair.Value.Errorf("must be the node's link address or IPv6 address, as `brd nodes` shows it")
		default:
			if n.Names == nil {
				n.Names = map[string]string{}
			}
			taken.take(pair.Key, "node name", name)
			n.Names[name] = nodeID(target)
		}
	}
}

// nodeID returns a link address in plain hex, an IPv6 address in its usual form, or "".
func nodeID(text string) string {
	digits := strings.NewReplacer(":", "", "-", "", " ", "", "0x", "").Replace(strings.ToLower(text))
	// Eight pairs with colons would also pass for an IPv6 address.
	if link, err := hex.DecodeString(digits); err == nil && slices.Contains([]int{2, 4, 8}, len(link)) && !strings.Contains(text, "::") {
		return digits
	}
	// No mesh has a prefix that begins with a zero byte, but a link address with a digit missing does.
	if a, err := netip.ParseAddr(text); err == nil && a.Is6() && a.IsGlobalUnicast() && a.Zone() == "" && a.As16()[0] != 0 {
		return a.String()
	}
	return ""
}
