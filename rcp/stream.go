package rcp

import (
	"encoding/binary"
	"errors"
	"fmt"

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
)

var errReception = errors.New("the radio reports a failed reception")

// appendTransmit encodes the value of PropStreamRaw that sends tx.
//
// Every field is sent, although the firmware calls them optional. Older builds apply the flags only
// if both time fields follow, and would else secure the frame again; they ignore the fields after those.
func appendTransmit(b []byte, tx mac.Transmission, channel uint8) []byte {
	b = binary.LittleEndian.AppendUint16(b, uint16(len(tx.Frame)+fcsSize))
	b = append(b, tx.Frame...)
	b = append(b, 0, 0) // the radio fills in the FCS
	b = append(b, channel, maxCSMABackoffs, tx.Retries)
	b = spinel.AppendBool(b, true)             // CSMA-CA
	b = spinel.AppendBool(b, true)             // the header is final
	b = spinel.AppendBool(b, false)            // not a retransmission
	b = spinel.AppendBool(b, true)             // security is done
	b = binary.LittleEndian.AppendUint32(b, 0) // no delay
	b = binary.LittleEndian.AppendUint32(b, 0) // the time that a delay would count from
	return append(b, channel, defaultPower)    // the channel to listen on afterwards
}

// parseReceived decodes the value of PropStreamRaw that brings a frame. The FCS is cut off unchecked:
// the radio has checked it, and some put other data in its place.
func parseReceived(value []byte) ([]byte, mac.RxInfo, error) {
	r := wire.NewReader(value)
	psdu := r.Bytes(int(r.U16LE()))
	info := mac.RxInfo{RSSI: int8(r.U8())}
	r.Skip(3) // noise floor, flags
	phy := wire.NewReader(r.Bytes(int(r.U16LE())))
	phy.Skip(1) // channel
	info.LQI = phy.U8()
	failure, _, err := spinel.CutUint(r.Bytes(int(r.U16LE())))
	switch {
	case err != nil || r.Err() != nil || phy.Err() != nil:
		return nil, mac.RxInfo{}, wire.ErrTruncated
	case failure != 0:
		return nil, mac.RxInfo{}, errReception
	case len(psdu) <= fcsSize || len(psdu) > mac.MaxFrame+fcsSize:
		return nil, mac.RxInfo{}, fmt.Errorf("frame of %d bytes", len(psdu))
	}
	return psdu[:len(psdu)-fcsSize], info, nil
}

// transmitResult reads the status that ends a transmission, and the bytes after it.
func transmitResult(status spinel.Status, rest []byte) mac.TxResult {
	switch status {
	case spinel.StatusOK:
		return mac.TxResult{Status: mac.TxOK, FramePending: len(rest) > 0 && rest[0] != 0}
	case spinel.StatusNoAck:
		return mac.TxResult{Status: mac.TxNoAck}
	case spinel.StatusCCAFailure:
		return mac.TxResult{Status: mac.TxChannelBusy}
	default:
		return mac.TxResult{Status: mac.TxAborted}
	}
}
