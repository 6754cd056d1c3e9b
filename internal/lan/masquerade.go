package lan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	routing "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const ipv4SysctlDir = "/proc/sys/net/ipv4/"

// Masquerade makes the kernel carry the IPv4 packets that a translator writes to a mesh's interface,
// under the host's own address.
type Masquerade struct {
	Interface string
	// Address is the translator's, and MTU the largest packet that it takes in one piece.
	Address netip.Addr
	MTU     int
	Log     *slog.Logger

	firewall *nftables.Conn // nil without the rule
}

// Apply sets up whatever is lacking. The route ends with the interface, and the rule with Close.
func (m *Masquerade) Apply() error {
	if err := m.addRoute(); err != nil {
		return fmt.Errorf("cannot route %s: %w", m.Address, err)
	}
	if m.firewall == nil {
		if err := m.addRule(); err != nil {
			return fmt.Errorf("cannot add the masquerade rule: %w; brd needs CAP_NET_ADMIN, "+
				"and a kernel with the modules nft_chain_nat and nft_masq", err)
		}
	}
	// The first write also sets every interface, so the second is needed only where someone chose otherwise.
	for _, name := range []string{"ip_forward", "conf/" + m.Interface + "/forwarding"} {
		if value, _ := os.ReadFile(ipv4SysctlDir + name); strings.TrimSpace(string(value)) == "1" {
			continue
		}
		if err := os.WriteFile(ipv4SysctlDir+name, []byte("1"), 0); err != nil {
			return fmt.Errorf("cannot set up IPv4 forwarding: %w; as root, and outside any container, run `sysctl -w net/ipv4/%s=1`", err, name)
		}
		m.Log.Info("changed a kernel setting", "sysctl", "net/ipv4/"+name+"=1")
	}
	return nil
}

func (m *Masquerade) addRoute() error {
	link, err := routing.LinkByName(m.Interface)
	if err != nil {
		return err
	}
	index := link.Attrs().Index
	// An error only means that nothing leads there yet. A wide route is a way out, and not a subnet.
	const widestSubnet = 16
	routes, _ := routing.RouteGetWithOptions(m.Address.AsSlice(), &routing.RouteGetOptions{FIBMatch: true})
	if len(routes) > 0 && routes[0].LinkIndex != index && routes[0].Dst != nil {
		if bits, _ := routes[0].Dst.Mask.Size(); bits >= widestSubnet {
			return fmt.Errorf("this host uses %s for something else; choose a free address as `nat64.address`", routes[0].Dst)
		}
	}
	return routing.RouteReplace(&routing.Route{
		LinkIndex: index, Dst: &net.IPNet{IP: m.Address.AsSlice(), Mask: net.CIDRMask(32, 32)},
		Scope: routing.SCOPE_LINK, Protocol: unix.RTPROT_STATIC, MTU: m.MTU,
	})
}

func (m *Masquerade) table() *nftables.Table {
	// nft's syntax has no room for other characters in a name.
	name := strings.Map(func(r rune) rune {
		if strings.ContainsRune("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-", r) {
			return r
		}
		return '_'
	}, m.Interface)
	return &nftables.Table{Family: nftables.TableFamilyIPv4, Name: "brd_nat64_" + name}
}

func (m *Masquerade) addRule() error {
	var socket *netlink.Conn
	conn, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(c *netlink.Conn) error {
		socket = c
		return nil
	}))
	if err != nil {
		return err
	}
	// Before Linux 5.12 no table has an owner. There the next start replaces what a killed brd left.
	table := m.table()
	if addOwnedTable(socket, table) != nil {
		conn.DelTable(conn.AddTable(table))
		conn.AddTable(table)
	}
	const sourceAt = 12
	conn.AddRule(&nftables.Rule{
		Table: table,
		Chain: conn.AddChain(&nftables.Chain{
			Name: "postrouting", Table: table, Type: nftables.ChainTypeNAT,
			Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
		}),
		Exprs: []expr.Any{
			&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: sourceAt, Len: net.IPv4len},
			&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: m.Address.AsSlice()},
			&expr.Masq{},
		},
	})
	if err := conn.Flush(); err != nil {
		return errors.Join(err, conn.CloseLasting())
	}
	m.firewall = conn
	return nil
}

// addOwnedTable makes a table that the kernel removes with the socket, however the process ends, and
// that `nft flush ruleset` leaves alone. The nftables package cannot set that flag.
func addOwnedTable(socket *netlink.Conn, table *nftables.Table) error {
	const owner = 2 // NFT_TABLE_F_OWNER
	attributes, err := netlink.MarshalAttributes([]netlink.Attribute{
		{Type: unix.NFTA_TABLE_NAME, Data: []byte(table.Name + "\x00")},
		{Type: unix.NFTA_TABLE_FLAGS, Data: binary.BigEndian.AppendUint32(nil, owner)},
	})
	if err != nil {
		return err
	}
	batch := []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
	_, err = socket.SendMessages([]netlink.Message{
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_BEGIN, Flags: netlink.Request}, Data: batch},
		{
			Header: netlink.Header{
				Type:  unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_NEWTABLE,
				Flags: netlink.Request | netlink.Acknowledge | netlink.Create | netlink.Excl,
			},
			Data: append([]byte{byte(table.Family), unix.NFNETLINK_V0, 0, 0}, attributes...),
		},
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_END, Flags: netlink.Request}, Data: batch},
	})
	if err == nil {
		_, err = socket.Receive()
	}
	return err
}

// Close removes the rule. Forwarding stays on, since other programs may rely on it by then.
func (m *Masquerade) Close() {
	if conn := m.firewall; conn != nil {
		m.firewall = nil
		conn.DelTable(m.table())
		if err := errors.Join(conn.Flush(), conn.CloseLasting()); err != nil {
			m.Log.Warn("cannot remove the masquerade rule", "cause", err)
		}
	}
}
