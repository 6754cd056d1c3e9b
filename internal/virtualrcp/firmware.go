package virtualrcp

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	currentAPI     = 11
	oldestHostAPI  = 4
	firstChannel   = 11
	lastChannel    = 26
	radioCaps      = spinel.RadioCapAckTimeout | spinel.RadioCapRetries | spinel.RadioCapCSMA | spinel.RadioCapEnergyScan
	versionText    = "BRD-VIRTUAL-RCP\x00"
	promiscuousOff = 0
)

// firmware is the state of the co-processor, under the loop's lock.
type firmware struct {
	options Options
	radio   mac.Radio

	deframer       spinel.Deframer
	hung           bool
	unread, unsent []byte
	wake           chan struct{}
	plain, value   []byte

	enabled, rawStream, receiving bool
	config                        mac.RadioConfig
	power                         int8
	startedAt                     time.Duration // on the radio's clock
	threadState

	tx    *transmission // the one that the host waits for
	onAir *transmission // the one that the radio has, which a reset cannot call back
}

func newFirmware(radio mac.Radio, options Options) *firmware {
	options.APIVersion = cmp.Or(options.APIVersion, currentAPI)
	options.MinHostAPIVersion = cmp.Or(options.MinHostAPIVersion, oldestHostAPI)
	if options.Capabilities == nil {
		options.Capabilities = []uint32{spinel.CapConfigRadio, spinel.CapMACRaw, spinel.CapRCPAPIVersion}
		if options.APIVersion > oldestHostAPI {
			options.Capabilities = append(options.Capabilities, spinel.CapMinHostAPIVersion)
		}
	}
	return &firmware{options: options, radio: radio, wake: make(chan struct{}, 1)}
}

func (f *firmware) reset(announce bool) {
	f.enabled, f.rawStream, f.receiving, f.power, f.tx = false, false, false, 0, nil
	f.config = mac.RadioConfig{Channel: firstChannel, PAN: mac.BroadcastPAN, Short: mac.NoShortAddr}
	f.unsent, f.startedAt = f.unsent[:0], f.radio.Clock()
	f.resetThread()
	f.tune()
	if announce {
		f.sendStatus(spinel.Frame{}, spinel.StatusResetPowerOn)
	}
}

// tune passes the settings on. A mac.Radio need not sleep, so it then loses the addresses that it would acknowledge.
func (f *firmware) tune() {
	if f.receiving {
		f.radio.Configure(f.config)
	} else {
		f.radio.Configure(mac.RadioConfig{Channel: f.config.Channel, PAN: mac.BroadcastPAN, Short: mac.NoShortAddr})
	}
}

func (f *firmware) sendStatus(request spinel.Frame, status spinel.Status) {
	f.send(request, spinel.PropLastStatus, spinel.AppendUint(nil, uint32(status)))
}

func (f *firmware) execute(request spinel.Frame) {
	switch {
	case request.Interface != 0:
		f.sendStatus(request, spinel.StatusInvalidInterface)
	case request.Command == spinel.CmdNoop:
		f.sendStatus(request, spinel.StatusOK)
	case request.Command == spinel.CmdReset:
		f.reset(true)
	case request.Command == spinel.CmdGet:
		f.sendProperty(request)
	case request.Command >= spinel.CmdSet && request.Command <= spinel.CmdRemove && f.changeThread(request):
	case request.Command != spinel.CmdSet:
		f.sendStatus(request, spinel.StatusInvalidCommand)
	case request.Property == spinel.PropStreamRaw:
		if status := f.transmit(request); status != spinel.StatusOK {
			f.sendStatus(request, status)
		}
	default:
		if status := f.set(request.Property, request.Value); status != spinel.StatusOK {
			f.sendStatus(request, status)
			return
		}
		f.tune()
		f.sendProperty(request)
	}
}

func (f *firmware) sendProperty(request spinel.Frame) {
	if value, found := f.get(request.Property); found {
		f.send(request, request.Property, value)
	} else {
		f.sendStatus(request, spinel.StatusPropNotFound)
	}
}

