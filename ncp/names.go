package ncp

import "github.com/brd-mesh/brd/spinel"

// cmdErase removes the network from the dongle's flash. Thread must be off.
const cmdErase spinel.Command = 0x0a

// The properties that only an NCP has.
const (
	propInterfaceUp    spinel.Property = 0x41
	propStackUp        spinel.Property = 0x42
	propRole           spinel.Property = 0x43
	propKeySequence    spinel.Property = 0x47
	propPartitionID    spinel.Property = 0x48
	propChildren       spinel.Property = 0x52
	propLeaderID       spinel.Property = 0x53
	propPrefixes       spinel.Property = 0x5a
	propRoutes         spinel.Property = 0x5b
	propEditingBorder  spinel.Property = 0x5d
	propMeshLocalEID   spinel.Property = 0x61
	propAddresses      spinel.Property = 0x63
	propAnswersPings   spinel.Property = 0x65
	propGroups         spinel.Property = 0x66
	propPackets        spinel.Property = 0x72
	propEditingServer  spinel.Property = 0xa0
	propOwnServices    spinel.Property = 0xa1
	propServices       spinel.Property = 0xa2
	propRLOC16         spinel.Property = 0x1501
	propNeighbors      spinel.Property = 0x150b
	propChildLimit     spinel.Property = 0x150c
	propRouters        spinel.Property = 0x1517
	propChildAddresses spinel.Property = 0x1521
	propActiveDataset  spinel.Property = 0x153c
	propPendingDataset spinel.Property = 0x153d
	propAskLeader      spinel.Property = 0x153e
)

// Entries of spinel.PropCapabilities.
const (
	capBorderRouter = 0x404
	capServices     = 0x405
)

type role uint8

const (
	roleDetached role = iota
	roleChild
	roleRouter
	roleLeader
	roleDisabled
)

func (r role) attached() bool { return r >= roleChild && r <= roleLeader }

func (r role) String() string {
	if !r.attached() {
		return "detached"
	}
	return [...]string{roleChild: "child", roleRouter: "router", roleLeader: "leader"}[r]
}

// The flags of an on-mesh prefix. Its preference, and a route's, is in the top two bits.
const (
	flagOnMesh       = 1 << 0
	flagDefaultRoute = 1 << 1
	flagSLAAC        = 1 << 4
	flagPreferred    = 1 << 5
	preferenceShift  = 6
	preferenceLow    = 3 << preferenceShift

	offMeshRoutable = flagOnMesh | flagSLAAC | flagPreferred
)

// routeNAT64 marks a route to a prefix that IPv4 addresses are embedded in.
const routeNAT64 = 1 << 5

// modeRxOn is clear in the mode of a sleepy device.
const modeRxOn = 1 << 3

const threadEnterprise = 44970
