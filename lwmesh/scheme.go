package lwmesh

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/brd-mesh/brd/internal/gateway"
)

const (
	groupBit    gateway.Address = 1 << 16
	groupPrefix                 = "group-"
	// portBase is the first of the UDP ports that 6LoWPAN favours, which need no privilege.
	portBase = 61616
)

// Scheme shows node 0x0004 as prefix::ff:fe00:4, group 0x4321 as prefix::ff:fe01:4321, and endpoint N as
// UDP port 61616 + N.
var Scheme gateway.Scheme = scheme{}

type scheme struct{}

func (d destination) gatewayAddress() gateway.Address {
	if d.group {
		return gateway.Address(d.address) | groupBit
	}
	return gateway.Address(d.address)
}

func destinationOf(a gateway.Address) destination { return destination{uint16(a), a&groupBit != 0} }

func (scheme) Format(a gateway.Address) string {
	if a&groupBit != 0 {
		return fmt.Sprintf("%s0x%04x", groupPrefix, uint16(a))
	}
	return fmt.Sprintf("0x%04x", uint16(a))
}

func (scheme) Parse(text string) (gateway.Address, error) {
	digits, group := strings.CutPrefix(strings.ToLower(strings.TrimSpace(text)), groupPrefix)
	address, err := strconv.ParseUint(strings.TrimPrefix(digits, "0x"), 16, 16)
	if err != nil {
		return 0, fmt.Errorf("%q is not a Lightweight Mesh address, such as 0x0004, 0xffff for all, or group-0x4321", text)
	}
	return destination{uint16(address), group}.gatewayAddress(), nil
}

func (scheme) IID(a gateway.Address) [8]byte {
	return [8]byte{3: 0xff, 0xfe, byte(a >> 16), byte(a >> 8), byte(a)}
}

func (s scheme) FromIID(iid [8]byte) (gateway.Address, bool) {
	a := gateway.Address(iid[5]&1)<<16 | gateway.Address(iid[6])<<8 | gateway.Address(iid[7])
	return a, iid == s.IID(a)
}

func (scheme) IsNode(a gateway.Address) bool { return a < broadcast }

func (scheme) UDPPort(endpoint uint16) uint16 { return portBase + endpoint }

func (scheme) FromUDPPort(port uint16) (uint16, bool) {
	return port - portBase, port > portBase && port <= portBase+maxEndpoint
}
