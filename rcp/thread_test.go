package rcp

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/virtualrcp"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// virtualPair returns two hosts whose dongles hear each other, on a medium with noise on channel 11.
func virtualPair(t *testing.T, options virtualrcp.Options) (near, far *host) {
	l := loop.New()
	medium := air.New(l, air.Config{})
	medium.SetNoise(11, -70)
	radios := []*air.Radio{medium.NewRadio(), medium.NewRadio()}
	medium.Link(radios[0], radios[1])
	var hosts []*host
	for i, radio := range radios {
		s := newSocket(t)
		s.plug()
		background(t, func(ctx context.Context) { _ = virtualrcp.Serve(ctx, l, s.master, radio, options) })
		hosts = append(hosts, startHost(t, s.path, configOf(byte(i+1))))
		hosts[i].awaitReady()
	}
	return hosts[0], hosts[1]
}

func TestThreadAbilities(t *testing.T) {
	near, far := virtualPair(t, virtualrcp.Options{})
	checkThreadAbilities(t, near, far)
	if got := near.scanEnergy(11); got != -70 {
		t.Errorf("energy %d", got)
	}
}

func TestRealFirmwareHasThreadAbilities(t *testing.T) {
	program := filepath.Join(os.Getenv("BRD_PEERS"), "ot-rcp")
	if _, err := os.Stat(program); os.Getenv("BRD_PEERS") == "" || err != nil {
		t.Skip("BRD_PEERS does not name a folder with ot-rcp")
	}
	if nstest.Isolate(t) == nil {
		return
	}
	url := "spinel+hdlc+forkpty://" + must(filepath.Abs(program)) + "?forkpty-arg="
	t.Chdir(t.TempDir())
	near, far := startHost(t, url+"1", configOf(1)), startHost(t, url+"2", configOf(2))
	near.awaitReady()
	far.awaitReady()
	checkThreadAbilities(t, near, far)
}

func TestScanOfFirmwareThatCannotScan(t *testing.T) {
	near, far := virtualPair(t, virtualrcp.Options{LackingRadioCaps: spinel.RadioCapEnergyScan | spinel.RadioCapSecurity | spinel.RadioCapTiming})
	if got := near.scanEnergy(12); got != mac.TypicalSensitivity {
		t.Errorf("energy %d", got)
	}
	if got := near.scanEnergy(27); got != mac.NoEnergy {
		t.Errorf("energy %d on a channel that does not exist", got)
	}
	far.deliver(dataFrame(configOf(1).Short.Addr(), nil))
	if a := near.abilities(); a.Seals || a.Timed {
		t.Errorf("%+v", a)
	}
}

func checkThreadAbilities(t *testing.T, near, far *host) {
	if a := near.abilities(); !a.Seals || !a.Timed || a.Lead == 0 {
		t.Fatalf("%+v", a)
	}
	checkSourceMatch(t, near, far)
	checkSealing(t, near, far)

	// Only a frame that leaves too early is sure to be the driver's fault.
	var at time.Duration
	near.loop.Do(func() { at = near.radio.Clock() + 300*time.Millisecond })
	start, timed := time.Now(), dataFrame(mac.BroadcastAddr.Addr(), []byte("timed"))
	if got := near.transmit(mac.Transmission{Frame: timed, At: at}); got.Status != mac.TxOK || time.Since(start) < 200*time.Millisecond {
		t.Errorf("timed frame: %+v after %v", got, time.Since(start))
	}
	far.expect(timed)

	// The radio comes home from a frame on another channel, and from a scan.
	if got := near.transmit(mac.Transmission{Frame: dataFrame(configOf(2).Short.Addr(), nil), Channel: 12}); got.Status != mac.TxNoAck {
		t.Errorf("on another channel: %+v", got)
	}
	far.deliver(dataFrame(configOf(1).Short.Addr(), nil))
	if got := near.scanEnergy(13); got > 0 {
		t.Errorf("energy %d", got)
	}
	far.deliver(dataFrame(configOf(1).Short.Addr(), nil))
}

