package e2e_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/e2e/internal/tshark"
	"github.com/brd-mesh/brd/internal/pcap"
	"github.com/brd-mesh/brd/mac"
)

// checkCapture ends the mesh, and has tshark read all that it has sent.
func (m *mesh) checkCapture(t *testing.T, mode mode) {
	for _, host := range slices.Backward(m.Hosts()) {
		must(t, host.Stop())
		host.Dongle.Unplug()
	}
	capture := tshark.Capture{Path: m.CapturePath, Key: m.Key, Contexts: map[int]netip.Prefix{1: meshPrefix}}
	must(t, capture.Check())

	// No fault is worth little unless the traffic is there. Each row is what one decrypted packet shows.
	packets, err := capture.Fields(`ipv6 && wpan.security == 1`,
		"icmpv6.type", "icmpv6.code", "icmpv6.checksum.status", "icmpv6.rpl.dio.flag.mop", "ipv6.dst",
		"data.len", "ipv6.routing.type", "ipv6.opt.rpl.instance_id", "tcp.checksum.status", "tcp.payload")
	must(t, err)
	has := func(wanted ...string) bool {
		return slices.ContainsFunc(packets, func(fields []string) bool {
			for i, prefix := range wanted {
				if !strings.HasPrefix(fields[i], prefix) {
					return false
				}
			}
			return true
		})
	}
	const good = "1"
	_, far := m.farthest()
	for what, ok := range map[string]bool{
		"a DIO of the mode":                 has("155", "1", good, fmt.Sprintf("0x%02x", mode.mop)),
		"a DAO, unless MHCL does its work":  has("155", "2", good) || mode.mhcl,
		"MHCL in its own mode only":         has("200", "", good) == mode.mhcl,
		"a reassembled echo request":        has("128", "0", good, "", far.String(), "12"),
		"source routes in their mode only":  has("", "", "", "", "", "", "3") == (mode.mop == 1),
		"the RPL option":                    has("", "", "", "", "", "", "", "0x00"),
		"OpenSSH's greeting, with checksum": has("", "", "", "", "", "", "", "", good, fmt.Sprintf("%x", "SSH-2.0-OpenSSH")),
	} {
		if !ok {
			t.Errorf("the capture should show %s", what)
		}
	}
	if plain, err := capture.Fields(`wpan.frame_type == 1 && wpan.security == 0`, "frame.number"); err != nil || len(plain) > 0 {
		t.Errorf("frames in the clear: %v, %v", plain, err)
	}

	// One mode is enough to show that the check can fail.
	if mode.mhcl {
		wrongKey, wrongContext := capture, capture
		wrongKey.Key = strings.Repeat("5a", 16)
		wrongContext.Contexts = map[int]netip.Prefix{1: netip.MustParsePrefix("fd00::/64")}
		for fault, misread := range map[string]tshark.Capture{"can't decrypt": wrongKey, "Bad checksum": wrongContext} {
			if err := misread.Check(); err == nil || !strings.Contains(err.Error(), fault) {
				t.Errorf("the check should have found %q, but gave: %v", fault, err)
			}
		}
	}
}

// frames returns what has been on the air so far, without the FCS.
func (m *mesh) frames(t *testing.T) (frames [][]byte) {
	t.Helper()
	eventually(t, func() error {
		file, err := os.ReadFile(m.CapturePath)
		must(t, err)
		records, err := pcap.Parse(file) // a record may be half written
		frames = frames[:0]
		for _, record := range records {
			frames = append(frames, record.FrameWithFCS[:len(record.FrameWithFCS)-2])
		}
		return err
	})
	return frames
}

// checkFrameCounters returns an error if a sender has used a counter for two frames, which gives away
// their contents. A retransmission is the same frame again.
func checkFrameCounters(frames [][]byte, senders int) error {
	used := map[mac.Addr]map[uint32][]byte{}
	for i, bytesOnAir := range frames {
		var frame mac.Frame
		if err := frame.Parse(bytesOnAir); err != nil {
			return fmt.Errorf("frame %d: %w", i+1, err)
		}
		if frame.Security.Level == 0 {
			continue
		}
		if used[frame.Src] == nil {
			used[frame.Src] = map[uint32][]byte{}
		}
		if earlier, ok := used[frame.Src][frame.Security.Counter]; ok && !bytes.Equal(earlier, bytesOnAir) {
			return fmt.Errorf("frame %d: %s repeats the counter %d", i+1, frame.Src, frame.Security.Counter)
		}
		used[frame.Src][frame.Security.Counter] = bytesOnAir
	}
	if len(used) != senders {
		return fmt.Errorf("%d senders of secured frames, not %d", len(used), senders)
	}
	return nil
}
