package pikrit

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/brd-mesh/brd/internal/gateway"
)

const (
	// Coordinator is the direct address of every network's coordinator.
	Coordinator gateway.Address = 1
	// solidPort stands for the Solid application domain. Every other port is that custom domain.
	solidPort = 0xffff
)

// Scheme shows node a1b20004 as prefix::a1b2:4, and custom application domain N as UDP port N.
var Scheme gateway.Scheme = scheme{}

type scheme struct{}

func (scheme) Format(a gateway.Address) string { return fmt.Sprintf("%08x", uint32(a)) }

func (scheme) Parse(text string) (gateway.Address, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	address, err := strconv.ParseUint(digits, 16, 32)
	if err != nil || address == 0 {
		return 0, fmt.Errorf("%q is not a Pikrit address: up to 8 hex digits, such as a1b20004, and not 0", text)
	}
	return gateway.Address(address), nil
}

func (scheme) IID(a gateway.Address) (iid [8]byte) {
	binary.BigEndian.PutUint64(iid[:], uint64(a))
	return iid
}

func (s scheme) FromIID(iid [8]byte) (gateway.Address, bool) {
	a := gateway.Address(binary.BigEndian.Uint32(iid[4:]))
	return a, a != 0 && iid == s.IID(a)
}

func (scheme) IsNode(gateway.Address) bool { return true }

func (scheme) UDPPort(port uint16) uint16 { return port }

func (scheme) FromUDPPort(port uint16) (uint16, bool) { return port, port != 0 }
