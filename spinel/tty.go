package spinel

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

var errNotTTY = errors.New("not a serial port")

// tty is a serial port that this process holds exclusively.
type tty struct {
	*stream
	hasModemLines bool
	line          lineSettings
}

// openTTY also reports whether the port has modem lines, which a pseudo-terminal has not.
func openTTY(path string) (p port, hasModemLines bool, err error) {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, false, err
	}
	s, err := newStream(file)
	if err != nil {
		return nil, false, err
	}
	t := &tty{stream: s}
	if err := s.control(t.claim); err != nil {
		_ = s.Close()
		return nil, false, err
	}
	return t, t.hasModemLines, nil
}

// claim locks the port twice: TIOCEXCL stops every program but root's, flock those of root that ask.
func (t *tty) claim(fd int) error {
	if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); errors.Is(err, unix.ENOTTY) {
		return errNotTTY
	}
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return unix.EBUSY
	} else if err != nil {
		return err
	}
	_, err := unix.IoctlGetInt(fd, unix.TIOCMGET)
	t.hasModemLines = err == nil
	return unix.IoctlSetInt(fd, unix.TIOCEXCL, 0)
}

func (t *tty) setLine(line lineSettings) error {
	return t.control(func(fd int) error {
		var err error
		if t.line, err = changeLine(ttyControl(fd), t.line, line, t.hasModemLines); err != nil {
			return fmt.Errorf("cannot set %s: %w", line, err)
		}
		return nil
	})
}

// Close discards unsent bytes, for which the kernel would wait 30 s if flow control holds them back.
func (t *tty) Close() error {
	_ = t.control(func(fd int) error {
		_ = unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCOFLUSH)
		return unix.IoctlSetInt(fd, unix.TIOCNXCL, 0)
	})
	return t.stream.Close()
}

// lineControl is what the kernel offers to set up a serial port.
type lineControl interface {
	flush() error
	setTermios(lineSettings) error
	setModemLines(dtr, rts bool) error
}

// changeLine takes a port from one state to the next, and returns the state that holds. The modem
// lines move together, and only while flow control is off: one alone resets some chips, or starts
// their bootloader.
func changeLine(c lineControl, from, to lineSettings, hasModemLines bool) (lineSettings, error) {
	if from == to {
		return to, nil
	}
	err := c.flush()
	if err == nil && hasModemLines && (from.baud == 0 || from.dtr != to.dtr || from.rts != to.rts) {
		withoutFlow := to
		withoutFlow.flow = false
		if err = c.setTermios(withoutFlow); err == nil {
			err = c.setModemLines(to.dtr, to.rts)
		}
	}
	if err == nil {
		err = c.setTermios(to)
	}
	if err != nil {
		return lineSettings{}, err
	}
	return to, nil
}

// ttyControl is a terminal's descriptor.
type ttyControl int

func (c ttyControl) flush() error { return unix.IoctlSetInt(int(c), unix.TCFLSH, unix.TCIOFLUSH) }

func (c ttyControl) setTermios(line lineSettings) error { return setTermios(int(c), line) }

func (c ttyControl) setModemLines(dtr, rts bool) error {
	bits, err := unix.IoctlGetUint32(int(c), unix.TIOCMGET)
	if err != nil {
		return err
	}
	bits &^= unix.TIOCM_DTR | unix.TIOCM_RTS
	if dtr {
		bits |= unix.TIOCM_DTR
	}
	if rts {
		bits |= unix.TIOCM_RTS
	}
	err = unix.IoctlSetPointerInt(int(c), unix.TIOCMSET, int(bits))
	// Firmware with USB of its own may refuse the request, and then has no use for the lines.
	if errors.Is(err, unix.EPIPE) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.ENOTTY) {
		return nil
	}
	return err
}

func setTermios(fd int, line lineSettings) error {
	t := rawTermios(line)
	return unix.IoctlSetTermios(fd, unix.TCSETS2, &t)
}

// rawTermios passes every byte unchanged. BOTHER takes the rate as a number, so any rate works.
func rawTermios(line lineSettings) unix.Termios {
	t := unix.Termios{
		Cflag:  unix.BOTHER | unix.CS8 | unix.CREAD | unix.CLOCAL | unix.HUPCL,
		Ispeed: uint32(line.baud),
		Ospeed: uint32(line.baud),
	}
	t.Cc[unix.VMIN] = 1
	if line.flow {
		t.Cflag |= unix.CRTSCTS
	}
	if line.twoStopBits {
		t.Cflag |= unix.CSTOPB
	}
	if line.parity != noParity {
		t.Cflag |= unix.PARENB
	}
	if line.parity == oddParity {
		t.Cflag |= unix.PARODD
	}
	return t
}
