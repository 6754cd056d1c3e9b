package peers

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/pcap"
	"github.com/brd-mesh/brd/mac"
)

// Station is anything with a radio.
type Station interface{ station() *Radio }

// Radio is a station's place on the medium.
type Radio struct {
	Number int

	socket  *net.UDPConn
	framing framing
	// The medium's lock guards these.
	peer    netip.AddrPort // where the program listens, once that is known
	inRange map[*Radio]bool
	sent    [][]byte
}

func (r *Radio) station() *Radio { return r }

// transmission is a frame, without its FCS, on a channel.
type transmission struct {
	channel uint8
	frame   []byte
}

func (t transmission) appendWithFCS(b []byte) []byte {
	return binary.LittleEndian.AppendUint16(append(b, t.frame...), mac.FCS(t.frame))
}

// framing is how a kind of program puts frames into datagrams.
type framing interface {
	unwrap(datagram []byte) (transmission, bool)
	wrap(transmission) []byte
}

// medium passes each frame at once to the radios in range. It has no airtime or collisions, and
// the radios acknowledge frames themselves.
type medium struct {
	readers sync.WaitGroup

	mutex      sync.Mutex
	radios     []*Radio
	loss       float64
	random     *rand.Rand
	file       *os.File
	capture    *pcap.Writer
	captureErr error
}

func newMedium(capturePath string) (*medium, error) {
	file, err := os.Create(capturePath)
	if err != nil {
		return nil, err
	}
	capture, err := pcap.NewWriter(file)
	return &medium{file: file, capture: capture, random: rand.New(rand.NewPCG(1, 1))}, err
}

func (m *medium) nextNumber() int { return len(m.radios) + 1 }

// add serves a socket. Without a peer, frames go to whoever first sends to it.
func (m *medium) add(socket *net.UDPConn, framing framing, peer netip.AddrPort) *Radio {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	r := &Radio{Number: m.nextNumber(), socket: socket, framing: framing, peer: peer, inRange: map[*Radio]bool{}}
	m.radios = append(m.radios, r)
	m.readers.Go(func() { m.listen(r) })
	return r
}

func (m *medium) setRange(one, other *Radio, inRange bool) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	one.inRange[other], other.inRange[one] = inRange, inRange
}

func (m *medium) listen(r *Radio) {
	datagram := make([]byte, 512)
	for {
		n, from, err := r.socket.ReadFromUDPAddrPort(datagram)
		if err != nil {
			return
		}
		// A multicast socket hears itself.
		if int(from.Port()) != portOf(r.socket) {
			m.relay(r, from, datagram[:n])
		}
	}
}

func (m *medium) relay(sender *Radio, from netip.AddrPort, datagram []byte) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if !sender.peer.IsValid() {
		sender.peer = from
	}
	sent, ok := sender.framing.unwrap(datagram)
	if !ok {
		return
	}
	sender.sent = append(sender.sent, bytes.Clone(sent.frame))
	for _, r := range m.radios {
		if sender.inRange[r] && r.peer.IsValid() && m.random.Float64() >= m.loss {
			_, _ = r.socket.WriteToUDPAddrPort(r.framing.wrap(sent), r.peer) // the program may have ended
		}
	}
	if m.captureErr == nil {
		m.captureErr = m.capture.Write(time.Duration(time.Now().UnixNano()), sent.appendWithFCS(nil))
	}
}

func (m *medium) close() error {
	for _, r := range m.radios {
		_ = r.socket.Close()
	}
	m.readers.Wait()
	return errors.Join(m.captureErr, m.file.Close())
}

func portOf(socket *net.UDPConn) int { return socket.LocalAddr().(*net.UDPAddr).Port }
