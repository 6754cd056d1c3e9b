package rcp

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/virtualrcp"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// dongle is virtual firmware whose radio is played by the test.
type dongle struct {
	loop    *loop.Loop
	control virtualrcp.Control
	stop    func()

	firmware mac.RadioHandler
	config   mac.RadioConfig
	sent     mac.Transmission
	result   mac.TxResult
}

func startDongle(t testing.TB, port io.ReadWriter, options virtualrcp.Options) *dongle {
	d := &dongle{loop: loop.New()}
	options.Control = &d.control
	d.stop = background(t, func(ctx context.Context) { _ = virtualrcp.Serve(ctx, d.loop, port, d, options) })
	return d
}

func (d *dongle) SetHandler(h mac.RadioHandler)               { d.firmware = h }
func (d *dongle) Configure(c mac.RadioConfig)                 { d.config = c }
func (d *dongle) SetPending(mac.Addr, bool)                   {}
func (d *dongle) SetKeys(mac.RadioKeys)                       {}
func (d *dongle) Abilities() mac.Abilities                    { return mac.Abilities{} }
func (d *dongle) Clock() time.Duration                        { return d.loop.Now() }
func (d *dongle) ScanEnergy(uint8, time.Duration, func(int8)) {}
func (d *dongle) Transmit(tx mac.Transmission) {
	d.sent = tx
	d.loop.After(0, func() { d.firmware.TransmitDone(d.result) })
}

func (d *dongle) tuning() (config mac.RadioConfig) {
	d.loop.Do(func() { config = d.config })
	return config
}

func startPair(t testing.TB, query string, options virtualrcp.Options) (*host, *dongle, *socket) {
	s := newSocket(t)
	s.plug()
	d := startDongle(t, s.master, options)
	return startHost(t, s.path+query, configOf(1)), d, s
}

func TestFramesPassUnchanged(t *testing.T) {
	for _, api := range []uint32{oldestAPI, newestAPI} {
		h, d, _ := startPair(t, "", virtualrcp.Options{APIVersion: api})
		if status := h.awaitReady(); status.APIVersion != int(api) || status.Line == "" || status.Firmware != "BRD-VIRTUAL-RCP" {
			t.Fatalf("status %+v", status)
		}
		rapid.Check(t, func(t *rapid.T) {
			frame := rapid.SliceOfN(rapid.Byte(), shortestFrame, mac.MaxFrame).Draw(t, "frame")
			tx := mac.Transmission{Frame: frame, Retries: rapid.Uint8().Draw(t, "retries")}
			result := mac.TxResult{Status: mac.TxStatus(rapid.IntRange(0, int(mac.TxAborted)).Draw(t, "status"))}
			result.FramePending = result.Status == mac.TxOK && rapid.Bool().Draw(t, "pending")
			info := mac.RxInfo{RSSI: rapid.Int8().Draw(t, "rssi"), LQI: rapid.Uint8().Draw(t, "lqi")}

			d.loop.Do(func() { d.result = result })
			got := h.transmit(tx)
			var sent mac.Transmission
			d.loop.Do(func() {
				sent = d.sent
				d.firmware.Received(frame, info)
			})
			if got != result || !bytes.Equal(sent.Frame, frame) || sent.Retries != tx.Retries {
				t.Fatalf("sent %+v with result %+v", sent, got)
			}
			if got := h.expect(frame); got != info {
				t.Fatalf("received with %+v", got)
			}
		})
	}
}

func TestUnfitFirmwareIsNamed(t *testing.T) {
	for fault, options := range map[string]virtualrcp.Options{
		"has RCP API 3":            {APIVersion: 3},
		"a host with RCP API 12":   {APIVersion: 14, MinHostAPIVersion: 12},
		"tx-retries, CSMA-backoff": {LackingRadioCaps: spinel.RadioCapRetries | spinel.RadioCapCSMA},
		"NCP firmware":             {Capabilities: []uint32{spinel.CapMACRaw}},
		"mac-raw":                  {Capabilities: []uint32{spinel.CapConfigRadio}},
		"older than RCP API 4":     {Capabilities: []uint32{spinel.CapConfigRadio, spinel.CapMACRaw}},
	} {
		t.Run(fault, func(t *testing.T) {
			h, _, _ := startPair(t, "", options)
			h.awaitFault(fault)
			h, _, _ = startPair(t, "?skip-rcp-compatibility-check", options)
			h.awaitReady()
		})
	}
}

func TestNewerFirmwareAndMissingExtrasAreAccepted(t *testing.T) {
	h, _, _ := startPair(t, "?region=DE", virtualrcp.Options{APIVersion: newestAPI + 3})
	h.awaitReady()
}

func TestWrongChannelIsAFaultUntilCorrected(t *testing.T) {
	h, d, _ := startPair(t, "", virtualrcp.Options{})
	h.awaitReady()
	config := configOf(1)
	config.Channel = 5
	h.loop.Do(func() { h.radio.Configure(config) })
	h.awaitFault("no channel 5")
	config.Channel = 26
	h.loop.Do(func() { h.radio.Configure(config) })
	if h.awaitReady(); d.tuning() != config {
		t.Errorf("radio has %+v", d.tuning())
	}
}

