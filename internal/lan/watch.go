package lan

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// signal wakes a goroutine. Any number of raises before it looks count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// subscription tells of changes in the kernel. Its owner then reads the whole state anew, so a lost
// notice does no harm.
type subscription struct {
	conn    *netlink.Conn
	closing atomic.Bool
	done    chan struct{}
}

// subscribe calls notify, on a goroutine of its own, with the notices of the groups. It calls it with
// none when some were lost.
func subscribe(family int, notify func([]netlink.Message), groups ...uint32) (*subscription, error) {
	var config netlink.Config
	for _, group := range groups {
		config.Groups |= 1 << (group - 1)
	}
	conn, err := netlink.Dial(family, &config)
	if err != nil {
		return nil, fmt.Errorf("subscribing to netlink: %w", err)
	}
	s := &subscription{conn: conn, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		for {
			notices, err := conn.Receive()
			if s.closing.Load() {
				return
			}
			if err != nil { // most likely an overflow, during a burst that is worth sitting out
				time.Sleep(100 * time.Millisecond)
			}
			notify(notices)
		}
	}()
	return s, nil
}

func (s *subscription) close() {
	s.closing.Store(true)
	_ = s.conn.Close()
	<-s.done
}

// tellsOfOutage reports whether a notice says that the link does not run. By the time anyone looks it
// may run again, plugged into another LAN.
func tellsOfOutage(notice netlink.Message, index int32) bool {
	info := notice.Data // a struct ifinfomsg
	return notice.Header.Type == unix.RTM_NEWLINK && len(info) >= unix.SizeofIfInfomsg &&
		int32(binary.NativeEndian.Uint32(info[4:])) == index && binary.NativeEndian.Uint32(info[8:])&unix.IFF_RUNNING == 0
}
