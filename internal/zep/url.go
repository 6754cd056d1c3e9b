// Package zep is a radio for simulators: IEEE 802.15.4 frames in UDP, as version 2 of the ZigBee
// Encapsulation Protocol. It filters, acknowledges and retries in software.
package zep

import (
	"fmt"
	"net"
	"strconv"
	"strings"
)

// URL names the UDP port of a simulated medium.
type URL struct{ address string }

// ParseURL reads zep://host:port. It opens nothing.
func ParseURL(text string) (URL, error) {
	scheme, address, _ := strings.Cut(strings.TrimSpace(text), "://")
	if !strings.EqualFold(scheme, "zep") {
		return URL{}, fmt.Errorf("%q does not start with zep://", text)
	}
	address, query, _ := strings.Cut(address, "?")
	if query != "" {
		return URL{}, fmt.Errorf("parameter %q: a zep:// URL takes none", query)
	}
	address = strings.TrimSuffix(address, "/")
	host, port, err := net.SplitHostPort(address)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || host == "" || number == 0 {
		return URL{}, fmt.Errorf("%q is not host:port with a port from 1 to 65535, such as [::1]:17754", address)
	}
	return URL{address}, nil
}

func (u URL) String() string { return "zep://" + u.address }
