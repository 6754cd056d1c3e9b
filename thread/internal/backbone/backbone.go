// Package backbone is Thread's way to get multicast from the LAN (Thread 1.3, sections 5.21 and 5.24):
// one border router is elected the primary backbone router, and full devices register their groups with it.
package backbone

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

// The resource for Multicast Listener Registration, and its TLVs.
const (
	pathRegister = "n/mr"

	tlvStatus    = 4
	tlvTimeout   = 11
	tlvAddresses = 14
	tlvSession   = 15

	addrLen = 16
	// maxAddresses fit in one request.
	maxAddresses = 15
)

// The values of the Status TLV.
const (
	statusSuccess      = 0
	statusInvalid      = 2
	statusNoPersistent = 3
	statusNoResources  = 4
	statusNotPrimary   = 5
	statusFailure      = 6
)

// The bounds of a registration's lifetime.
const (
	shortestTimeout = 300 * time.Second
	longestTimeout  = 24 * 24 * time.Hour
)

// Config is what a Router or a Registrar needs of its node.
type Config struct {
	Loop    *loop.Loop
	Stats   *stats.Set
	NetData *netdata.Manager
	TMF     *coap.Endpoint
	// Leader returns the leader's RLOC16, and Management the port of the device with one.
	Leader     func() uint16
	Management func(rloc16 uint16) netip.AddrPort
	// Session returns the ID of the active commissioner's session.
	Session func() (id uint16, active bool)
}

// offer is a backbone router's entry in the network data.
type offer struct {
	rloc16 uint16
	// sequence changes when the router has lost its registrations, which are then due within delay.
	sequence       uint8
	delay, timeout time.Duration
}

func (c *Config) primary() (o offer, found bool) {
	s, found := c.NetData.Data().PrimaryBackboneRouter(c.Leader())
	if !found {
		return o, false
	}
	data := []byte(s.ServerData)
	return offer{
		rloc16: s.RLOC16, sequence: data[0],
		delay:   max(time.Duration(binary.BigEndian.Uint16(data[1:]))*time.Second, time.Second),
		timeout: min(max(time.Duration(binary.BigEndian.Uint32(data[3:]))*time.Second, shortestTimeout), longestTimeout),
	}, true
}

// Primary returns the RLOC16 of the primary backbone router, if the network has one.
func (c *Config) Primary() (rloc16 uint16, found bool) {
	o, found := c.primary()
	return o.rloc16, found
}

func (o offer) service() netdata.Service {
	data := binary.BigEndian.AppendUint16([]byte{o.sequence}, uint16(o.delay/time.Second))
	data = binary.BigEndian.AppendUint32(data, uint32(o.timeout/time.Second))
	return netdata.Service{Enterprise: netdata.ThreadEnterprise, Data: netdata.BackboneService, ServerData: string(data), Stable: true}
}

// parseAddresses reports false for a value that is not a list of at most maxAddresses.
func parseAddresses(value []byte) (list []netip.Addr, ok bool) {
	if len(value)%addrLen != 0 || len(value) > maxAddresses*addrLen {
		return nil, false
	}
	for ; len(value) > 0; value = value[addrLen:] {
		list = append(list, netip.AddrFrom16([addrLen]byte(value)))
	}
	return list, true
}

func joinAddresses(list []netip.Addr) (value []byte) {
	for _, a := range list {
		value = append(value, a.AsSlice()...)
	}
	return value
}
