package rpl

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

// shortAddress returns the address that 6LoWPAN compresses to these 16 bits: prefix::ff:fe00:XXXX.
func shortAddress(prefix netip.Prefix, short uint16) netip.Addr {
	return ip6.WithIID(prefix, sixlowpan.IID(mac.ShortAddr(short).Addr()))
}

// shortOf undoes shortAddress, if a has that form.
func shortOf(prefix netip.Prefix, a netip.Addr) (uint16, bool) {
	bytes := a.As16()
	short := binary.BigEndian.Uint16(bytes[14:])
	return short, prefix.IsValid() && a == shortAddress(prefix, short)
}

// hardwareAddress is the address that the node forms by itself.
func (n *Node) hardwareAddress() netip.Addr {
	return ip6.WithIID(n.dodag.prefix, sixlowpan.IID(n.mac.Ext().Addr()))
}

func (n *Node) updateAddresses() {
	var addresses []netip.Addr
	if n.root != nil {
		addresses = append(addresses, n.dodag.root)
	} else if address, ok := n.partitionAddress(); ok {
		addresses = append(addresses, address)
	}
	// Children in non-storing mode name the root by its hardware address.
	if n.usesHardwareAddress || n.root != nil {
		addresses = append(addresses, n.hardwareAddress())
	}
	if slices.Equal(addresses, n.addresses) {
		return
	}
	n.addresses = addresses
	n.env.Log.Info("addresses changed", "addresses", addresses)
	n.announceAddresses()
	if n.adverts != nil {
		n.adverts.advertiseSelf()
	}
}

func (n *Node) announceAddresses() {
	addressing := mesh.Addressing{Addresses: append(slices.Clone(n.addresses), n.linkLocal)}
	if len(n.addresses) > 0 {
		addressing.Prefixes = []netip.Prefix{n.dodag.prefix}
		addressing.DefaultRoute = n.root == nil
	}
	n.env.Host.SetAddressing(addressing)
}

func (n *Node) owns(a netip.Addr) bool { return a == n.linkLocal || slices.Contains(n.addresses, a) }
