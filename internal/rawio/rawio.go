// Package rawio reads and writes a non-blocking descriptor without telling Go's scheduler. After an
// ordinary system call its monitor thread wakes up and polls for a while, which costs more than forwarding
// a packet does.
package rawio

import (
	"io"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A reader that always finds more pauses now and then, as nothing else would make it yield.
const (
	readsInARow = 128
	pause       = 100 * time.Microsecond
)

// Conn has one reader, and any number of writers.
type Conn struct {
	raw syscall.RawConn

	// The functions and their operands are kept here so that a call allocates nothing.
	reading, writing call
	inARow           int
	writers          sync.Mutex
}

type call struct {
	try    func(fd uintptr) bool
	buffer []byte
	n      int
	errno  syscall.Errno
}

func (c *call) make(trap, fd uintptr) {
	for c.errno = unix.EINTR; c.errno == unix.EINTR; {
		n, _, errno := unix.RawSyscall(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(c.buffer))), uintptr(len(c.buffer)))
		c.n, c.errno = int(n), errno
	}
}

func (c *call) result(pollErr error) (int, error) {
	switch {
	case os.IsTimeout(pollErr):
		return 0, pollErr
	case pollErr != nil:
		return 0, os.ErrClosed
	case c.errno != 0:
		return 0, c.errno
	case c.n == 0 && len(c.buffer) > 0:
		return 0, io.EOF
	}
	return c.n, nil
}

// New takes that of a file or a socket that the runtime polls.
func New(raw syscall.RawConn) *Conn {
	c := &Conn{raw: raw}
	c.reading.try = func(fd uintptr) bool {
		if c.reading.make(unix.SYS_READ, fd); c.reading.errno != unix.EAGAIN {
			return true
		}
		c.inARow = 0
		return false
	}
	c.writing.try = func(fd uintptr) bool {
		c.writing.make(unix.SYS_WRITE, fd)
		return true
	}
	return c
}

// Read waits for data. Once the file is closed, it fails with os.ErrClosed.
func (c *Conn) Read(b []byte) (int, error) {
	if c.inARow++; c.inARow > readsInARow {
		c.inARow = 0
		time.Sleep(pause)
	}
	c.reading.buffer = b
	return c.reading.result(c.raw.Read(c.reading.try))
}

// Follow hands over all that a terminal reads, until that fails. It saves the read that finds nothing, as
// a short one has emptied a terminal. On a socket, it could miss the end of the stream.
func (c *Conn) Follow(b []byte, take func([]byte)) error {
	r := &c.reading
	r.buffer = b
	untilFull := func(fd uintptr) bool {
		if r.make(unix.SYS_READ, fd); r.errno == 0 && r.n > 0 {
			take(b[:r.n])
			return r.n == len(b)
		}
		return r.errno != unix.EAGAIN
	}
	for {
		if _, err := r.result(c.raw.Read(untilFull)); err != nil {
			return err
		}
	}
}

// TryWrite writes what fits without waiting.
func (c *Conn) TryWrite(b []byte) (int, error) {
	c.writers.Lock()
	defer c.writers.Unlock()
	w := &c.writing
	w.buffer = b
	return w.result(c.raw.Write(w.try))
}