func (f *firmware) get(property spinel.Property) (value []byte, found bool) {
	switch property {
	case spinel.PropProtocolVersion:
		value = []byte{4, 3}
	case spinel.PropFirmwareVersion:
		value = []byte(versionText)
	case spinel.PropCapabilities:
		for _, capability := range f.options.Capabilities {
			value = spinel.AppendUint(value, capability)
		}
	case spinel.PropEUI64:
		value = f.options.EUI64[:]
	case spinel.PropRCPAPIVersion:
		return spinel.AppendUint(nil, f.options.APIVersion), slices.Contains(f.options.Capabilities, spinel.CapRCPAPIVersion)
	case spinel.PropMinHostAPIVersion:
		return spinel.AppendUint(nil, f.options.MinHostAPIVersion), slices.Contains(f.options.Capabilities, spinel.CapMinHostAPIVersion)
	case spinel.PropRadioCapabilities:
		value = spinel.AppendUint(nil, f.radioCapabilities())
	case spinel.PropSupportedChannels:
		for channel := byte(firstChannel); channel <= lastChannel; channel++ {
			value = append(value, channel)
		}
	case spinel.PropPHYEnabled:
		value = spinel.AppendBool(nil, f.enabled)
	case spinel.PropRawStreamEnabled:
		value = spinel.AppendBool(nil, f.rawStream)
	case spinel.PropPromiscuousMode:
		value = []byte{promiscuousOff}
	case spinel.PropChannel:
		value = []byte{f.config.Channel}
	case spinel.PropTxPower:
		value = []byte{byte(f.power)}
	case spinel.PropPANID:
		value = binary.LittleEndian.AppendUint16(nil, uint16(f.config.PAN))
	case spinel.PropShortAddr:
		value = binary.LittleEndian.AppendUint16(nil, uint16(f.config.Short))
	case spinel.PropExtAddr:
		value = f.config.Ext[:]
	default:
		return f.getThread(property)
	}
	return value, true
}

func (f *firmware) set(property spinel.Property, value []byte) spinel.Status {
	r := wire.NewReader(value)
	config := f.config
	switch property {
	case spinel.PropPHYEnabled, spinel.PropRawStreamEnabled:
		on, ok := readBool(&r)
		if !ok {
			return spinel.StatusParseError
		}
		f.setSwitch(property, on)
		return spinel.StatusOK
	case spinel.PropPromiscuousMode:
		if mode := r.U8(); r.Err() != nil {
			return spinel.StatusParseError
		} else if mode != promiscuousOff {
			return spinel.StatusUnimplemented
		}
		return spinel.StatusOK
	case spinel.PropTxPower:
		if len(value) == 0 {
			return spinel.StatusParseError
		}
		f.power = int8(value[0])
		f.config.TxPower = new(f.power)
		return spinel.StatusOK
	case spinel.PropChannel:
		config.Channel = r.U8()
	case spinel.PropPANID:
		config.PAN = mac.PANID(r.U16LE())
	case spinel.PropShortAddr:
		config.Short = mac.ShortAddr(r.U16LE())
	case spinel.PropExtAddr:
		r.Copy(config.Ext[:])
	default:
		return spinel.StatusPropNotFound
	}
	switch {
	case r.Err() != nil:
		return spinel.StatusParseError
	case !f.enabled:
		return spinel.StatusInvalidState
	case config.Channel < firstChannel || config.Channel > lastChannel:
		return spinel.StatusInvalidArgument
	}
	if property == spinel.PropChannel {
		f.tx = nil // retuning breaks a transmission off
	}
	f.config = config
	return spinel.StatusOK
}

// setSwitch follows the firmware in that the receiver starts only if the PHY was enabled first.
func (f *firmware) setSwitch(property spinel.Property, on bool) {
	if property == spinel.PropPHYEnabled {
		f.enabled, f.receiving = on, f.receiving && on
	} else {
		f.rawStream, f.receiving = on, f.enabled && on
	}
	if !on {
		f.tx = nil
	}
}

func readBool(r *wire.Reader) (value, ok bool) {
	b := r.U8()
	return b == 1, r.Err() == nil && b <= 1
}
