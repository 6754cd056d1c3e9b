package config

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/yamlfile"
)

// maxGroups leaves most of a router's table to the groups that are reported.
const maxGroups = 64

func (r *RPL) readMulticast(keys map[string]yamlfile.Value) {
	r.Multicast = keys["multicast"].Word("unicast", "unicast", "broadcast", "mpl", "off")
	for _, item := range keys["groups"].List() {
		switch group, err := netip.ParseAddr(item.Text()); {
		case err != nil || group.Zone() != "" || !ip6.IsWideGroup(group):
			item.Errorf("must be an IPv6 multicast group with a scope from 4 to e, such as ff05::1234")
		case slices.Contains(r.Groups, group):
			item.Errorf("is listed twice")
		default:
			r.Groups = append(r.Groups, group)
		}
	}
	if len(r.Groups) > maxGroups {
		keys["groups"].Errorf("holds more than the limit of %d groups", maxGroups)
	} else if len(r.Groups) > 0 && r.Multicast != "mpl" {
		keys["groups"].Errorf("needs multicast: mpl; in the other modes, listeners report their groups")
	}
}
