// Package lansock opens the sockets that brd has on the LAN interface. Unlike the standard library's,
// they send without ever waiting, and name an interface by its index, which cannot go stale in a cache.
package lansock

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// controlSize has room for the control messages that any caller asks for.
const controlSize = 64

// Socket may be closed while it is in use.
type Socket struct {
	file *os.File
	raw  syscall.RawConn
}

// Open makes a socket, which its errors call by name, and has setUp prepare it.
func Open(name string, family, kind, protocol int, setUp func(fd int) error) (*Socket, error) {
	fd, err := unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if errors.Is(err, unix.EPERM) && (kind == unix.SOCK_RAW || family == unix.AF_PACKET) {
		return nil, fmt.Errorf("opening %s: %w; run brd as root, or give it the capability CAP_NET_RAW", name, err)
	} else if err != nil {
		return nil, fmt.Errorf("opening %s: %w", name, err)
	}
	s := &Socket{file: os.NewFile(uintptr(fd), name)}
	if s.raw, err = s.file.SyscallConn(); err == nil {
		err = setUp(fd)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("setting up %s: %w", name, err)
	}
	return s, nil
}

// Close also ends Serve.
func (s *Socket) Close() { _ = s.file.Close() }

// Control lends the descriptor to a call, unless the socket is closed.
func (s *Socket) Control(call func(fd int) error) error {
	var callErr error
	err := s.raw.Control(func(fd uintptr) { callErr = call(int(fd)) })
	return errors.Join(err, callErr)
}

// Serve hands over each datagram, cut to size, with its control messages, until the socket is closed.
// The bytes are valid only during the call.
func (s *Socket) Serve(size int, handle func(from unix.Sockaddr, datagram, control []byte)) {
	buffer, control := make([]byte, size), make([]byte, controlSize)
	var n, controlLen int
	var from unix.Sockaddr
	var err error
	read := func(fd uintptr) bool {
		n, controlLen, _, from, err = unix.Recvmsg(int(fd), buffer, control, 0)
		return !errors.Is(err, unix.EAGAIN)
	}
	for s.raw.Read(read) == nil {
		if err == nil { // an error, such as that the interface went down, is told only once
			handle(from, buffer[:n], control[:controlLen])
		}
	}
}
