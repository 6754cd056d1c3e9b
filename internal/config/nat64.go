package config

import (
	"net/netip"
	"strings"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

// NAT64 holds the keys of a network's translator.
type NAT64 struct {
	// Prefix is a /96, or zero where it is to be generated.
	Prefix netip.Prefix
	// Address is the IPv4 address that the nodes share within this host.
	Address netip.Addr
}

// readNAT64 returns nil unless it is on.
func readNAT64(v yamlfile.Value, n Network, position int, taken claims) *NAT64 {
	keys, on := v.Switch("prefix", "address")
	if !on {
		return nil
	}
	if !n.IsBorderRouter() {
		v.Errorf("is set on the border router; remove this line")
	}
	nat := &NAT64{Address: netip.AddrFrom4([4]byte{192, 168, 255, byte(254 - position)})}
	if text := keys["address"].Text(); text != "" && !keys["address"].Is("auto") {
		if nat.Address, _ = netip.ParseAddr(text); !nat.Address.Is4() || !nat.Address.IsGlobalUnicast() {
			keys["address"].Errorf("must be an IPv4 address that nothing else uses, such as 192.168.255.254")
		}
	}
	taken.take(keys["address"], "NAT64 address", nat.Address.String())
	if text := strings.ReplaceAll(keys["prefix"].Text(), " ", ""); text != "" && !keys["prefix"].Is("auto") {
		p, _ := netip.ParsePrefix(text)
		switch nat.Prefix = p; {
		case p.Bits() != 96 || p != p.Masked() || !p.Addr().IsGlobalUnicast() || p.Addr().Is4In6():
			keys["prefix"].Errorf("must be an IPv6 prefix of length 96, such as 64:ff9b::/96")
		case p.Addr().As16()[8] != 0:
			keys["prefix"].Errorf("must have zeros in bits 64 to 71 (RFC 6052)")
		case p.Overlaps(n.Prefix):
			keys["prefix"].Errorf("lies within the mesh's own prefix")
		}
	}
	return nat
}

type shownNAT64 struct {
	Prefix  string `json:"prefix" yaml:"prefix"`
	Address string `json:"address" yaml:"address"`
}

func (n *NAT64) show() *shownNAT64 {
	if n == nil {
		return nil
	}
	return &shownNAT64{showPrefix(n.Prefix), n.Address.String()}
}
