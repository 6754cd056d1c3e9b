package threadrule

import "strings"

// The service numbers of a DNS and SRP server in the network data.
const (
	anycastDNS = "\x5c"
	UnicastDNS = "\x5d"
)

// enoughDNSServers is the number that OpenThread, too, leaves in the network data, which is small.
const enoughDNSServers = 2

// Service is an entry of the network data with Thread's enterprise number. Its strings hold bytes.
type Service struct {
	Data, ServerData string
	RLOC16           uint16
}

// IsRouter reports whether an RLOC16 is a router's.
func IsRouter(rloc16 uint16) bool { return rloc16&0x1ff == 0 }

// DNSServerWanted is false where nodes would choose another kind of entry anyway, or have enough of
// this kind. Of too many, those of children and of higher RLOC16s go.
func DNSServerWanted(services []Service, own string, rloc uint16) bool {
	others, better, listed := 0, 0, false
	for _, s := range services {
		switch {
		case s.Data == UnicastDNS && s.ServerData == own:
			listed = true
		case s.Data == UnicastDNS && s.RLOC16 != rloc:
			others++
			if IsRouter(s.RLOC16) && !IsRouter(rloc) || IsRouter(s.RLOC16) == IsRouter(rloc) && s.RLOC16 < rloc {
				better++
			}
		case len(s.Data) > 1 && (strings.HasPrefix(s.Data, anycastDNS) || strings.HasPrefix(s.Data, UnicastDNS)):
			return false
		}
	}
	return others < enoughDNSServers || listed && better < enoughDNSServers
}