func TestSettingsReturnAfterEachFault(t *testing.T) {
	h, d, s := startPair(t, "", virtualrcp.Options{EUI64: mac.ExtAddr{7: 1}})
	config := configOf(1)
	config.TxPower = new(int8(-4))
	h.loop.Do(func() { h.radio.Configure(config) })
	for _, fault := range []func(){
		func() {},
		func() { d.loop.Do(func() { d.control.Reset(true) }) },
		func() { d.loop.Do(func() { d.control.Reset(false) }) },
		func() {
			d.loop.Do(func() { d.control.Hang(true) })
			h.transmit(mac.Transmission{Frame: []byte{1, 0, 0}})
			h.awaitFault("stopped answering")
			d.loop.Do(func() { d.control.Hang(false) })
		},
		func() {
			d.stop()
			s.unplug()
			h.awaitFault("is not there")
			s.plug()
			d = startDongle(t, s.master, virtualrcp.Options{EUI64: mac.ExtAddr{7: 2}})
		},
	} {
		fault()
		h.deliver([]byte{1, 0, 0})
		got := d.tuning()
		if got.TxPower == nil || *got.TxPower != -4 {
			t.Fatalf("radio has power %v", got.TxPower)
		}
		if got.TxPower = nil; got != configOf(1) {
			t.Fatalf("radio has %+v", got)
		}
	}
	if s := h.status(); s.EUI64 != "00:00:00:00:00:00:00:02" || s.PreviousEUI64 != "00:00:00:00:00:00:00:01" {
		t.Errorf("status %+v", s)
	}
	if h.stop(); d.tuning().Ext == config.Ext || h.status().Ready {
		t.Error("the radio is not asleep after Run")
	}
}

func TestMangledResetNoticeIsFollowedUp(t *testing.T) {
	h, d, s := startPair(t, "", virtualrcp.Options{})
	h.awaitReady()
	d.loop.Do(func() { d.control.Reset(false) })
	must(s.master.Write([]byte{0x7e, 0x80, 0x06, 0x00, 0x71, 0xee, 0x74, 0x7e}))
	nstest.Eventually(t, patience, func() error {
		if got := d.tuning(); got != configOf(1) {
			return fmt.Errorf("radio has %+v", got)
		}
		return nil
	})
}

func TestRadioOverTCPIsReadyOnlyWhileSpinelAnswers(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	h := startHost(t, "tcp://"+listener.Addr().String(), configOf(1))
	for range 2 {
		conn := must(listener.Accept())
		h.awaitFault("waiting for an answer")
		d := startDongle(t, conn, virtualrcp.Options{})
		h.deliver([]byte{1, 0, 0})
		d.stop()
		_ = conn.Close()
	}
	_ = listener.Close()
	h.awaitFault("cannot reach the radio")
}

// BenchmarkFrame sends a full frame and receives one through a pseudo-terminal. Once the radio is
// ready, a stand-in that allocates nothing replaces the firmware, so the counts are the driver's.
func BenchmarkFrame(b *testing.B) {
	h, d, s := startPair(b, "", virtualrcp.Options{})
	h.awaitReady()
	d.stop()
	frame := bytes.Repeat([]byte{0x41}, mac.MaxFrame)
	value := slices.Concat([]byte{mac.MaxFrame + fcsSize, 0}, frame, make([]byte, fcsSize), frameMetadata)
	received := spinel.Frame{Command: spinel.CmdIs, Property: spinel.PropStreamRaw, Value: value}.Append(nil)
	var replies [16][]byte
	for tid := range replies {
		confirm := spinel.Frame{TID: uint8(tid), Command: spinel.CmdIs, Value: []byte{0, 0, 1}}
		replies[tid] = spinel.AppendHDLC(spinel.AppendHDLC(nil, received), confirm.Append(nil))
	}
	_ = s.master.SetDeadline(time.Time{})
	go func() {
		var deframer spinel.Deframer
		for buffer := make([]byte, 512); ; {
			n, err := s.master.Read(buffer)
			if err != nil {
				return
			}
			for data := buffer[:n]; len(data) > 0; {
				var raw []byte
				if raw, data, _ = deframer.Next(data); len(raw) > 0 {
					_, _ = s.master.Write(replies[raw[0]&0xf])
				}
			}
		}
	}()
	counter := &frameCounter{host: h}
	h.loop.Do(func() { h.radio.SetHandler(counter) })
	b.ReportAllocs()
	for b.Loop() {
		if result := h.transmit(mac.Transmission{Frame: frame}); result.Status != mac.TxOK {
			b.Fatalf("%+v", result)
		}
	}
	if counter.frames < b.N {
		b.Fatalf("received %d of %d frames", counter.frames, b.N)
	}
}

type frameCounter struct {
	*host
	frames int
}

func (c *frameCounter) Received([]byte, mac.RxInfo) { c.frames++ }
