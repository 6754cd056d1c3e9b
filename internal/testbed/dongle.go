package testbed

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/virtualrcp"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// Dongle is a virtual radio co-processor behind a serial device.
type Dongle struct {
	// Path is a link to the device, like those in /dev/serial/by-id. It is absent while unplugged.
	Path string
	// Firmware takes effect at the next Plug.
	Firmware virtualrcp.Options

	loop    *loop.Loop
	radio   *air.Radio
	control virtualrcp.Control

	// The device stays open here too, or the firmware's end would fail whenever no daemon runs.
	firmwareEnd, device *os.File // nil while unplugged
	powerOff            context.CancelFunc
	running             sync.WaitGroup
}

func (b *Bed) newDongle(path string, number int) *Dongle {
	d := &Dongle{Path: path, loop: b.loop}
	d.Firmware.EUI64 = mac.ExtAddr{0x02, 6: byte(number >> 8), 7: byte(number)}
	b.loop.Do(func() { d.radio = b.medium.NewRadio() })
	return d
}

// Plug makes the device appear, and starts the firmware.
func (d *Dongle) Plug() (err error) {
	if d.device != nil {
		return fmt.Errorf("%s is plugged in already", d.Path)
	}
	if d.firmwareEnd, d.device, err = openPTY(); err != nil {
		return fmt.Errorf("opening a pty: %w", err)
	}
	var ctx context.Context
	ctx, d.powerOff = context.WithCancel(context.Background())
	options := d.Firmware
	options.Control = &d.control
	// Should the pty fail, the daemon reports a dead radio.
	d.running.Go(func() { _ = virtualrcp.Serve(ctx, d.loop, d.firmwareEnd, d.radio, options) })
	return os.Symlink(d.device.Name(), d.Path)
}

// Unplug removes the device under whoever has it open.
func (d *Dongle) Unplug() {
	if d.device == nil {
		return
	}
	_ = os.Remove(d.Path)
	d.powerOff()
	d.running.Wait()
	d.loop.Do(d.radio.PowerOff)
	_, _ = d.firmwareEnd.Close(), d.device.Close()
	d.firmwareEnd, d.device = nil, nil
}

// Reset restarts the firmware, which forgets its settings. With announce false, its notice is lost.
func (d *Dongle) Reset(announce bool) {
	d.loop.Do(func() { d.control.Reset(announce) })
}

// Hang stops the firmware, or lets it go on.
func (d *Dongle) Hang(hung bool) {
	d.loop.Do(func() { d.control.Hang(hung) })
}

// Noise puts bytes on the line to the host.
func (d *Dongle) Noise(junk []byte) error {
	_, err := d.firmwareEnd.Write(junk)
	return err
}

// release ends the exclusive use that a killed daemon has left. A real port does so at its last close,
// which a pty never sees.
func (d *Dongle) release() {
	if d.device != nil {
		_ = unix.IoctlSetInt(int(d.device.Fd()), unix.TIOCNXCL, 0)
	}
}

// openPTY returns a master that honours deadlines, which that of the pty package does not.
func openPTY() (master, device *os.File, err error) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	master = os.NewFile(uintptr(fd), "/dev/ptmx")
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	// All modes off: raw, so that nothing is echoed before a daemon has set up the port.
	raw := unix.Termios{Cflag: unix.CS8 | unix.CREAD | unix.B115200}
	raw.Cc[unix.VMIN] = 1
	if err = errors.Join(err, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0), unix.IoctlSetTermios(fd, unix.TCSETS, &raw)); err == nil {
		device, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	}
	if err != nil {
		return nil, nil, errors.Join(err, master.Close())
	}
	return master, device, nil
}
