package spinel

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"
)

const (
	// foreignWait is how long other firmware gets to answer at one rate.
	foreignWait  = time.Second
	maxOverheard = 1024

	flashRCP = "flash OpenThread RCP firmware"
)

// foreignFirmware is what a dongle may run in place of OpenThread.
type foreignFirmware struct {
	name, cure string
	rates      []int
	question   []byte
	answers    func(heard []byte) bool
}

var geckoMenu = regexp.MustCompile(`(Gecko|Serial) Bootloader v\d|BL > `)

// foreignFirmwares is in the order of asking. The bootloader goes first, because it takes single
// bytes as commands. EZSP goes last, because its question is a reset.
var foreignFirmwares = []foreignFirmware{
	{
		name:  "a Gecko bootloader that waits for firmware",
		cure:  "replug it, and if that does not help, " + flashRCP + " with universal-silabs-flasher",
		rates: []int{115200}, question: []byte("\n3"), answers: geckoMenu.Match,
	},
	{
		name:     "Silicon Labs multiprotocol (CPC) firmware",
		cure:     flashRCP + " with universal-silabs-flasher, which ends this dongle's Zigbee network",
		rates:    []int{460800, 115200, 230400},
		question: []byte{0x14, 0x00, 0x0a, 0x00, 0xc4, 0x55, 0xd3, 0x02, 0x00, 0x04, 0x00, 0x03, 0x00, 0x00, 0x00, 0xdb, 0x12},
		answers: func(heard []byte) bool {
			return bytes.Contains(heard, []byte{0x14, 0x00, 0x16, 0x00, 0xc4, 0x57, 0xe5, 0x06})
		},
	},
	{
		name:  "Texas Instruments Zigbee (Z-Stack) firmware",
		cure:  flashRCP + " for its chip with cc2538-bsl or the maker's tool, which ends this dongle's Zigbee network",
		rates: []int{115200}, question: []byte{0xfe, 0x00, 0x21, 0x01, 0x20}, answers: hasZNPPong,
	},
	{
		name:  "Silicon Labs Zigbee (EZSP) firmware",
		cure:  flashRCP + " with universal-silabs-flasher, which ends this dongle's Zigbee network",
		rates: []int{115200, 460800}, question: []byte{0x1a, 0xc0, 0x38, 0xbc, 0x7e}, answers: hasASHResetAck,
	},
}

func hasZNPPong(heard []byte) bool {
	const size = 7
	for i := 0; i+size <= len(heard); i++ {
		f := heard[i : i+size]
		if bytes.HasPrefix(f, []byte{0xfe, 0x02, 0x61, 0x01}) && f[1]^f[2]^f[3]^f[4]^f[5] == f[6] {
			return true
		}
	}
	return false
}

// hasASHResetAck looks for RSTACK with any reason. ASH ends and escapes frames as HDLC does.
func hasASHResetAck(heard []byte) bool {
	const size = 5
	var plain []byte
	for i, c := range heard {
		switch {
		case c == hdlcFlag:
			if f := plain[max(len(plain)-size, 0):]; len(f) == size && f[0] == 0xc1 && f[1] == 0x02 && ashRemainder(f) == 0 {
				return true
			}
			plain = plain[:0]
		case i > 0 && heard[i-1] == hdlcEscape:
			plain = append(plain, c^hdlcFlip)
		case c != hdlcEscape:
			plain = append(plain, c)
		}
	}
	return false
}

// ashRemainder is zero for a frame that ends in its CRC-16/CCITT-FALSE.
func ashRemainder(frame []byte) uint16 {
	crc := uint16(0xffff)
	for _, c := range frame {
		crc ^= uint16(c) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*0x1021
		}
	}
	return crc
}

// diagnoseSilence says why the search found nothing. It asks for other firmware only once for each
// time that the dongle is plugged in, and never one that has spoken Spinel since.
func (c *Client) diagnoseSilence(ctx context.Context, s *session) error {
	silence := c.dialer.explainSilence()
	if !c.identified && c.dialer.mayAskOthers() {
		c.loop.Do(func() { c.disconnect(silence) })
		c.identified = true
		var err error
		if c.foreign, err = c.identify(ctx, s); err != nil {
			return err
		}
	}
	if f := c.foreign; f != nil {
		return fmt.Errorf("%s runs %s: %s", s.name, f.name, f.cure)
	}
	return silentError{silence}
}

// silentError says that nothing at all has answered.
type silentError struct{ error }

// identify returns the firmware that answers, or nil.
func (c *Client) identify(ctx context.Context, s *session) (*foreignFirmware, error) {
	// The search may have ended with the modem lines moved, and moving them back may restart the chip.
	if first := s.plan[0]; first.dtr != s.plan[len(s.plan)-1].dtr {
		if err := s.setLine(first); err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		if _, err := s.await(ctx, nil, bootProbes*probeWait); err != nil {
			return nil, err
		}
	}
	for _, firmware := range foreignFirmwares {
		var lines []lineSettings
		for _, rate := range firmware.rates {
			line := s.plan[0]
			if line.baud != 0 {
				line.baud, line.flow = rate, false
				line = c.url.constrain(line)
			}
			lines = append(lines, line)
		}
		for _, line := range slices.Compact(lines) {
			if answered, err := c.ask(ctx, s, firmware, line); err != nil {
				return nil, err
			} else if answered {
				return &firmware, nil
			}
		}
	}
	return nil, nil
}

func (c *Client) ask(ctx context.Context, s *session, firmware foreignFirmware, line lineSettings) (bool, error) {
	if err := s.setLine(line); err != nil {
		return false, fmt.Errorf("%s: %w", s.name, err)
	}
	var heard []byte
	answered := make(chan struct{}, 1)
	c.loop.Do(func() {
		s.overhear = func(data []byte) {
			heard = append(heard[max(len(heard)-maxOverheard, 0):], data...)
			if firmware.answers(heard) {
				offer(answered, struct{}{})
			}
		}
		s.writer.write(firmware.question)
	})
	defer c.loop.Do(func() { s.overhear = nil })
	return s.await(ctx, answered, foreignWait)
}