func checkSourceMatch(t *testing.T, near, far *host) {
	short, ext, other := mac.ShortAddr(0x401).Addr(), mac.ExtAddr{1, 2, 3, 4, 5, 6, 7, 8}.Addr(), mac.ShortAddr(0x999).Addr()
	expect := func(src mac.Addr, pending bool) {
		t.Helper()
		poll := mac.Frame{
			Type: mac.TypeCommand, Version: mac.Version2006, AckRequest: true, PANCompression: true,
			DstPAN: configOf(1).PAN, Dst: configOf(1).Short.Addr(), Src: src, Payload: []byte{4},
		}
		nstest.Eventually(t, patience, func() error {
			poll.Seq++
			frame := poll.Append(nil)
			if got := far.transmit(mac.Transmission{Frame: frame}); got.Status != mac.TxOK || got.FramePending != pending || near.expect(frame).AckedPending != pending {
				return errors.New("wrong acknowledgement to " + src.String())
			}
			return nil
		})
	}
	crowd := func(pending bool) {
		for i := range mac.ShortAddr(511) {
			near.radio.SetPending((0x800 + i).Addr(), pending)
		}
	}
	expect(short, false)
	near.loop.Do(func() {
		near.radio.SetPending(short, true)
		near.radio.SetPending(ext, true)
	})
	expect(short, true)
	expect(ext, true)
	near.loop.Do(func() { crowd(true) })
	expect(other, true)
	near.loop.Do(func() { crowd(false) })
	expect(other, false)
	near.loop.Do(func() { near.radio.client.Reset(errStuck) })
	near.awaitReady()
	expect(other, false)
	expect(short, true)
	near.loop.Do(func() { near.radio.SetPending(ext, false) })
	expect(ext, false)
}

func checkSealing(t *testing.T, near, far *host) {
	keys := mac.RadioKeys{Index: 2, Previous: mac.Key{1}, Current: mac.Key{2}, Next: mac.Key{3}, Counter: 70000}
	f := mac.Frame{
		Type: mac.TypeData, Version: mac.Version2015, AckRequest: true, PANCompression: true, DstPAN: configOf(1).PAN,
		Dst: configOf(2).Short.Addr(), Src: configOf(1).Short.Addr(), Security: mac.Security{Level: 5, KeyIDMode: 1},
		Payload: []byte("secret"), MIC: make([]byte, 4),
	}
	tx := mac.Transmission{Frame: f.Append(nil), Seal: true, Retries: 3}
	if got := near.transmit(tx); got.Status != mac.TxAborted {
		t.Errorf("without keys: %+v", got)
	}
	far.loop.Do(func() { far.radio.SetKeys(keys) })
	far.deliver(dataFrame(mac.BroadcastAddr.Addr(), nil)) // waits for the keys
	for _, keys.Counter = range []uint32{90000, 80000} {  // another network's may be lower
		near.loop.Do(func() { near.radio.SetKeys(keys) })
		got := near.transmit(tx)
		if got.Status != mac.TxOK || !got.Sealed || got.KeyIndex != keys.Index || got.Counter != keys.Counter || got.Ack == nil {
			t.Fatalf("%+v", got)
		}
		f.Security.KeyIndex, f.Security.Counter = got.KeyIndex, got.Counter
		info := far.expect(f.AppendSealed(nil, mac.NewCCM(keys.Current), configOf(1).Ext))
		var ack mac.Frame
		psdu := got.Ack.Frame
		if ack.Parse(psdu) != nil || ack.Open(psdu, mac.NewCCM(keys.Current), configOf(2).Ext) != nil ||
			!info.AckSealed || info.AckCounter < 70000 || ack.Security.Counter < info.AckCounter {
			t.Errorf("acknowledged with %x, reported as %+v", psdu, info)
		}
	}
}

func (h *host) abilities() (a mac.Abilities) {
	h.loop.Do(func() { a = h.radio.Abilities() })
	return a
}

func (h *host) scanEnergy(channel uint8) int8 {
	peak := make(chan int8, 1)
	h.loop.Do(func() { h.radio.ScanEnergy(channel, 10*time.Millisecond, func(dBm int8) { peak <- dBm }) })
	return <-peak
}
