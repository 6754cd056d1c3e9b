package pikrit

import (
	"encoding/binary"
	"errors"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
)

// The stages of a multi-frame bulk data transfer, in the order in which section 3.5.4 lists them.
const (
	stageInitiation = iota
	stageTransfer
	stageChecksum
	stageEnd
	stageError
)

const (
	bulkHeaderLen = 5
	// MaxBulk is the most data of one transfer. The receiver keeps it in memory until it is whole.
	MaxBulk = 16 << 20
)

var errStage = errors.New("unknown stage of a bulk transfer")

// bulkFrame is the payload of a frame in either of the two bulk domains (Figure 3.2).
type bulkFrame struct {
	stage uint8
	// perUnit is the transfer-to-check ratio: so many frames are confirmed together; 0 means all.
	perUnit uint8
	// value is the data regulation section: a length, an offset or a checksum.
	value uint32
	data  []byte
}

func parseBulk(b []byte) (bulkFrame, error) {
	r := wire.NewReader(b)
	head := r.U8()
	f := bulkFrame{stage: head >> 5, perUnit: head & 31}
	switch f.stage {
	case stageInitiation, stageEnd:
		f.value = r.U32()
	case stageTransfer:
		f.value, f.data = r.U32(), r.Rest()
	case stageChecksum:
		f.value = uint32(r.U16())
	case stageError:
	default:
		return bulkFrame{}, errStage
	}
	return f, r.Err()
}

func (f bulkFrame) encode() []byte {
	b := []byte{f.stage<<5 | f.perUnit}
	switch f.stage {
	case stageChecksum:
		return binary.BigEndian.AppendUint16(b, uint16(f.value))
	case stageError:
		return b
	default:
		return append(binary.BigEndian.AppendUint32(b, f.value), f.data...)
	}
}

// unitChecksum covers the offset too, so that a late answer never passes for the next unit's.
func unitChecksum(offset int, data []byte) uint32 {
	return uint32(mac.FCS(append(binary.BigEndian.AppendUint32(nil, uint32(offset)), data...)))
}

// readyChecksum, that of no data at the transfer's length, accepts an initiation.
func readyChecksum(length int) uint32 { return unitChecksum(length, nil) }

func (n *Node) receiveBulk(from gateway.Address, f *frame) {
	b, err := parseBulk(f.payload)
	switch {
	case err != nil:
		n.count.malformed.Inc()
	case b.stage == stageInitiation:
		n.answer(f, n.initiate(from, f.domain, b).encode())
	case b.stage == stageTransfer:
		header := *f
		n.transfer(from, f.domain, b, func(answer bulkFrame) { n.answer(&header, answer.encode()) })
	default:
		if s := n.bulkSender(from, f.domain); s != nil {
			s.receive(b)
		}
	}
}
