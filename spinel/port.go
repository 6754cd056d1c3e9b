package spinel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/rawio"
)

// port is an open connection to a co-processor.
type port interface {
	io.ReadWriteCloser
	SetWriteDeadline(time.Time) error
	// tryWrite writes what fits without waiting. It must not run beside Write, which reports the errors.
	tryWrite(b []byte) int
	setLine(lineSettings) error
}

// dialer opens the port that a URL names, and remembers what worked.
type dialer interface {
	dial(context.Context) (opened, error)
	// answered tells that the radio on the port dialled last answers with these settings.
	answered(lineSettings)
	// explainSilence says why the port dialled last may have given no answer.
	explainSilence() error
	// mayAskOthers says whether the port dialled last may be asked for other firmware.
	mayAskOthers() bool
}

// opened is a port with the settings to try on it.
type opened struct {
	port
	name string
	plan []lineSettings
}

func newDialer(url URL) dialer {
	switch url.transport {
	case viaProgram:
		return programDialer{url: url}
	case viaTCP:
		return tcpDialer{address: url.target}
	default:
		return &serialDialer{url: url, host: "/", open: openTTY}
	}
}

// pollable is a file or socket that the Go runtime polls.
type pollable interface {
	io.ReadWriteCloser
	syscall.Conn
	SetWriteDeadline(time.Time) error
}

// stream is a port without a serial line.
type stream struct {
	pollable
	raw  syscall.RawConn
	fast *rawio.Conn
}

// newStream takes p over, and closes it if it fails.
func newStream(p pollable) (*stream, error) {
	raw, err := p.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return &stream{pollable: p, raw: raw, fast: rawio.New(raw)}, nil
}

func (s *stream) Read(b []byte) (int, error) { return s.fast.Read(b) }

func (s *stream) tryWrite(b []byte) int {
	n, _ := s.fast.TryWrite(b) // Write reports the errors
	return n
}

func (s *stream) setLine(lineSettings) error { return nil }

// control runs a system call on the descriptor. File.Fd would make it blocking.
func (s *stream) control(call func(fd int) error) error {
	var callErr error
	if err := s.raw.Control(func(fd uintptr) { callErr = call(int(fd)) }); err != nil {
		return err
	}
	return callErr
}

const dialTimeout = 3 * time.Second

type tcpDialer struct{ address string }

func (d tcpDialer) dial(ctx context.Context) (opened, error) {
	keepAlive := net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 2 * time.Second, Count: 3}
	conn, err := (&net.Dialer{Timeout: dialTimeout, KeepAliveConfig: keepAlive}).DialContext(ctx, "tcp", d.address)
	if err != nil {
		err = fmt.Errorf("cannot reach the radio: %w; check the adapter's address, power and cable", err)
		if errors.Is(err, unix.ECONNREFUSED) {
			err = absentError{err}
		}
		return opened{}, err
	}
	s, err := newStream(conn.(*net.TCPConn))
	return opened{s, d.address, make([]lineSettings, minProbes)}, err
}

func (tcpDialer) answered(lineSettings) {}

func (tcpDialer) mayAskOthers() bool { return true }

func (d tcpDialer) explainSilence() error {
	return fmt.Errorf("%s accepts connections but no radio answers: check that the adapter runs OpenThread RCP "+
		"firmware, at the baud rate set in the adapter, and that no other host uses it", d.address)
}

// programDialer runs firmware that is built for the host.
type programDialer struct{ url URL }

func (d programDialer) dial(context.Context) (opened, error) {
	p, err := startProgram(d.url.target, d.url.args)
	if err != nil {
		return opened{}, fmt.Errorf("cannot start the radio's program: %w", err)
	}
	return opened{p, d.url.target, make([]lineSettings, minProbes)}, nil
}

func (programDialer) answered(lineSettings) {}

func (programDialer) mayAskOthers() bool { return false }

func (d programDialer) explainSilence() error {
	return fmt.Errorf("%s runs but does not speak Spinel on its standard input and output", d.url.target)
}

// program is a child process behind a pseudo-terminal.
type program struct {
	*stream
	process *exec.Cmd
}

func startProgram(path string, args []string) (*program, error) {
	master, slave, err := pty.Open()
	if err != nil {
		return nil, err
	}
	defer slave.Close()
	s, err := newStream(master)
	if err != nil {
		return nil, err
	}
	process := exec.Command(path, args...)
	process.Stdin, process.Stdout, process.Stderr = slave, slave, os.Stderr
	// As the child's controlling terminal, the pty hangs it up even if this process is killed.
	process.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	err = s.control(func(fd int) error {
		return errors.Join(unix.SetNonblock(fd, true), setTermios(fd, defaultLine))
	})
	if err == nil {
		err = process.Start()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return &program{s, process}, nil
}

func (p *program) Close() error {
	_ = unix.Kill(-p.process.Process.Pid, unix.SIGKILL) // the whole group, in case it is a script
	_ = p.process.Wait()                                // reports the kill
	return p.stream.Close()
}
