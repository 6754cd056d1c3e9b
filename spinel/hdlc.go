package spinel

import "errors"

// HDLC-lite is the framing of RFC 1662 without its address and control fields.
const (
	hdlcFlag    = 0x7e
	hdlcEscape  = 0x7d
	hdlcFlip    = 0x20
	hdlcXON     = 0x11
	hdlcXOFF    = 0x13
	hdlcSpecial = 0xf8

	fcsInitial = 0xffff
	fcsGood    = 0xf0b8 // what remains after a frame and its FCS (RFC 1662, section C.2)
	fcsSize    = 2

	// maxFrame leaves room for a whole IPv6 packet with its metadata.
	maxFrame = 2048
)

var (
	errChecksum = errors.New("frame with a bad checksum")
	errTooLong  = errors.New("frame too long")
)

var fcsTable = func() (table [256]uint16) {
	for i := range table {
		fcs := uint16(i)
		for range 8 {
			fcs = fcs>>1 ^ fcs&1*0x8408
		}
		table[i] = fcs
	}
	return table
}()

func checksum(b []byte) uint16 {
	fcs := uint16(fcsInitial)
	for _, c := range b {
		fcs = fcs>>8 ^ fcsTable[byte(fcs)^c]
	}
	return fcs
}

// AppendHDLC appends frame to b as it goes on a serial line. The leading flag ends any junk before it.
func AppendHDLC(b, frame []byte) []byte {
	b = append(b, hdlcFlag)
	for _, c := range frame {
		b = appendEscaped(b, c)
	}
	fcs := ^checksum(frame)
	b = appendEscaped(appendEscaped(b, byte(fcs)), byte(fcs>>8))
	return append(b, hdlcFlag)
}

func appendEscaped(b []byte, c byte) []byte {
	switch c {
	case hdlcFlag, hdlcEscape, hdlcXON, hdlcXOFF, hdlcSpecial:
		return append(b, hdlcEscape, c^hdlcFlip)
	}
	return append(b, c)
}

// Deframer finds HDLC-lite frames in a stream of bytes. Its zero value is ready.
type Deframer struct {
	buffer   [maxFrame + fcsSize]byte
	size     int
	escaped  bool
	overflow bool
}

// Next consumes data up to the end of the next frame, and returns what is left. It returns an error
// for a damaged frame, and a nil frame if data ran out first. The frame is valid until the next call.
func (d *Deframer) Next(data []byte) (frame, rest []byte, err error) {
	for i, c := range data {
		switch {
		case c == hdlcFlag:
			if d.midFrame() {
				frame, err = d.finish()
				return frame, data[i+1:], err
			}
		case d.escaped:
			d.escaped = false
			d.store(c ^ hdlcFlip)
		case c == hdlcEscape:
			d.escaped = true
		default:
			d.store(c)
		}
	}
	return nil, nil, nil
}

func (d *Deframer) midFrame() bool { return d.size > 0 || d.escaped }

func (d *Deframer) store(c byte) {
	if d.size == len(d.buffer) {
		d.overflow = true
		return
	}
	d.buffer[d.size] = c
	d.size++
}

func (d *Deframer) finish() ([]byte, error) {
	frame, aborted, overflow := d.buffer[:d.size], d.escaped, d.overflow
	d.size, d.escaped, d.overflow = 0, false, false
	switch {
	case overflow:
		return nil, errTooLong
	case aborted || len(frame) < fcsSize || checksum(frame) != fcsGood:
		return nil, errChecksum
	}
	return frame[:len(frame)-fcsSize], nil
}
