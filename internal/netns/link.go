package netns

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const ethernetMTU = 1500

// Connect joins two namespaces with a virtual Ethernet cable, and brings both ends up. Each end is set
// up as a desktop's network manager would: it takes routes from Router Advertisements, which a bare
// kernel does not. Duplicate address detection is off, as it costs a second or two per address.
func Connect(a *Namespace, aName string, b *Namespace, bName string) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU = aName, ethernetMTU
	cable := netlink.NewVeth(attrs)
	cable.PeerName, cable.PeerNamespace = bName, netlink.NsFd(b.file.Fd())
	if err := a.netlink.LinkAdd(cable); err != nil {
		return fmt.Errorf("adding the veth pair %s and %s: %w", aName, bName, err)
	}
	if err := a.plugIn(aName); err != nil {
		return err
	}
	return b.plugIn(bName)
}

func (n *Namespace) plugIn(name string) error {
	for setting, value := range map[string]string{"accept_dad": "0", "accept_ra_rt_info_max_plen": "64"} {
		if err := n.Sysctl("ipv6/conf/"+name+"/"+setting, value); err != nil {
			return err
		}
	}
	return n.SetLink(name, true)
}

// SetLink brings an interface up or down.
func (n *Namespace) SetLink(name string, up bool) error {
	link, err := n.netlink.LinkByName(name)
	if err == nil && up {
		err = n.netlink.LinkSetUp(link)
	} else if err == nil {
		err = n.netlink.LinkSetDown(link)
	}
	if err != nil {
		return fmt.Errorf("interface %s: %w", name, err)
	}
	return nil
}

// Addresses lists the usable IPv6 addresses of an interface, without the link-local ones.
func (n *Namespace) Addresses(name string) ([]netip.Addr, error) {
	link, err := n.netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	all, err := n.netlink.AddrList(link, netlink.FAMILY_V6)
	if err != nil {
		return nil, fmt.Errorf("addresses of %s: %w", name, err)
	}
	var usable []netip.Addr
	for _, a := range all {
		if address, _ := netip.AddrFromSlice(a.IP); address.IsGlobalUnicast() && a.Flags&unix.IFA_F_TENTATIVE == 0 {
			usable = append(usable, address)
		}
	}
	return usable, nil
}

// Switch is an Ethernet switch, for a LAN of more than two hosts.
type Switch struct {
	inside *Namespace
	bridge *netlink.Bridge
	ports  int
}

// NewSwitch makes a switch with nothing plugged in.
func NewSwitch() (*Switch, error) {
	inside, err := New()
	if err != nil {
		return nil, err
	}
	snooping := false
	s := &Switch{inside: inside, bridge: &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: &snooping}}
	s.bridge.Name = "switch"
	// The switch itself stays silent.
	if err = inside.Sysctl("ipv6/conf/default/disable_ipv6", "1"); err == nil {
		err = inside.netlink.LinkAdd(s.bridge)
	}
	if err == nil {
		err = inside.netlink.LinkSetUp(s.bridge)
	}
	if err != nil {
		_ = inside.Close()
		return nil, fmt.Errorf("making a bridge: %w", err)
	}
	return s, nil
}

// Plug gives a host an interface that leads to the switch, set up as by Connect.
func (s *Switch) Plug(host *Namespace, name string) error {
	s.ports++
	portName := fmt.Sprint("port", s.ports)
	if err := Connect(s.inside, portName, host, name); err != nil {
		return err
	}
	port, err := s.inside.netlink.LinkByName(portName)
	if err != nil {
		return fmt.Errorf("interface %s: %w", portName, err)
	}
	return s.inside.netlink.LinkSetMaster(port, s.bridge)
}

// Close removes the switch and its cables.
func (s *Switch) Close() error {
	return s.inside.Close()
}
