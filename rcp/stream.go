package rcp

import (
	"cmp"
	"encoding/binary"
	"errors"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	fcsSize = 2
	// maxCSMABackoffs is the default of macMaxCsmaBackoffs in IEEE 802.15.4.
	maxCSMABackoffs = 4
	// defaultPower leaves a frame's power to the radio's setting.
	defaultPower = 127
	// baseAge keeps the time that a delay counts from in the past, as some firmware needs.
	baseAge = 100 * time.Millisecond
)

var (
	errReception = errors.New("the radio reports a failed reception")
	errFrameSize = errors.New("frame of an impossible size")
)

// appendTransmit encodes the value of PropStreamRaw that sends tx.
//
// Every field is sent, although the firmware calls them optional. Older builds apply the flags only
// if both time fields follow, and would else secure the frame again; they ignore the fields after those.
func appendTransmit(b []byte, tx mac.Transmission, channel uint8, now time.Duration) []byte {
	backoffs, base := byte(maxCSMABackoffs), time.Duration(0)
	if tx.At != 0 {
		backoffs, base = 0, min(now, tx.At)-baseAge
	}
	b = binary.LittleEndian.AppendUint16(b, uint16(len(tx.Frame)+fcsSize))
	b = append(b, tx.Frame...)
	b = append(b, 0, 0) // the radio fills in the FCS
	b = append(b, cmp.Or(tx.Channel, channel), backoffs, tx.Retries)
	b = spinel.AppendBool(b, true)     // CSMA-CA
	b = spinel.AppendBool(b, !tx.Seal) // the header is final
	b = spinel.AppendBool(b, false)    // not a retransmission
	b = spinel.AppendBool(b, !tx.Seal) // security is done
	b = binary.LittleEndian.AppendUint32(b, microseconds(tx.At)-microseconds(base))
	b = binary.LittleEndian.AppendUint32(b, microseconds(base))
	return append(b, channel, defaultPower) // the channel to listen on afterwards
}

// parseReceived reads a frame as PropStreamRaw brings it, a little before now on the radio's clock. The
// FCS is cut off unchecked: the radio has checked it, and some put other data in its place.
func parseReceived(r *wire.Reader, now time.Duration) ([]byte, mac.RxInfo, error) {
	psdu := r.Bytes(int(r.U16LE()))
	info := mac.RxInfo{RSSI: int8(r.U8())}
	r.Skip(1) // noise floor
	flags := r.U16LE()
	phy := wire.NewReader(r.Bytes(int(r.U16LE())))
	phy.Skip(1) // channel
	info.LQI = phy.U8()
	failure, _, err := spinel.CutUint(r.Bytes(int(r.U16LE())))
	if err != nil || r.Err() != nil || phy.Err() != nil {
		return nil, mac.RxInfo{}, wire.ErrTruncated
	}
	info.Timestamp, info.AckedPending = widen(phy.U32LE(), now), flags&spinel.AckedPending != 0
	ack := wire.NewReader(r.Bytes(int(r.U16LE())))
	ack.Skip(1) // key index
	if counter := ack.U32LE(); ack.Err() == nil && flags&spinel.AckedSecured != 0 {
		info.AckSealed, info.AckCounter = true, counter
	}
	switch {
	case failure != 0:
		return nil, mac.RxInfo{}, errReception
	case len(psdu) <= fcsSize || len(psdu) > mac.MaxFrame+fcsSize:
		return nil, mac.RxInfo{}, errFrameSize
	}
	return psdu[:len(psdu)-fcsSize], info, nil
}

// transmitResult reads the status that ends a transmission, and the bytes after it. The result may
// point to ack.
func transmitResult(status spinel.Status, rest []byte, now time.Duration, ack *mac.EnhancedAck) mac.TxResult {
	r := wire.NewReader(rest)
	framePending, headerFinal := r.U8() != 0, r.U8() != 0
	result := mac.TxResult{Status: mac.TxAborted}
	switch status {
	case spinel.StatusOK:
		result.Status, result.FramePending = mac.TxOK, framePending
		var header mac.Frame
		frame, info, err := parseReceived(&r, now)
		if err == nil && header.Parse(frame) == nil && header.Version == mac.Version2015 {
			*ack, result.Ack = mac.EnhancedAck{Frame: frame, Info: info}, ack
		}
	case spinel.StatusNoAck:
		result.Status = mac.TxNoAck
	case spinel.StatusCCAFailure:
		result.Status = mac.TxChannelBusy
	}
	if index, counter := r.U8(), r.U32LE(); headerFinal && r.Err() == nil {
		result.Sealed, result.KeyIndex, result.Counter = true, index, counter
	}
	return result
}
