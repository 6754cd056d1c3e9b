// Package pcap writes and reads captures of IEEE 802.15.4 frames: classic files, and pcapng streams.
package pcap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

const (
	magicMicroseconds = 0xa1b2c3d4
	magicNanoseconds  = 0xa1b23c4d
	versionMajor      = 2
	versionMinor      = 4
	linkType          = 195 // LINKTYPE_IEEE802_15_4_WITHFCS

	fileHeaderSize   = 24
	recordHeaderSize = 16
	// maxFrame is the longest frame of any of the standard's PHYs.
	maxFrame = 2047
)

// Writer writes a capture.
type Writer struct {
	out    io.Writer
	record []byte
}

// NewWriter writes the file header.
func NewWriter(out io.Writer) (*Writer, error) {
	header := appendWords(nil, magicMicroseconds, versionMajor|versionMinor<<16, 0, 0, maxFrame, linkType)
	if _, err := out.Write(header); err != nil {
		return nil, fmt.Errorf("pcap: writing the header: %w", err)
	}
	return &Writer{out: out}, nil
}

// Write adds a frame. Its time counts from 1970, and is kept to the microsecond.
func (w *Writer) Write(at time.Duration, frameWithFCS []byte) error {
	size := uint32(len(frameWithFCS))
	if size > maxFrame {
		return fmt.Errorf("pcap: a frame of %d bytes is too long", size)
	}
	w.record = appendWords(w.record[:0], uint32(at/time.Second), uint32(at%time.Second/time.Microsecond), size, size)
	w.record = append(w.record, frameWithFCS...)
	if _, err := w.out.Write(w.record); err != nil {
		return fmt.Errorf("pcap: writing a frame: %w", err)
	}
	return nil
}

func appendWords(b []byte, words ...uint32) []byte {
	for _, word := range words {
		b = binary.LittleEndian.AppendUint32(b, word)
	}
	return b
}

// Record is a captured frame.
type Record struct {
	At           time.Duration
	FrameWithFCS []byte
}

// Parse reads a whole capture, whose bytes the records share. With an error come the records before it.
func Parse(file []byte) ([]Record, error) {
	order, tick, err := parseHeader(file)
	if err != nil {
		return nil, err
	}
	var records []Record
	for rest := file[fileHeaderSize:]; len(rest) > 0; {
		if len(rest) < recordHeaderSize {
			return records, fmt.Errorf("pcap: the header of frame %d is cut off", len(records)+1)
		}
		at := time.Duration(order.Uint32(rest))*time.Second + time.Duration(order.Uint32(rest[4:]))*tick
		size := order.Uint32(rest[8:])
		rest = rest[recordHeaderSize:]
		if size > maxFrame || int(size) > len(rest) {
			return records, fmt.Errorf("pcap: frame %d, of %d bytes, is too long or cut off", len(records)+1, size)
		}
		records = append(records, Record{At: at, FrameWithFCS: rest[:size:size]})
		rest = rest[size:]
	}
	return records, nil
}

func parseHeader(file []byte) (order binary.ByteOrder, tick time.Duration, err error) {
	if len(file) < fileHeaderSize {
		return nil, 0, errors.New("pcap: the file header is cut off")
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		switch order.Uint32(file) {
		case magicMicroseconds:
			tick = time.Microsecond
		case magicNanoseconds:
			tick = time.Nanosecond
		default:
			continue
		}
		if link := order.Uint32(file[20:]); link != linkType {
			return nil, 0, fmt.Errorf("pcap: link type %d is not %d, IEEE 802.15.4 with FCS", link, linkType)
		}
		return order, tick, nil
	}
	return nil, 0, errors.New("pcap: not a classic pcap file")
}
