package ncp

import (
	"bytes"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/spinel"
)

const ownRLOC = 0x0400

var (
	dongleExt = []byte{0x1a, 2, 3, 4, 5, 6, 7, 8}
	dongleEID = netip.MustParseAddr("fd11::e1d")
)

// fake is NCP firmware without a radio. Thread is the test's to play: attach gives it a role.
type fake struct {
	notify func(spinel.Frame)
	// values are the plain properties, and lists the items that the host has inserted, by their keys.
	values map[spinel.Property][]byte
	lists  map[spinel.Property]map[string][]byte
	// registered is the local network data as the leader has it.
	registered map[spinel.Property]map[string][]byte
	// others are the other nodes' entries, and tables of nodes.
	others  map[spinel.Property][][]byte
	refuses map[spinel.Property]spinel.Status

	packets         [][]byte
	erases, changes int
}

func newFake(notify func(spinel.Frame)) *fake {
	f := &fake{notify: notify, others: map[spinel.Property][][]byte{}, refuses: map[spinel.Property]spinel.Status{}}
	f.values = map[spinel.Property][]byte{
		spinel.PropFirmwareVersion: []byte("fake\x00"), spinel.PropEUI64: make([]byte, 8), spinel.PropProtocolVersion: {4, 3},
		spinel.PropCapabilities: {0x20, 0x84, 0x08, 0x85, 0x08}, spinel.PropExtAddr: dongleExt,
		propActiveDataset: nil, propPendingDataset: nil, propRLOC16: {0x00, 0x04}, propLeaderID: {1}, propChildLimit: {10},
		propPartitionID: {0x78, 0x56, 0x34, 0x12}, propKeySequence: {7, 0, 0, 0}, propMeshLocalEID: dongleEID.AsSlice(),
	}
	f.restart()
	return f
}

// restart keeps only the flash.
func (f *fake) restart() {
	maps.Copy(f.values, map[spinel.Property][]byte{
		propInterfaceUp: {0}, propStackUp: {0}, propRole: {byte(roleDisabled)}, propEditingBorder: {0}, propEditingServer: {0},
	})
	f.registered = map[spinel.Property]map[string][]byte{}
	f.lists = map[spinel.Property]map[string][]byte{propPrefixes: {}, propRoutes: {}, propOwnServices: {}, propAddresses: {}, propGroups: {}}
}

func (f *fake) on(p spinel.Property) bool { return f.values[p][0] == 1 }

func (f *fake) tell(p spinel.Property, value []byte) {
	f.notify(spinel.Frame{Command: spinel.CmdIs, Property: p, Value: value})
}

func (f *fake) attach(r role) {
	if f.on(propStackUp) {
		f.values[propRole] = []byte{byte(r)}
		f.tell(propRole, f.values[propRole])
	}
}

func statusFrame(s spinel.Status) spinel.Frame {
	return spinel.Frame{Command: spinel.CmdIs, Property: spinel.PropLastStatus, Value: spinel.AppendUint(nil, uint32(s))}
}

func (f *fake) handle(request spinel.Frame) spinel.Frame {
	p, value := request.Property, bytes.Clone(request.Value)
	if status, refused := f.refuses[p]; refused && (request.Command != spinel.CmdGet || status == spinel.StatusPropNotFound) {
		return statusFrame(status)
	}
	switch request.Command {
	case cmdErase:
		if f.on(propStackUp) {
			return statusFrame(spinel.StatusInvalidState)
		}
		f.erases++
		f.values[propActiveDataset], f.values[propPendingDataset] = nil, nil
		return statusFrame(spinel.StatusOK)
	case spinel.CmdGet:
		return spinel.Frame{Command: spinel.CmdIs, Property: p, Value: f.get(p)}
	case spinel.CmdSet:
		return statusFrame(f.set(p, value))
	default:
		return statusFrame(f.edit(request.Command, p, value))
	}
}

func (f *fake) set(p spinel.Property, value []byte) spinel.Status {
	switch {
	case p == propPackets:
		f.packets = append(f.packets, value[2:])
	case p == propStackUp && value[0] == 1 && (!f.on(propInterfaceUp) || len(f.values[propActiveDataset]) == 0):
		return spinel.StatusInvalidState
	case p == propStackUp:
		f.values[propRole] = []byte{byte(roleDisabled) * (1 - value[0])}
	case p == propEditingBorder && value[0] == 0:
		f.register(propPrefixes, propRoutes)
	case p == propEditingServer && value[0] == 0:
		f.register(propOwnServices)
	}
	f.values[p] = value
	return spinel.StatusOK
}

func (f *fake) register(lists ...spinel.Property) {
	f.changes++
	for _, p := range lists {
		f.registered[p] = maps.Clone(f.lists[p])
	}
	f.tell(propPrefixes, f.get(propPrefixes))
}

func (f *fake) edit(command spinel.Command, p spinel.Property, item []byte) spinel.Status {
	keyLen, unlocked := 16, true
	switch p {
	case propPrefixes, propRoutes:
		keyLen, unlocked = 17, f.on(propEditingBorder)
	case propOwnServices:
		keyLen, unlocked = 7, f.on(propEditingServer)
	}
	switch key := string(item[:keyLen]); {
	case !unlocked:
		return spinel.StatusInvalidState
	case command == spinel.CmdInsert:
		f.lists[p][key] = item
	default:
		delete(f.lists[p], key)
	}
	if p == propAddresses {
		f.tell(p, f.get(p))
	}
	return spinel.StatusOK
}

// listed gives an inserted prefix or route the form that it has in a list.
func listed(p spinel.Property, item []byte, local bool, rloc16 uint16) []byte {
	item = spinel.AppendBool(slices.Clone(item), local)
	if p == propRoutes {
		item = append(item, 0)
	}
	return binary.LittleEndian.AppendUint16(item, rloc16)
}

func (f *fake) get(p spinel.Property) (value []byte) {
	items := slices.Clone(f.others[p])
	switch p {
	case propPrefixes, propRoutes:
		for _, item := range f.registered[p] {
			items = append(items, listed(p, item, false, ownRLOC))
		}
		for _, item := range f.lists[p] {
			items = append(items, listed(p, item, true, 0xfffe))
		}
	case propServices:
		for _, item := range f.registered[propOwnServices] {
			items = append(items, binary.LittleEndian.AppendUint16(append([]byte{0}, item...), ownRLOC))
		}
	case propAddresses:
		items = slices.AppendSeq(items, maps.Values(f.lists[p]))
	}
	slices.SortFunc(items, bytes.Compare)
	for _, item := range items {
		value = appendData(value, item)
	}
	return append(value, f.values[p]...)
}
