package virtualrcp

import (
	"bytes"
	"encoding/binary"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	fcsSize        = 2
	defaultRetries = 15
	noiseFloor     = 0x80 // -128 dBm stands for unknown
	securedBit     = 1 << 3
)

// transmission is a host's request to send a frame.
type transmission struct {
	mac.Transmission
	tid           uint8
	channel       uint8
	headerUpdated bool
	securityDone  bool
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
	if r.Skip(8); apiVersion >= currentAPI || ok && r.Err() == nil {
		tx.headerUpdated, tx.securityDone = flags[1], flags[3]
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
	case f.tx != nil:
		return spinel.StatusInvalidState
	case tx.channel < firstChannel || tx.channel > lastChannel:
		return spinel.StatusInvalidArgument
	}
	if tx.Frame[0]&securedBit != 0 && !tx.securityDone {
		// Firmware would secure the frame again, with a key of its own: nobody could verify it.
		tx.Frame[len(tx.Frame)-1] ^= 0xff
	}
	tx.tid, f.tx = request.TID, tx
	if !f.receiving || f.config.Channel != tx.channel {
		f.receiving, f.config.Channel = true, tx.channel
		f.tune()
	}
	f.startRadio()
	return spinel.StatusOK
}

func (f *firmware) startRadio() {
	if f.onAir == nil && f.tx != nil {
		f.onAir = f.tx
		f.radio.Transmit(f.tx.Transmission)
	}
}

// TransmitDone implements mac.RadioHandler.
func (f *firmware) TransmitDone(result mac.TxResult) {
	tx := f.onAir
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
	f.value = spinel.AppendBool(f.value, tx.headerUpdated)
	if status == spinel.StatusOK {
		f.value = appendReceived(f.value, ackOf(tx.Frame, result), mac.RxInfo{}, tx.channel)
	}
	f.send(spinel.Frame{TID: tx.tid}, spinel.PropLastStatus, f.value)
}

// ackOf makes up the acknowledgement, which a mac.Radio does not hand over.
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
	if f.receiving && !f.hung {
		f.value = appendReceived(f.value[:0], frame, info, f.config.Channel)
		f.send(spinel.Frame{}, spinel.PropStreamRaw, f.value)
	}
}

// RadioChanged implements mac.RadioHandler. Spinel has no word for it; transmissions fail meanwhile.
func (f *firmware) RadioChanged(bool) {}

// appendReceived encodes a frame, which may be absent, with its metadata.
func appendReceived(b, frame []byte, info mac.RxInfo, channel uint8) []byte {
	le := binary.LittleEndian
	if frame == nil {
		b = le.AppendUint16(b, 0)
	} else {
		b = le.AppendUint16(b, uint16(len(frame)+fcsSize))
		b = le.AppendUint16(append(b, frame...), mac.FCS(frame))
	}
	b = append(b, byte(info.RSSI), noiseFloor, 0, 0) // no flags
	b = append(le.AppendUint16(b, 10), channel, info.LQI)
	b = le.AppendUint64(b, 0)                           // timestamp
	b = append(le.AppendUint16(b, 1), 0)                // no error
	return append(le.AppendUint16(b, 5), 0, 0, 0, 0, 0) // key and counter of a secured ACK
}
