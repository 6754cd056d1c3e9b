package zep

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var config = mac.RadioConfig{Channel: 26, PAN: 0xabcd, Ext: mac.ExtAddr{2, 7: 1}, Short: 1}

// node is a radio with a handler that takes notes.
type node struct {
	*Radio
	sent    [][]byte
	heard   int
	results []mac.TxResult
	up      bool
}

func newNode(l *loop.Loop, url URL) *node {
	n := &node{Radio: New(l, url, new(stats.Set), slog.New(slog.DiscardHandler))}
	n.SetHandler(n)
	n.Configure(config)
	return n
}

func virtualNode() *node {
	n := newNode(loop.NewVirtual(1), URL{})
	n.connected(func(datagram []byte) bool {
		n.sent = append(n.sent, bytes.Clone(must(parsePacket(datagram)).frame))
		return true
	})
	return n
}

func (n *node) Received([]byte, mac.RxInfo)      { n.heard++ }
func (n *node) TransmitDone(result mac.TxResult) { n.results = append(n.results, result) }
func (n *node) RadioChanged(up bool)             { n.up = up }

func data(pan mac.PANID, to mac.Addr) []byte {
	f := mac.Frame{Type: mac.TypeData, AckRequest: true, Seq: 9, DstPAN: pan, SrcPAN: pan, Dst: to, Src: mac.ShortAddr(5).Addr()}
	return f.Append(nil)
}

func onAir(channel uint8, frame []byte) []byte {
	return packet{channel: channel, frame: frame}.append(nil)
}

func TestFilterAndAcknowledgement(t *testing.T) {
	own := config.Ext.Addr()
	for name, test := range map[string]struct {
		datagram    []byte
		heard, acks int
	}{
		"extended":      {onAir(26, data(0xabcd, own)), 1, 1},
		"short":         {onAir(26, data(0xabcd, config.Short.Addr())), 1, 1},
		"any PAN":       {onAir(26, data(mac.BroadcastPAN, own)), 1, 1},
		"broadcast":     {onAir(26, data(0xabcd, mac.BroadcastAddr.Addr())), 1, 0},
		"other node":    {onAir(26, data(0xabcd, mac.ShortAddr(2).Addr())), 0, 0},
		"other PAN":     {onAir(26, data(1, own)), 0, 0},
		"other channel": {onAir(25, data(0xabcd, own)), 0, 0},
		"stray ACK":     {onAir(26, []byte{2, 0, 0}), 0, 0},
		"greeting":      {appendGreeting(nil), 0, 0},
	} {
		n := virtualNode()
		n.receive(test.datagram)
		if n.heard != test.heard || len(n.sent) != test.acks || len(n.results) > 0 || n.count.malformed.Value() > 0 ||
			test.acks > 0 && !bytes.Equal(n.sent[0], []byte{2, 0, 9}) {
			t.Errorf("%s: heard %d, sent %x", name, n.heard, n.sent)
		}
	}
}

func TestRetriesUntilTheRightAck(t *testing.T) {
	n := virtualNode()
	tx := mac.Transmission{Frame: data(0xabcd, mac.ShortAddr(2).Addr()), Retries: 2}
	n.Transmit(tx)
	n.loop.Advance(time.Second)
	n.Transmit(tx)
	n.receive(onAir(26, []byte{2, 0, 8}))
	n.loop.Advance(ackWait)
	n.receive(onAir(26, []byte{0x12, 0, 9}))
	n.loop.Advance(time.Second)
	n.Transmit(mac.Transmission{Frame: []byte{1, 0, 0}, Retries: 2})
	if len(n.results) != 2 {
		t.Fatalf("results %v before the next event", n.results)
	}
	n.loop.Advance(0)
	n.disconnected("gone")
	n.Transmit(tx)
	n.loop.Advance(0)
	want := []mac.TxResult{{Status: mac.TxNoAck}, {Status: mac.TxOK, FramePending: true}, {Status: mac.TxOK}, {Status: mac.TxAborted}}
	if !reflect.DeepEqual(n.results, want) || len(n.sent) != 3+2+1 {
		t.Errorf("results %v after %d frames", n.results, len(n.sent))
	}
}

func TestPacketRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := packet{
			channel: rapid.Uint8().Draw(t, "channel"), device: rapid.Uint16().Draw(t, "device"), serial: rapid.Uint32().Draw(t, "serial"),
			info:  mac.RxInfo{RSSI: nominalRSSI, LQI: rapid.Uint8().Draw(t, "lqi")},
			frame: rapid.SliceOfN(rapid.Byte(), 1, mac.MaxFrame).Draw(t, "frame"),
		}
		b := p.append(nil)
		if got, err := parsePacket(b); err != nil || !reflect.DeepEqual(got, p) || len(b) != headerSize+len(p.frame)+fcsSize {
			t.Fatalf("got %+v, %v", got, err)
		}
		b[headerSize] ^= 1
		if _, err := parsePacket(b); !errors.Is(err, errFCS) {
			t.Fatalf("damaged frame: %v", err)
		}
	})
}

func TestLQIModeCarriesTheRSSI(t *testing.T) {
	p, err := parsePacket(must(hex.DecodeString("455802011a000100c8" + strings.Repeat("00", 22) + "05" + "020009" + "c4e0")))
	if err != nil || p.info != (mac.RxInfo{RSSI: -60, LQI: 200}) {
		t.Errorf("got %+v, %v", p, err)
	}
}

func TestParseURL(t *testing.T) {
	if got := must(ParseURL(" ZEP://[::1]:17754/")).String(); got != "zep://[::1]:17754" {
		t.Errorf("got %s", got)
	}
	for text, cause := range map[string]string{"udp://a:1": "zep://", "zep://a": "host:port", "zep://a:0": "host:port", "zep://a:1?x=1": `"x=1"`} {
		if _, err := ParseURL(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: error %v lacks %q", text, err, cause)
		}
	}
}

func TestRadioFollowsItsMedium(t *testing.T) {
	medium := must(net.ListenPacket("udp", "127.0.0.1:0"))
	address := medium.LocalAddr().String()
	_ = medium.Close()
	l := loop.New()
	var n *node
	l.Do(func() { n = newNode(l, must(ParseURL("zep://"+address))) })
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { n.Run(ctx) })
	defer running.Wait()
	defer cancel()
	await := func(up bool, fault string) {
		nstest.Eventually(t, 20*time.Second, func() (err error) {
			l.Do(func() {
				if n.up != up || !strings.Contains(n.Status().Fault, fault) {
					err = fmt.Errorf("status %+v", n.Status())
				}
			})
			return err
		})
	}
	await(false, "start the simulator")

	medium = must(net.ListenPacket("udp", address))
	defer medium.Close()
	_ = medium.SetDeadline(time.Now().Add(20 * time.Second))
	buffer := make([]byte, 200)
	_, radio, err := medium.ReadFrom(buffer)
	if err != nil {
		t.Fatal(err)
	}
	must(medium.WriteTo(onAir(26, data(0xabcd, config.Ext.Addr())), radio))
	for ack := (packet{}); !bytes.Equal(ack.frame, []byte{2, 0, 9}); {
		size, _, err := medium.ReadFrom(buffer)
		if err != nil {
			t.Fatal(err)
		}
		ack, _ = parsePacket(buffer[:size])
	}
	await(true, "")
}

func FuzzReceive(f *testing.F) {
	f.Add(onAir(26, data(0xabcd, config.Ext.Addr())), data(0xabcd, config.Ext.Addr()))
	f.Fuzz(func(t *testing.T, datagram, frame []byte) {
		n := virtualNode()
		n.receive(datagram)
		n.receive(onAir(26, frame))
		if len(n.sent) > n.heard {
			t.Errorf("acknowledged %d frames and heard %d", len(n.sent), n.heard)
		}
	})
}

func FuzzParseURL(f *testing.F) {
	f.Add("zep://[::1]:17754")
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := ParseURL(text); err == nil && must(ParseURL(u.String())) != u {
			t.Errorf("%q does not come back", text)
		}
	})
}

func BenchmarkReceiveAndAcknowledge(b *testing.B) {
	n := virtualNode()
	n.send = func([]byte) bool { return true }
	datagram := onAir(26, data(0xabcd, config.Ext.Addr()))
	b.ReportAllocs()
	for b.Loop() {
		n.receive(datagram)
	}
}
