package link

import (
	"bytes"
	"encoding/hex"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
)

var (
	recordedLeader = mac.RadioConfig{Ext: mac.ExtAddr{0x36, 0x39, 0xde, 0x85, 0x32, 0xf7, 0xfc, 0xa4}, Short: 0x9000}
	recordedChild  = mac.RadioConfig{Ext: mac.ExtAddr{0x6a, 0xc4, 0x8c, 0x16, 0x35, 0x29, 0xd0, 0x6a}, Short: 0x9001}
)

func recorded(name string) []byte {
	for line := range strings.Lines(string(must(os.ReadFile("testdata/openthread.txt")))) {
		if frame, found := strings.CutPrefix(line, name+" "); found {
			return must(hex.DecodeString(strings.TrimSpace(frame)))
		}
	}
	panic("no frame " + name)
}

// standIn returns a device in the place of one of the recording, and its record of the other.
func standIn(t *testing.T, self, other mac.RadioConfig) (*device, *Neighbor) {
	w := newWorld(t, 1, air.Config{})
	w.plain = true
	d := w.add(self.Short)
	d.config.Ext = self.Ext
	d.Configure(d.config)
	n := d.AddNeighbor(other.Ext)
	n.SetShort(other.Short)
	n.SetCounter(0, 0)
	return d, n
}

func TestRecordedMLEMessagesOpen(t *testing.T) {
	const parentRequest, dataResponse, childUpdateRequest = 9, 8, 13
	for _, c := range []struct {
		frames      []string
		self, other mac.RadioConfig
		security    Security
		command     byte
	}{
		{[]string{"parent-request"}, recordedChild, recordedLeader, Unsecured, parentRequest},
		{[]string{"first-fragment", "last-fragment"}, recordedChild, recordedLeader, Secured, dataResponse},
		{[]string{"child-update-with-csl"}, recordedLeader, recordedChild, Secured, childUpdateRequest},
	} {
		d, _ := standIn(t, c.self, c.other)
		for _, name := range c.frames {
			d.receive(recorded(name), mac.RxInfo{})
		}
		if len(d.packets) != 1 || d.arrivals[0].Security != c.security {
			t.Fatalf("%v: arrivals %+v, %v", c.frames, d.arrivals, d.nonzero())
		}
		p := must(ip6.Parse(d.packets[0]))
		summed := p.ChecksumOK(p.Upper())
		message, _, err := d.keys.OpenMLE(p[ip6.HeaderLen+8:], p.Src(), p.Dst())
		if !summed || err != nil || message[0] != c.command {
			t.Errorf("%v: checksum right: %v, message %x, %v", c.frames, summed, message, err)
		}
	}
}

func TestRecordedChildTellsItsWindows(t *testing.T) {
	d, n := standIn(t, recordedLeader, recordedChild)
	n.SetSleepy(true)
	d.receive(recorded("attaching-poll"), mac.RxInfo{})
	d.receive(recorded("poll-with-csl"), mac.RxInfo{Timestamp: time.Second})
	d.expectCount("thread_polls_received", 2)
	if n.csl.period != 200*time.Millisecond || n.csl.window != time.Second+13*160*time.Microsecond {
		t.Errorf("after the poll: %+v", n.csl)
	}
	forged := recorded("ack-with-csl")
	forged[15]++
	for i, ack := range [][]byte{recorded("ack-with-csl"), recorded("ack-with-csl"), forged} {
		d.readAck(n, &mac.EnhancedAck{Frame: ack, Info: mac.RxInfo{Timestamp: time.Duration(2+i) * time.Second}})
		if n.csl.window != 2*time.Second+1247*160*time.Microsecond {
			t.Errorf("after acknowledgement %d: %+v", i, n.csl)
		}
	}
	d.expectCount("mac_rx_bad_enhanced_ack", 1)
}

func TestFrameToACSLChildIsOpenThreads(t *testing.T) {
	d, n := standIn(t, recordedLeader, recordedChild)
	d.world.record()
	theirs, opened := recorded("frame-to-csl-child"), recorded("frame-to-csl-child")
	var f mac.Frame
	if f.Parse(opened) != nil || f.Open(opened, d.keys.Current().Frames, recordedLeader.Ext) != nil {
		t.Fatal("cannot open the frame")
	}
	d.radio.Plain, d.seq = false, f.Seq-1
	radioEvents{d.Link}.RadioChanged(true)
	d.radio.SetKeys(mac.RadioKeys{Index: 1, Current: d.keys.Current().MAC, Counter: f.Security.Counter})
	n.SetSleepy(true)
	n.SetCSL(0, time.Minute)
	d.receive(recorded("poll-with-csl"), mac.RxInfo{})
	p := d.newPacket(n, mac.Data, 0, envelope{src: d.addr(), dst: n.Addr()})
	p.AddFrame(f.Payload)
	d.enqueue(n, p)
	d.world.loop.Advance(time.Second)
	if len(d.world.frames) != cslRounds {
		t.Fatalf("%d frames", len(d.world.frames))
	}
	for _, ours := range d.world.frames { // the radio secures the first, and the link its repetitions
		if !bytes.Equal(ours, theirs) {
			t.Errorf("sent\n%x\nwant\n%x", ours, theirs)
		}
	}
}
