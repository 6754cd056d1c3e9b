package lan

import "net/netip"

// Interface returns the index of the LAN interface and this host's link-local address on it, or zeros
// while it cannot be used. It does not block.
func (r *Router) Interface() (index int, address netip.Addr) {
	r.loop.Lock()
	defer r.loop.Unlock()
	if !r.finding.address.IsValid() {
		return 0, netip.Addr{}
	}
	return r.finding.index, r.finding.address
}
