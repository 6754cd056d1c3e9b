package dataset

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// Policy is a network's security policy.
type Policy struct {
	// RotationHours is how long one set of derived keys is used.
	RotationHours uint16
	// ObtainNetworkKey lets a node or commissioner read the network key with a get command.
	ObtainNetworkKey    bool
	NativeCommissioning bool
	// Routers allows routers of Thread 1.1 and of later versions without commercial commissioning.
	Routers                 bool
	ExternalCommissioning   bool
	CommercialCommissioning bool
	AutonomousEnrollment    bool
	NetworkKeyProvisioning  bool
	ToBLELink               bool
	NonCCMRouters           bool
	// RoutingVersionThreshold, plus 3, is the lowest Thread version that may route without Routers.
	RoutingVersionThreshold uint8
}

const (
	defaultPolicy     = "\x02\xa0\xf7\xf8" // 672 hours, and the flags that OpenThread starts with
	policyReserved    = 0x0038
	policyVersionMask = 0x0007
)

type policyFlag struct {
	on       *bool
	bit      uint16
	inverted bool
	name     string
}

func (p *Policy) flags() []policyFlag {
	return []policyFlag{
		{&p.ObtainNetworkKey, 0x8000, false, "obtain-network-key"},
		{&p.NativeCommissioning, 0x4000, false, "native-commissioning"},
		{&p.Routers, 0x2000, false, "routers"},
		{&p.ExternalCommissioning, 0x1000, false, "external-commissioning"},
		{&p.CommercialCommissioning, 0x0400, true, "commercial-commissioning"},
		{&p.AutonomousEnrollment, 0x0200, true, "autonomous-enrollment"},
		{&p.NetworkKeyProvisioning, 0x0100, true, "network-key-provisioning"},
		{&p.ToBLELink, 0x0080, false, "toble-link"},
		{&p.NonCCMRouters, 0x0040, true, "non-ccm-routers"},
	}
}

// parsePolicy takes the defaults for what value lacks: Thread 1.1 has only one byte of flags.
func parsePolicy(value []byte) Policy {
	b := []byte(defaultPolicy)
	copy(b, value)
	bits := binary.BigEndian.Uint16(b[2:])
	p := Policy{RotationHours: binary.BigEndian.Uint16(b), RoutingVersionThreshold: uint8(bits & policyVersionMask)}
	for _, flag := range p.flags() {
		*flag.on = (bits&flag.bit != 0) != flag.inverted
	}
	return p
}

func (p Policy) bytes() []byte {
	bits := policyReserved | uint16(p.RoutingVersionThreshold)&policyVersionMask
	for _, flag := range p.flags() {
		if *flag.on != flag.inverted {
			bits |= flag.bit
		}
	}
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, p.RotationHours), bits)
}

// Allowed names the flags that are on.
func (p Policy) Allowed() []string {
	names := []string{}
	for _, flag := range p.flags() {
		if *flag.on {
			names = append(names, flag.name)
		}
	}
	return names
}

func (p Policy) String() string {
	return strings.Join(append([]string{fmt.Sprintf("%dh", p.RotationHours)}, p.Allowed()...), " ")
}
