package spinel

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// lineRecorder notes the calls to the kernel.
type lineRecorder []string

func (r *lineRecorder) flush() error { return nil }

func (r *lineRecorder) setTermios(s lineSettings) error {
	*r = append(*r, fmt.Sprintf("%d flow %s", s.baud, onOff(s.flow)))
	return nil
}

func (r *lineRecorder) setModemLines(dtr, rts bool) error {
	*r = append(*r, fmt.Sprintf("dtr %s rts %s", onOff(dtr), onOff(rts)))
	return nil
}

func TestModemLinesMoveTogetherAndOnlyWithoutFlowControl(t *testing.T) {
	for _, test := range []struct {
		from, to      lineSettings
		hasModemLines bool
		want          lineRecorder
	}{
		{flowLine, releasedLine, true, lineRecorder{"460800 flow off", "dtr off rts off", "460800 flow off"}},
		{releasedLine, flowLine, true, lineRecorder{"460800 flow off", "dtr on rts on", "460800 flow on"}},
		{lineSettings{}, releasedLine, true, lineRecorder{"460800 flow off", "dtr off rts off", "460800 flow off"}},
		{defaultLine, flowLine, true, lineRecorder{"460800 flow on"}},
		{lineSettings{}, releasedLine, false, lineRecorder{"460800 flow off"}},
		{flowLine, flowLine, true, nil},
	} {
		var got lineRecorder
		if must(changeLine(&got, test.from, test.to, test.hasModemLines)); !slices.Equal(got, test.want) {
			t.Errorf("from %v to %v: %q", test.from, test.to, got)
		}
	}
}

func openPTY(t *testing.T) (slave *os.File) {
	master, slave, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = master.Close(), slave.Close() })
	return slave
}

func dialPath(t *testing.T, path string) (opened, error) {
	return newDialer(must(ParseURL(path))).dial(t.Context())
}

func TestKernelGetsTheLineSettings(t *testing.T) {
	slave := openPTY(t)
	p := must(dialPath(t, slave.Name()))
	defer p.Close()
	for _, line := range []lineSettings{{baud: 250000, flow: true, rts: true, twoStopBits: true}, releasedLine} {
		if err := p.setLine(line); err != nil {
			t.Fatal(err)
		}
		got := must(unix.IoctlGetTermios(int(slave.Fd()), unix.TCGETS2))
		if int(got.Ospeed) != line.baud || int(got.Ispeed) != line.baud || (got.Cflag&unix.CRTSCTS != 0) != line.flow ||
			(got.Cflag&unix.CSTOPB != 0) != line.twoStopBits || got.Iflag|got.Oflag|got.Lflag != 0 {
			t.Errorf("%v became %+v", line, got)
		}
	}
	// A pseudo-terminal does not keep parity.
	for parity, want := range map[parity]uint32{noParity: 0, evenParity: unix.PARENB, oddParity: unix.PARENB | unix.PARODD} {
		if got := rawTermios(lineSettings{parity: parity}).Cflag & (unix.PARENB | unix.PARODD); got != want {
			t.Errorf("parity %d: flags %#x", parity, got)
		}
	}
}

func TestFullPortRefusesBytesAndHonoursDeadlines(t *testing.T) {
	p := must(dialPath(t, openPTY(t).Name()))
	defer p.Close()
	flood := make([]byte, 1<<20)
	if n := p.tryWrite(flood); n == 0 || n == len(flood) {
		t.Errorf("wrote %d bytes", n)
	}
	_ = p.SetWriteDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := p.Write(flood); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("error %v", err)
	}
}

func TestPortIsExclusiveAndItsHolderIsNamed(t *testing.T) {
	slave := openPTY(t)
	first := must(dialPath(t, slave.Name()))
	if _, _, err := openTTY(slave.Name()); !errors.Is(err, unix.EBUSY) {
		t.Errorf("second open: %v", err)
	}
	_ = first.Close()
	_ = must(dialPath(t, slave.Name())).Close()

	if err := unix.Flock(int(slave.Fd()), unix.LOCK_EX); err != nil {
		t.Fatal(err)
	}
	holder := exec.Command("sleep", "60")
	holder.Stdin = slave
	if err := holder.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = holder.Process.Kill(), holder.Wait() }()
	d := &serialDialer{url: must(ParseURL(slave.Name())), host: "/", open: func(string) (port, bool, error) {
		return nil, false, errors.New("opened a locked port, which moves its modem lines")
	}}
	if _, err := d.dial(t.Context()); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("(process %d)", holder.Process.Pid)) {
		t.Errorf("error %v", err)
	}
}

func TestOpeningFaultsAreExplained(t *testing.T) {
	for path, cause := range map[string]string{
		t.TempDir() + "/absent": "plug the radio in",
		os.DevNull:              "not a serial port",
		t.TempDir():             "not a serial port",
		"spinel+hdlc+forkpty://" + t.TempDir() + "/absent": "cannot start",
	} {
		if _, err := dialPath(t, path); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: error %v lacks %q", path, err, cause)
		}
	}
}

func TestProgramGetsARawTerminalAndEndsWithThePort(t *testing.T) {
	p := must(dialPath(t, "spinel+hdlc+forkpty://cat?forkpty-arg=-u"))
	const special = "\r\n\x03\x04\x11\x13\x7f"
	p.tryWrite([]byte(special))
	got := make([]byte, len(special))
	if must(io.ReadFull(p, got)); string(got) != special {
		t.Errorf("read %q", got)
	}
	if _ = p.Close(); p.port.(*program).process.ProcessState == nil {
		t.Error("the program still runs")
	}
}
