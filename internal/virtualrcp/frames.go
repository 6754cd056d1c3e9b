package virtualrcp

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	fcsSize        = 2
	defaultRetries = 15
	noiseFloor     = 0x80 // -128 dBm stands for unknown
	keyIDMode1     = 1
	securedBit     = 1 << 3
)

// transmission is a host's request to send a frame.
type transmission struct {
	mac.Transmission
	tid           uint8
	channel       uint8
	headerUpdated bool
	securityDone  bool
	channelAfter  uint8
	// A timed frame has a delay, or a time that it counts from.
	delay, base uint32
}

// parseTransmission decodes a value of PropStreamRaw. All that follows the channel is optional.
func parseTransmission(value []byte, apiVersion uint32) (tx *transmission, ok bool) {
	r := wire.NewReader(value)
	psdu := r.Bytes(int(r.U16LE()))
	tx = &transmission{channel: r.U8()}
	if r.Err() != nil || len(psdu) <= fcsSize || len(psdu) > mac.MaxFrame+fcsSize {
		return nil, false
	}
	tx.Frame, tx.Retries = bytes.Clone(psdu[:len(psdu)-fcsSize]), defaultRetries
	r.Skip(1) // CSMA backoffs
	if retries := r.U8(); r.Err() == nil {
		tx.Retries = retries
	}
	var flags [4]bool // CSMA-CA, header updated, retransmission, security done
	for i := range flags {
		if flags[i], ok = readBool(&r); !ok {
			break
		}
	}
	// Some older builds drop the flags unless the delay and its base time follow.
	tx.delay, tx.base = r.U32LE(), r.U32LE()
	if apiVersion >= currentAPI || ok && r.Err() == nil {
		tx.headerUpdated, tx.securityDone = flags[1], flags[3]
	}
	if tx.channelAfter = r.U8(); apiVersion < currentAPI || r.Err() != nil {
		tx.channelAfter = tx.channel
	}
	return tx, true
}

func (f *firmware) transmit(request spinel.Frame) spinel.Status {
	if !f.enabled {
		return spinel.StatusInvalidState
	}
	tx, ok := parseTransmission(request.Value, f.options.APIVersion)
	switch {
	case !ok:
		return spinel.StatusParseError
	case f.tx != nil || f.scanning:
		return spinel.StatusInvalidState
	case tx.channel < firstChannel || tx.channel > lastChannel:
		return spinel.StatusInvalidArgument
	}
	capabilities := f.radioCapabilities()
	tx.Seal = capabilities&spinel.RadioCapSecurity != 0 && !tx.securityDone && !tx.headerUpdated && usesKeyIndex(tx.Frame)
	if tx.delay|tx.base != 0 && capabilities&spinel.RadioCapTiming != 0 {
		now := f.radio.Clock()
		tx.At = now + time.Duration(max(int32(tx.base+tx.delay-uint32(f.microseconds(now))), 1))*time.Microsecond
	}
	if tx.Frame[0]&securedBit != 0 && !tx.securityDone && !tx.Seal {
		// Firmware would secure the frame again, with a key of its own: nobody could verify it.
		tx.Frame[len(tx.Frame)-1] ^= 0xff
	}
	tx.tid, f.tx = request.TID, tx
	tx.Channel = tx.channel
	if !f.receiving || f.config.Channel != tx.channelAfter {
		f.receiving, f.config.Channel = true, tx.channelAfter
		f.tune()
	}
	f.startRadio()
	return spinel.StatusOK
}

func usesKeyIndex(psdu []byte) bool {
	var frame mac.Frame
	return frame.Parse(psdu) == nil && frame.Security.KeyIDMode == keyIDMode1
}

func (f *firmware) startRadio() {
	if f.onAir == nil && !f.scanning && f.tx != nil {
		f.onAir = f.tx
		f.radio.Transmit(f.tx.Transmission)
	}
}

// TransmitDone implements mac.RadioHandler.
func (f *firmware) TransmitDone(result mac.TxResult) {
	tx := f.onAir
	f.noteCounter(result.Sealed, result.Counter)
	if f.onAir = nil; tx == nil || tx != f.tx {
		f.startRadio()
		return
	}
	if f.tx = nil; tx.tid == 0 {
		return
	}
	status := spinel.StatusFailure
	switch result.Status {
	case mac.TxOK:
		status = spinel.StatusOK
	case mac.TxNoAck:
		status = spinel.StatusNoAck
	case mac.TxChannelBusy:
		status = spinel.StatusCCAFailure
	}
	f.value = spinel.AppendUint(f.value[:0], uint32(status))
	f.value = spinel.AppendBool(f.value, result.FramePending)
	f.value = spinel.AppendBool(f.value, tx.headerUpdated || result.Sealed)
	if ack := result.Ack; ack != nil {
		f.value = f.appendReceived(f.value, ack.Frame, ack.Info, tx.channel)
	} else if status == spinel.StatusOK {
		f.value = f.appendReceived(f.value, ackOf(tx.Frame, result), mac.RxInfo{}, tx.channel)
	}
	if result.Sealed {
		f.value = binary.LittleEndian.AppendUint32(append(f.value, result.KeyIndex), result.Counter)
	}
	f.send(spinel.Frame{TID: tx.tid}, spinel.PropLastStatus, f.value)
}

func (f *firmware) noteCounter(used bool, counter uint32) {
	if used {
		f.keys.Counter = max(f.keys.Counter, counter+1)
	}
}

// ackOf makes up a plain acknowledgement, which a mac.Radio does not hand over.
func ackOf(psdu []byte, result mac.TxResult) []byte {
	var frame mac.Frame
	if frame.Parse(psdu) != nil || !frame.AckRequest {
		return nil
	}
	ack := frame.Ack()
	ack.FramePending = result.FramePending
	return ack.Append(nil)
}

// Received implements mac.RadioHandler.
func (f *firmware) Received(frame []byte, info mac.RxInfo) {
	f.noteCounter(info.AckSealed, info.AckCounter)
	if f.receiving && !f.hung {
		f.value = f.appendReceived(f.value[:0], frame, info, f.config.Channel)
		f.send(spinel.Frame{}, spinel.PropStreamRaw, f.value)
	}
}

// RadioChanged implements mac.RadioHandler. Spinel has no word for it; transmissions fail meanwhile.
func (f *firmware) RadioChanged(bool) {}

// appendReceived encodes a frame, which may be absent, with its metadata.
func (f *firmware) appendReceived(b, frame []byte, info mac.RxInfo, channel uint8) []byte {
	le := binary.LittleEndian
	if frame == nil {
		b = le.AppendUint16(b, 0)
	} else {
		b = le.AppendUint16(b, uint16(len(frame)+fcsSize))
		b = le.AppendUint16(append(b, frame...), mac.FCS(frame))
	}
	var flags uint16
	if info.AckedPending {
		flags |= spinel.AckedPending
	}
	if info.AckSealed {
		flags |= spinel.AckedSecured
	}
	b = le.AppendUint16(append(b, byte(info.RSSI), noiseFloor), flags)
	b = append(le.AppendUint16(b, 10), channel, info.LQI)
	b = le.AppendUint64(b, f.microseconds(info.Timestamp))
	b = append(le.AppendUint16(b, 1), 0) // no error
	return le.AppendUint32(append(le.AppendUint16(b, 5), f.keys.Index), info.AckCounter)
}
