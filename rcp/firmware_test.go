package rcp

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/mac"
)

// realDongle is OpenThread's RCP firmware, built for the host, behind a serial device.
type realDongle struct {
	*socket
	program string
	process *exec.Cmd
}

func (d *realDongle) boot() {
	d.process = exec.Command(d.program, "1")
	d.process.Stdin, d.process.Stdout, d.process.Dir = d.master, d.master, filepath.Dir(d.path)
	if err := d.process.Start(); err != nil {
		panic(err)
	}
}

func (d *realDongle) halt() {
	_ = d.process.Process.Kill()
	_ = d.process.Wait()
}

// TestRealFirmware logs how long each recovery takes. The simulated radios of the two firmware
// processes hear each other over the sandbox's loopback interface.
func TestRealFirmware(t *testing.T) {
	program := filepath.Join(os.Getenv("BRD_PEERS"), "ot-rcp")
	if _, err := os.Stat(program); os.Getenv("BRD_PEERS") == "" || err != nil {
		t.Skip("BRD_PEERS does not name a folder with ot-rcp")
	}
	if nstest.Isolate(t) == nil {
		return
	}
	dongle := &realDongle{socket: newSocket(t), program: must(filepath.Abs(program))}
	t.Chdir(t.TempDir())
	dongle.plug()
	dongle.boot()
	defer func() { dongle.halt() }()

	config := configOf(1)
	config.TxPower = new(int8(3))
	near := startHost(t, dongle.path, config)
	far := startHost(t, "spinel+hdlc+forkpty://"+dongle.program+
		"?forkpty-arg=2&region=de&cca-threshold=-70&fem-lnagain=2&enable-coex=0&max-power-table=10,8", configOf(2))
	far.awaitReady()
	status := near.awaitReady()
	t.Logf("%+v", status)
	if !strings.Contains(status.Firmware, "OPENTHREAD") || status.APIVersion < oldestAPI || status.EUI64 != "18:b4:30:00:00:00:00:01" {
		t.Errorf("status %+v", status)
	}

	// A secured frame with key ID mode 1, which firmware would secure again if it were not told otherwise.
	secured := append([]byte{0x69, 0x98, 9, 0xcd, 0xab, 0x02, 0x12, 0x01, 0x12, 0x0d, 0x44, 0x33, 0x22, 0x11, 5},
		bytes.Repeat([]byte{0x7e, 0x7d, 0x11, 0x13, 0xf8}, 22)...)
	near.deliver(secured)
	far.expect(secured)
	if got := near.transmit(mac.Transmission{Frame: dataFrame(mac.ShortAddr(9).Addr(), nil), Retries: 1}); got.Status != mac.TxNoAck {
		t.Errorf("to nobody: %+v", got)
	}

	for _, fault := range []struct {
		name  string
		cause func()
	}{
		{"no fault", func() {}},
		{"noise", func() {
			noise := make([]byte, 2000)
			_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
			must(dongle.master.Write(noise))
		}},
		{"reset", func() {
			dongle.halt()
			dongle.boot()
		}},
		{"reset without a notice", func() {
			dongle.halt()
			// The driver's reader takes these bytes and then waits for the lock, so the notice is left to the test.
			near.loop.Do(func() {
				must(dongle.master.Write([]byte{0x7e}))
				time.Sleep(100 * time.Millisecond)
				dongle.boot()
				notice := make([]byte, 8)
				if must(io.ReadFull(dongle.slave, notice)); !bytes.HasPrefix(notice, []byte{0x7e, 0x80, 0x06, 0x00}) {
					t.Errorf("took %x in place of the notice", notice)
				}
			})
		}},
		{"reboot", func() { near.loop.Do(func() { near.radio.client.Reboot(errStuck) }) }},
		{"hang", func() {
			_ = dongle.process.Process.Signal(syscall.SIGSTOP)
			near.awaitFault("waiting for an answer")
			time.Sleep(time.Second)
			_ = dongle.process.Process.Signal(syscall.SIGCONT)
		}},
		{"replug", func() {
			dongle.halt()
			dongle.unplug()
			near.awaitFault("is not there")
			time.Sleep(time.Second)
			dongle.plug()
			dongle.boot()
		}},
		{"restart of the host", func() {
			near.stop()
			if got := far.transmit(mac.Transmission{Frame: dataFrame(config.Ext.Addr(), nil)}); got.Status != mac.TxNoAck {
				t.Errorf("the radio is not asleep: %+v", got)
			}
			near = startHost(t, dongle.path, config)
		}},
	} {
		fault.cause()
		out := dataFrame(configOf(2).Ext.Addr(), []byte(fault.name))
		t.Logf("%s: %v to the first acknowledged frame", fault.name, near.deliver(out))
		far.expect(out)
		for _, to := range []mac.Addr{config.Ext.Addr(), config.Short.Addr()} {
			back := dataFrame(to, []byte(fault.name))
			far.deliver(back)
			near.expect(back)
		}
	}
}
