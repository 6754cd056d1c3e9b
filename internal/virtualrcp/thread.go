package virtualrcp

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// matchTableSize is that of common firmware, for each kind of address.
const matchTableSize = 10

// threadState is what only Thread uses of a co-processor.
type threadState struct {
	matched     []mac.Addr
	keys        mac.RadioKeys // with the next frame counter
	scanChannel uint8
	scanPeriod  time.Duration
	scanning    bool
}

// pendingForAll is a radio that can do without source matching. On another, only the table counts.
type pendingForAll interface{ PendingForAll(on bool) }

func (f *firmware) resetThread() {
	for _, addr := range f.matched {
		f.radio.SetPending(addr, false)
	}
	f.threadState = threadState{scanning: f.scanning}
	f.setMatching(false)
	f.radio.SetKeys(f.keys)
}

func (f *firmware) setMatching(on bool) {
	if radio, ok := f.radio.(pendingForAll); ok {
		radio.PendingForAll(!on)
	}
}

func (f *firmware) radioCapabilities() uint32 {
	capabilities, a := uint32(radioCaps), f.radio.Abilities()
	if a.Seals {
		capabilities |= spinel.RadioCapSecurity
	}
	if a.Timed {
		capabilities |= spinel.RadioCapTiming
	}
	return capabilities &^ f.options.LackingRadioCaps
}

func (f *firmware) getThread(property spinel.Property) (value []byte, found bool) {
	switch a := f.radio.Abilities(); property {
	case spinel.PropRxSensitivity:
		return []byte{byte(a.Sensitivity)}, true
	case spinel.PropRSSI: // a mac.Radio cannot be sampled, so the channel is always silent
		return []byte{byte(a.Sensitivity)}, true
	case spinel.PropCSLAccuracy:
		return []byte{a.ClockPPM}, a.Timed
	case spinel.PropCSLUncertainty:
		return []byte{a.Uncertainty}, a.Timed
	case spinel.PropTimestamp:
		return binary.LittleEndian.AppendUint64(nil, f.microseconds(f.radio.Clock())), true
	}
	return nil, false
}

// microseconds returns the firmware's time, which begins at each reset.
func (f *firmware) microseconds(radioTime time.Duration) uint64 {
	return uint64((radioTime - f.startedAt) / time.Microsecond)
}

// changeThread carries out a set, insert or remove, and reports whether it knows the property.
func (f *firmware) changeThread(request spinel.Frame) bool {
	r := wire.NewReader(request.Value)
	status := spinel.StatusOK
	switch property := request.Property; {
	case property == spinel.PropSourceMatchShort || property == spinel.PropSourceMatchExt:
		status = f.changeTable(request.Command, property == spinel.PropSourceMatchShort, &r)
	case request.Command != spinel.CmdSet:
		return false
	case property == spinel.PropSourceMatchEnabled:
		f.setMatching(r.U8() != 0)
	case property == spinel.PropMACKeys:
		r.Skip(1) // key ID mode
		f.keys.Index, f.keys.Counter = r.U8(), 0
		for _, key := range []*mac.Key{&f.keys.Previous, &f.keys.Current, &f.keys.Next} {
			copy(key[:], r.Bytes(int(r.U16LE())))
		}
		f.radio.SetKeys(f.keys)
	case property == spinel.PropFrameCounter:
		if counter := r.U32LE(); counter > f.keys.Counter || r.Len() == 0 || r.U8() == 0 {
			f.keys.Counter = counter
			f.radio.SetKeys(f.keys)
		}
	case property == spinel.PropScanMask:
		f.scanChannel = r.U8()
	case property == spinel.PropScanPeriod:
		f.scanPeriod = time.Duration(r.U16LE()) * time.Millisecond
	case property == spinel.PropScanState:
		status = f.startScan(r.U8())
	default:
		return false
	}
	if r.Err() != nil {
		status = spinel.StatusParseError
	}
	if status == spinel.StatusOK && request.Property == spinel.PropScanState {
		f.send(request, request.Property, request.Value)
	} else {
		f.sendStatus(request, status)
	}
	return true
}

func (f *firmware) changeTable(command spinel.Command, short bool, r *wire.Reader) spinel.Status {
	var table []mac.Addr
	for _, addr := range f.matched {
		if _, isShort := addr.Short(); isShort == short {
			table = append(table, addr)
		}
	}
	if command == spinel.CmdSet {
		for _, addr := range table {
			f.match(addr, false)
		}
		return spinel.StatusOK
	}
	var addr mac.Addr
	if short {
		addr = mac.ShortAddr(r.U16LE()).Addr()
	} else {
		var ext mac.ExtAddr
		r.Copy(ext[:])
		addr = ext.Addr()
	}
	switch {
	case command == spinel.CmdInsert && len(table) == matchTableSize:
		return spinel.StatusNoMemory
	case command == spinel.CmdRemove && !slices.Contains(table, addr):
		return spinel.StatusItemNotFound
	}
	f.match(addr, command == spinel.CmdInsert)
	return spinel.StatusOK
}

func (f *firmware) match(addr mac.Addr, pending bool) {
	f.matched = slices.DeleteFunc(f.matched, func(a mac.Addr) bool { return a == addr })
	if pending {
		f.matched = append(f.matched, addr)
	}
	f.radio.SetPending(addr, pending)
}

func (f *firmware) startScan(state uint8) spinel.Status {
	switch {
	case state != spinel.ScanEnergy || f.radioCapabilities()&spinel.RadioCapEnergyScan == 0:
		return spinel.StatusUnimplemented
	case !f.enabled || f.scanning || f.onAir != nil:
		return spinel.StatusInvalidState
	}
	channel := f.scanChannel
	f.scanning = true
	f.radio.ScanEnergy(channel, f.scanPeriod, func(dBm int8) {
		f.scanning = false
		f.send(spinel.Frame{}, spinel.PropEnergyScanResult, []byte{channel, byte(dBm)})
		f.startRadio()
	})
	return spinel.StatusOK
}
