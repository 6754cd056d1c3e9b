package peers

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// Dongle is OpenThread's co-processor firmware behind a serial device.
type Dongle struct {
	*Radio
	// Path is a link to the device.
	Path string

	site     *Site
	firmware string
	line     *os.File // the firmware's end
	process  *Process
}

// Dongle adds a dongle with firmware such as ot-rcp or ot-ncp-ftd.
func (s *Site) Dongle(firmware string) *Dongle {
	s.t.Helper()
	line, device, err := pty.Open()
	s.must(err)
	// The device stays open here too, or the firmware would end whenever no daemon runs.
	s.t.Cleanup(func() { _, _ = line.Close(), device.Close() })
	// All modes off, so that the firmware's first words are not echoed to it.
	raw := unix.Termios{Cflag: unix.CS8 | unix.CREAD | unix.B115200}
	raw.Cc[unix.VMIN] = 1
	s.must(unix.IoctlSetTermios(int(device.Fd()), unix.TCSETS, &raw))

	d := &Dongle{Radio: s.simulationRadio(), site: s, firmware: firmware, line: line}
	d.Path = filepath.Join(s.dir, fmt.Sprint("tty", d.Number))
	s.must(os.Symlink(device.Name(), d.Path))
	d.Reset()
	return d
}

// Reset starts the firmware anew. The device stays.
func (d *Dongle) Reset() {
	d.site.t.Helper()
	if d.process != nil {
		d.process.Kill()
	}
	cmd := d.site.simulationCommand(d.firmware, d.Radio)
	cmd.Stdin, cmd.Stdout = d.line, d.line
	d.process = d.site.Start(fmt.Sprintf("%s-%d", d.firmware, d.Number), d.site.home, cmd)
}

// Kill ends the firmware, so that the radio no longer acknowledges frames.
func (d *Dongle) Kill() { d.process.Kill() }
