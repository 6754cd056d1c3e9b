package spinel

import (
	"bytes"
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func fromSpacedHex(text string) []byte {
	return must(hex.DecodeString(strings.ReplaceAll(text, " ", "")))
}

var (
	ashReset    = fromSpacedHex("1A C0 38 BC 7E")
	ashResetAck = fromSpacedHex("1A C1 02 0B 0A 52 7E")
)

// foreignDongle gives one answer to one question, and notes all that it is sent.
func foreignDongle(rate int, question, answer []byte, sent *[][]byte) *fakeDongle {
	return &fakeDongle{works: atRate(rate), foreign: func(b []byte) []byte {
		if *sent = append(*sent, bytes.Clone(b)); bytes.Equal(b, question) {
			return answer
		}
		return nil
	}}
}

func countOf(sent [][]byte, question []byte) (n int) {
	for _, b := range sent {
		if bytes.Equal(b, question) {
			n++
		}
	}
	return n
}

func TestOtherFirmwareIsNamed(t *testing.T) {
	cpcQuestion := fromSpacedHex("14 00 0A 00 C4 55 D3 02 00 04 00 03 00 00 00 DB 12")
	cpcAnswer := fromSpacedHex("14 00 16 00 C4 57 E5 06 00 10 00 03 00 00 00 04000000 03000000 01000000")
	znpPing := fromSpacedHex("FE 00 21 01 20")
	for _, c := range []struct {
		rate             int
		question, answer []byte
		want             string
		resets           int
	}{
		{115200, []byte("\n3"), []byte("\r\nGecko Bootloader v2.04.02\r\n1. upload gbl\r\n2. run\r\n3. ebl info\r\nBL > "), "Gecko bootloader", 0},
		{460800, cpcQuestion, cpcAnswer, "multiprotocol", 0},
		{230400, cpcQuestion, cpcAnswer, "multiprotocol", 0},
		{115200, znpPing, fromSpacedHex("00 FE 02 61 01 59 06 3D"), "Z-Stack", 0},
		{115200, znpPing, fromSpacedHex("FE 02 61 01 59 06 3E"), "no answer from", 1},
		{115200, ashReset, ashResetAck, "EZSP", 1},
		{460800, ashReset, fromSpacedHex("FF 00 1A C1 02 02 9B 7B 7E"), "EZSP", 1},
		{460800, ashReset, fromSpacedHex("1A C1 02 0B 0A 53 7E"), "no answer from", 1},
	} {
		var sent [][]byte
		withRig(t, "", genericBridge, foreignDongle(c.rate, c.question, c.answer, &sent), func(r *rig) {
			r.after(2*time.Minute, func() {
				if last := r.causes[len(r.causes)-1]; !strings.Contains(last, c.want) || !strings.Contains(last, "OpenThread RCP") {
					t.Errorf("the cause is %q, want %q", last, c.want)
				}
			})
		})
		if n := countOf(sent, ashReset); n != c.resets {
			t.Errorf("%s: reset %d times, want %d", c.want, n, c.resets)
		}
		if bytes.ContainsAny(bytes.Join(sent, nil), "12") {
			t.Errorf("%s: a bootloader would have been given a command", c.want)
		}
	}
}

func TestReflashedDongleComesUp(t *testing.T) {
	dongle := foreignDongle(115200, ashReset, ashResetAck, new([][]byte))
	withRig(t, "", skyConnect, dongle, func(r *rig) {
		r.expectCause(time.Minute, "EZSP")
		r.after(0, func() { dongle.foreign, dongle.works = nil, atRate(460800) })
		r.expectUp(time.Second, "460800")
		r.after(0, func() { dongle.hung, r.causes = true, nil })
		r.expectCause(time.Minute, "no answer from")
	})
}

func examineFake(t *testing.T, query string, thorough bool, dongle *fakeDongle, prepare func(fakeHost)) (found Firmware, err error) {
	synctest.Test(t, func(t *testing.T) {
		h := newFakeHost(t)
		h.plug("ttyACM0", genericBridge)
		if prepare != nil {
			prepare(h)
		}
		found, err = examine(t.Context(), must(ParseURL(h.path("dev/ttyACM0")+query)), thorough, func(url URL) dialer {
			return &serialDialer{url: url, host: h.host, open: dongle.open}
		})
	})
	return found, err
}

func TestExamineFindsTheSettingsAndOnlyReads(t *testing.T) {
	for query, misconfigured := range map[string]bool{"": false, "?uart-baudrate=115200": false, "?uart-baudrate=460800": true} {
		dongle := &fakeDongle{works: atRate(115200)}
		found, err := examineFake(t, query, true, dongle, nil)
		if err != nil || found.Misconfigured != misconfigured || !strings.HasPrefix(found.Line, "115200 baud") {
			t.Errorf("%q: %+v, %v", query, found, err)
		}
		if len(dongle.resets) > 0 || slices.ContainsFunc(dongle.requests, func(f Frame) bool { return f.Command != CmdGet }) {
			t.Errorf("%q: resets %v, requests %v", query, dongle.resets, dongle.requests)
		}
	}
}

func TestZigbeeIsResetOnlyOnAChosenPortThatNobodyHolds(t *testing.T) {
	held := func(h fakeHost) {
		h.write("proc/77/comm", "zigbee2mqtt")
		h.link("proc/77/fd/5", "dev/ttyACM0")
	}
	for _, c := range []struct {
		query    string
		thorough bool
		prepare  func(fakeHost)
		want     string
		resets   int
	}{
		{"", true, nil, "EZSP", 1},
		{"?uart-baudrate=460800", true, nil, "EZSP", 1},
		{"", false, nil, "no answer", 0},
		{"", true, held, "zigbee2mqtt", 0},
	} {
		var sent [][]byte
		_, err := examineFake(t, c.query, c.thorough, foreignDongle(115200, ashReset, ashResetAck, &sent), c.prepare)
		if err == nil || !strings.Contains(err.Error(), c.want) || countOf(sent, ashReset) != c.resets {
			t.Errorf("%+v: %v after %d resets", c, err, countOf(sent, ashReset))
		}
	}
}

func TestUSBPortsAreListedByTheirLastingNames(t *testing.T) {
	h := newFakeHost(t)
	h.plug("ttyUSB0", skyConnect)
	h.link("dev/serial/by-id/usb-Nabu_Casa-if00", "dev/ttyUSB0")
	other := genericBridge
	other.socket = "9-9"
	h.plug("ttyACM3", other)
	want := []USBPort{
		{Path: h.path("dev/ttyACM3"), Node: h.path("dev/ttyACM3"), Product: other.name},
		{Path: h.path("dev/serial/by-id/usb-Nabu_Casa-if00"), Node: h.path("dev/ttyUSB0"), Product: skyConnect.name, Known: true, FlowControl: true},
	}
	if got := h.usbPorts(); !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if err := os.RemoveAll(h.path("dev")); err != nil || h.usbPorts() != nil {
		t.Errorf("ports without devices: %v, %v", h.usbPorts(), err)
	}
}

func FuzzForeignAnswers(f *testing.F) {
	f.Add(ashResetAck)
	f.Fuzz(func(t *testing.T, junk []byte) {
		for _, firmware := range foreignFirmwares {
			firmware.answers(junk)
		}
		if !hasASHResetAck(slices.Concat(junk, ashResetAck)) {
			t.Error("junk hides the answer")
		}
	})
}
