package scan

import (
	"context"
	"encoding/hex"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

func fromHex(text string) []byte {
	b, err := hex.DecodeString(text)
	if err != nil {
		panic(err)
	}
	return b
}

// zigbeeBeacon is that of a coordinator of PAN 0x1a62 that permits joining.
var zigbeeBeacon = fromHex("008005621a0000" + "ffcf0000" + "002284" + "0807060504030201" + "ffffff00")

// station is a radio's handler that does what a test tells it.
type station struct {
	received func(frame []byte)
	done     func(mac.TxResult)
}

func (s station) Received(frame []byte, _ mac.RxInfo) { s.received(frame) }
func (s station) TransmitDone(result mac.TxResult)    { s.done(result) }
func (station) RadioChanged(bool)                     {}

type world struct {
	loop   *loop.Loop
	medium *air.Medium
	device *air.Radio
	radio  *Radio
}

func newWorld() *world {
	w := &world{loop: loop.NewVirtual(1)}
	w.medium = air.New(w.loop, air.Config{})
	w.device = w.medium.NewRadio()
	w.radio = NewRadio(w.loop, w.device)
	w.loop.Advance(time.Millisecond)
	return w
}

func (w *world) neighbour(config mac.RadioConfig, received func(*air.Radio, []byte)) {
	radio := w.medium.NewRadio()
	radio.SetHandler(station{func(frame []byte) { received(radio, frame) }, func(mac.TxResult) {}})
	radio.Configure(config)
	w.medium.Link(w.device, radio)
}

func (w *world) scan(ctx context.Context, t *testing.T, channels ...uint8) *Outcome {
	t.Helper()
	outcome := NewOutcome()
	if err := w.radio.Scan(ctx, channels, outcome.Set); err != nil {
		t.Fatal(err)
	}
	return outcome
}

func TestScanFindsNoiseAndAZigbeeNetwork(t *testing.T) {
	w := newWorld()
	w.medium.SetNoise(12, -48)
	w.neighbour(mac.RadioConfig{Channel: 20, PAN: 0x1a62}, func(radio *air.Radio, frame []byte) {
		if frame[len(frame)-1] == commandBeaconRequest {
			radio.Transmit(mac.Transmission{Frame: zigbeeBeacon})
		}
	})
	outcome := w.scan(t.Context(), t)
	if err := w.radio.Scan(t.Context(), nil, nil); !errors.Is(err, errScanning) {
		t.Errorf("a second scan: %v", err)
	}
	w.loop.Advance(10 * time.Second)
	if len(outcome.result.Channels) != 16 {
		t.Fatalf("got %+v, %v", outcome.result, outcome.err)
	}
	for _, c := range outcome.result.Channels {
		want := []Network{}
		if c.Channel == 20 {
			want = []Network{{Kind: "zigbee", PAN: "0x1a62", ExtPAN: "0102030405060708", Joinable: true, RSSI: -60, Devices: []string{"0x0000"}}}
		}
		if !reflect.DeepEqual(c.Networks, want) || (*c.Energy == -48) != (c.Channel == 12) {
			t.Errorf("channel %d has %d dBm and %+v", c.Channel, *c.Energy, c.Networks)
		}
	}
}

// The network sends without a pause, which must neither starve the scan nor cost it a frame.
func TestScanSharesTheRadioWithABusyNetwork(t *testing.T) {
	w := newWorld()
	frame := (&mac.Frame{Type: mac.TypeData, AckRequest: true, DstPAN: 7, Dst: mac.ShortAddr(2).Addr(), Payload: []byte{1}}).Append(nil)
	var heard, confirmed int
	var lastHeard, longestGap time.Duration
	w.neighbour(mac.RadioConfig{Channel: 15, PAN: 7, Short: 2}, func(_ *air.Radio, got []byte) {
		if reflect.DeepEqual(got, frame) {
			heard, longestGap, lastHeard = heard+1, max(longestGap, w.loop.Now()-lastHeard), w.loop.Now()
		}
	})
	w.radio.SetHandler(station{func([]byte) {}, func(result mac.TxResult) {
		if confirmed++; result.Status != mac.TxOK {
			t.Errorf("frame %d ended with %v", confirmed, result.Status)
		}
		w.radio.Transmit(mac.Transmission{Frame: frame})
	}})
	w.radio.Configure(mac.RadioConfig{Channel: 15, PAN: 7, Short: 1})
	w.radio.Transmit(mac.Transmission{Frame: frame})
	outcome := w.scan(t.Context(), t)
	w.loop.Advance(20 * time.Second)
	if outcome.result.OwnChannel != 15 || len(outcome.result.Channels) != 16 {
		t.Errorf("got %+v, %v", outcome.result, outcome.err)
	}
	if confirmed < 1000 || heard-confirmed > 1 || heard < confirmed || longestGap > 320*time.Millisecond {
		t.Errorf("%d frames confirmed, %d heard, with a gap of %v", confirmed, heard, longestGap)
	}
}

func TestScanThatIsCutShortGivesTheRadioBack(t *testing.T) {
	for _, want := range []error{context.Canceled, errRadioLost} {
		w := newWorld()
		w.radio.Configure(mac.RadioConfig{Channel: 15})
		ctx, cancel := context.WithCancel(t.Context())
		outcome := w.scan(ctx, t)
		w.loop.Advance(50 * time.Millisecond)
		if errors.Is(want, errRadioLost) {
			events{w.radio}.RadioChanged(false)
		} else {
			cancel()
		}
		w.loop.Advance(time.Second)
		if !errors.Is(outcome.err, want) || w.radio.away || w.radio.scan != nil {
			t.Errorf("got %v, want %v; away: %v", outcome.err, want, w.radio.away)
		}
		cancel()
	}
}

func TestAnswersAreGroupedAndBounded(t *testing.T) {
	var c Channel
	one, other := fromHex("0101010101010101"), fromHex("0202020202020202")
	c.add(answer{kind: kindUnknown, pan: 1, rssi: -40})
	c.add(answer{kind: kindThread, pan: 1, extPAN: one, name: "one", rssi: -70})
	c.add(answer{kind: kindThread, pan: 1, extPAN: other, name: "other", rssi: -80})
	if n := c.Networks; len(n) != 2 || n[0].Name != "one" || n[0].RSSI != -40 || n[1].Name != "other" {
		t.Errorf("got %+v", n)
	}
	for i := range 1000 {
		c.add(answer{kind: kindUnknown, pan: mac.PANID(i)})
		c.add(answer{kind: kindUnknown, pan: 1, device: mac.ShortAddr(i).Addr()})
	}
	if len(c.Networks) != maxNetworks || !c.Truncated || len(c.Networks[0].Devices) != maxDevices {
		t.Errorf("%d networks, and %d devices in the first", len(c.Networks), len(c.Networks[0].Devices))
	}
}

func newDecoder() *sixlowpan.Decoder {
	return sixlowpan.NewThreadCodec(mesh.Env{Loop: loop.NewVirtual(1), Stats: new(stats.Set)}).NewDecoder()
}

// Recorded from OpenThread's ot-cli-ftd.
var recordedDiscoveryResponse = fromHex("21dcfacea3e0e643d0b9ca71821d3be76ae3421e9704fe7f33f04d4c4d4c4d14" +
	"ff111a270f02c002810258000208c3bda05650fea1a5030f4f70656e5468726561642d33623164120203e8")

func TestRecordedDiscoveryResponse(t *testing.T) {
	var c Channel
	a, ok := parseAnswer(recordedDiscoveryResponse, newDecoder())
	c.add(a)
	want := Network{Kind: "thread", PAN: "0x3b1d", ExtPAN: "c3bda05650fea1a5", Name: "OpenThread-3b1d", Devices: []string{"fe:04:97:1e:42:e3:6a:e7"}}
	if !ok || !reflect.DeepEqual(c.Networks[0], want) {
		t.Errorf("got %+v", c.Networks[0])
	}
}

func FuzzAnswers(f *testing.F) {
	f.Add(zigbeeBeacon)
	f.Add(recordedDiscoveryResponse)
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, parse := range []func([]byte) (answer, bool){
			parseNCPAnswer, func(b []byte) (answer, bool) { return parseAnswer(b, newDecoder()) },
		} {
			if a, ok := parse(b); ok && (len(a.name) > maxName || (a.kind == kindUnknown) != (len(a.extPAN) != extPANSize)) {
				t.Errorf("accepted %+v", a)
			}
		}
	})
}
