package spinel

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func atRate(baud int) func(lineSettings) bool {
	return func(s lineSettings) bool { return s.baud == baud }
}

var skyConnect = identity{id: "10c4:ea60", name: "SkyConnect v1.0", serial: "9e2adbd7", socket: "1-2"}

func TestBarePathFindsEachRateAndFlowControl(t *testing.T) {
	for _, baud := range commonRates {
		for flow, text := range map[bool]string{true: "RTS/CTS", false: "no flow control"} {
			dongle := &fakeDongle{works: func(s lineSettings) bool { return s.baud == baud && s.flow == flow && s.dtr }}
			withRig(t, "", genericBridge, dongle, func(r *rig) {
				r.expectUp(4*time.Second, fmt.Sprintf("%d baud, %s", baud, text))
			})
		}
	}
}

func TestChipHeldInResetIsReleasedAndGivenTimeToStart(t *testing.T) {
	dongle := &fakeDongle{
		works:    func(s lineSettings) bool { return s.baud == 115200 && !s.dtr && !s.rts },
		bootTime: 900 * time.Millisecond,
	}
	withRig(t, "", genericBridge, dongle, func(r *rig) { r.expectUp(6*time.Second, "115200 baud, no flow control, DTR off, RTS off") })
}

func TestKnownDonglesAnswerAtTheFirstTry(t *testing.T) {
	for who, line := range map[identity]string{
		skyConnect:                                                  "460800 baud, RTS/CTS",
		{id: "303a:831a", socket: "1-1"}:                            "460800 baud, RTS/CTS",
		{id: "1915:0000", socket: "1-1"}:                            "1000000 baud",
		{id: "1915:cafe", socket: "1-1"}:                            "DTR on",
		{id: "10c4:ea60", name: "SMLIGHT SLZB-07p7", socket: "1-1"}: "DTR off, RTS off",
	} {
		withRig(t, "", who, &fakeDongle{}, func(r *rig) { r.expectUp(0, line) })
	}
}

func TestModemLinesStayForKnownDonglesAndOverrides(t *testing.T) {
	for query, who := range map[string]identity{"": skyConnect, "?uart-dtr=on": genericBridge, "?uart-flow-control": genericBridge} {
		dongle := &fakeDongle{hung: true}
		withRig(t, query, who, dongle, func(r *rig) { r.expectCause(time.Minute, "no answer from") })
		if slices.ContainsFunc(dongle.tried, func(s lineSettings) bool { return !s.dtr || !s.rts }) {
			t.Errorf("%q %v: the lines moved", query, who)
		}
	}
}

func TestGivenSettingsAreTheOnlyOnesTried(t *testing.T) {
	dongle := &fakeDongle{works: atRate(460800)}
	withRig(t, "?uart-baudrate=250000&uart-dtr=on&uart-rts=off&uart-parity=even", skyConnect, dongle, func(r *rig) {
		r.expectCause(10*time.Second, "at 250000 baud")
	})
	if got := slices.Compact(dongle.tried); !slices.Equal(got, []lineSettings{{baud: 250000, dtr: true, parity: evenParity}}) {
		t.Errorf("tried %v", got)
	}
}

// Whenever the hang ends, the radio is back in under a second, and with flow control, although it
// would also answer without.
func TestRecoveryFromAHangOfAnyLength(t *testing.T) {
	for length := 4 * time.Second; length < 16*time.Second; length += 170 * time.Millisecond {
		dongle := &fakeDongle{works: atRate(460800)}
		withRig(t, "", skyConnect, dongle, func(r *rig) {
			r.after(0, func() { dongle.hung = true })
			r.after(length, func() { dongle.hung = false })
			r.expectUp(700*time.Millisecond, "RTS/CTS")
		})
	}
}

func TestRenamedDongleIsFoundWithItsLastSettings(t *testing.T) {
	withRig(t, "", genericBridge, &fakeDongle{works: atRate(230400)}, func(r *rig) {
		r.expectUp(4*time.Second, "230400")
		r.unplug("ttyACM0")
		r.expectCause(time.Minute, "is not there")
		moved := genericBridge
		moved.socket = "1-3"
		r.host.plug("ttyACM1", moved)
		r.host.plug("ttyACM0", skyConnect)
		r.expectUp(absentPause, "230400")
		if !strings.HasSuffix(r.where.Device, "ttyACM1") {
			t.Errorf("found at %s", r.where.Device)
		}
	})
}

func TestTwinWithoutASerialNumberIsLeftAlone(t *testing.T) {
	who := identity{id: "1a86:7523", socket: "1-1"}
	withRig(t, "", who, &fakeDongle{}, func(r *rig) {
		r.expectUp(0, "")
		r.host.plug("ttyUSB0", identity{id: who.id, socket: "1-2"})
		r.unplug("ttyACM0")
		r.after(time.Minute, func() {
			if r.up {
				t.Errorf("took %s", r.where.Device)
			}
		})
		r.host.plug("ttyUSB1", who)
		r.expectUp(absentPause, "")
	})
}

func TestRenamedDongleIsFoundByIDWithoutSysfs(t *testing.T) {
	h := newFakeHost(t)
	const byID = "dev/serial/by-id/usb-Nabu_Casa_ZBT-2_1234-if00"
	d := &serialDialer{url: must(ParseURL(h.path("dev/ttyACM0"))), host: h.host, open: new(fakeDongle).open}
	for _, node := range []string{"ttyACM0", "ttyACM3"} {
		h.write("dev/"+node, "")
		h.link(byID, "dev/"+node)
		p := must(d.dial(t.Context()))
		if p.name != h.path("dev", node) || p.plan[0] != flowLine {
			t.Errorf("opened %s with %v", p.name, p.plan[0])
		}
		d.answered(p.plan[0])
		h.unplug(node)
	}
}

func TestDongleThatLeavesTheBusOnResetComesUp(t *testing.T) {
	dongle := &fakeDongle{reenumerates: true}
	withRig(t, "", genericBridge, dongle, func(r *rig) { r.expectUp(time.Second, "") })
	if len(dongle.resets) != 1 {
		t.Errorf("resets %v", dongle.resets)
	}
}

func TestSlowLinkConnects(t *testing.T) {
	withRig(t, "?uart-baudrate=460800", genericBridge, &fakeDongle{delay: 700 * time.Millisecond}, func(r *rig) {
		r.expectUp(time.Second, "")
		time.Sleep(time.Second)
	})
}
