package e2e_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dtls"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// The MeshCoP TLVs that a commissioner needs, written apart from brd's own.
const (
	copSteering, copName, copSession, copGet, copState      = 8, 10, 11, 13, 16
	copDTLS, copJoinerPort, copJoinerIID, copRouter, copKEK = 17, 18, 19, 20, 21
	copUDP, copAddress                                      = 48, 49
	copAccept, copReject                                    = 0x01, 0xff
	managementPort                                          = 61631
)

func copTLV(kind byte, value ...byte) []byte {
	if len(value) < 0xff {
		return append([]byte{kind, byte(len(value))}, value...)
	}
	return append([]byte{kind, 0xff, byte(len(value) >> 8), byte(len(value))}, value...)
}

func copValue(tlvs []byte, kind byte) []byte {
	for len(tlvs) > 0 {
		start, size := 2, int(tlvs[1])
		if size == 0xff {
			start, size = 4, int(binary.BigEndian.Uint16(tlvs[2:]))
		}
		if tlvs[0] == kind {
			return bytes.Clone(tlvs[start : start+size])
		}
		tlvs = tlvs[start+size:]
	}
	return nil
}

// lanCommissioner is an external commissioner, such as an app on a phone.
type lanCommissioner struct {
	dtls.Config
	conn  *dtls.Conn
	agent netip.AddrPort
	// direct talks to the border agent, and proxied through it to the mesh.
	direct, proxied *coap.Endpoint
	// news has nil once it is connected, and then the cause of the end.
	news chan error
}

func dialAgent(t *testing.T, host *netns.Namespace, agent netip.AddrPort, pskc []byte) (*lanCommissioner, error) {
	t.Helper()
	var socket *net.UDPConn
	if err := host.Do(func() (err error) {
		socket, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(agent))
		return err
	}); err != nil {
		return nil, err
	}
	c := &lanCommissioner{Config: dtls.Config{Loop: loop.New(), Stats: new(stats.Set), Patience: time.Second}, agent: agent, news: make(chan error, 2)}
	t.Cleanup(func() { c.Loop.Do(c.Loop.Close); socket.Close() })
	var err error
	c.Loop.Do(func() {
		c.makeEndpoints()
		c.conn, err = dtls.Dial(c.Config, dtls.Handler{
			Password: pskc, Send: func(d []byte) { _, _ = socket.Write(d) },
			Established: func() { c.news <- nil }, Closed: func(cause error) { c.news <- cause },
			Received: func(data []byte) { c.direct.Receive(agent, netip.Addr{}, data) },
		})
	})
	must(t, err)
	go func() {
		for buffer := make([]byte, 2048); ; {
			size, err := socket.Read(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			c.Loop.Do(func() { c.conn.Receive(buffer[:size]) })
		}
	}()
	return c, <-c.news
}

func (c *lanCommissioner) endpoint(send func(to netip.AddrPort, message []byte)) *coap.Endpoint {
	return coap.New(coap.Config{
		Loop: c.Loop, Stats: c.Stats, Anycast: func(netip.Addr) bool { return true },
		Send: func(_ netip.Addr, to netip.AddrPort, message []byte) { send(to, message) },
	})
}

func (c *lanCommissioner) notify(path string, tlvs ...[]byte) {
	c.direct.Post(coap.Message{To: c.agent, Path: path, Payload: slices.Concat(tlvs...), NonConfirmable: true}, nil)
}

func (c *lanCommissioner) makeEndpoints() {
	c.direct = c.endpoint(func(_ netip.AddrPort, message []byte) { c.conn.Write(message) })
	c.proxied = c.endpoint(func(to netip.AddrPort, message []byte) {
		ports := binary.BigEndian.AppendUint32(nil, managementPort<<16|managementPort)
		c.notify("c/ut", copTLV(copAddress, to.Addr().AsSlice()...), copTLV(copUDP, append(ports, message...)...))
	})
	c.direct.Handle("c/ur", func(r *coap.Request) {
		from, _ := netip.AddrFromSlice(copValue(r.Payload, copAddress))
		c.proxied.Receive(netip.AddrPortFrom(from, managementPort), netip.Addr{}, copValue(r.Payload, copUDP)[4:])
	})
}

// ask returns the border agent's answer, or through its proxy that of a device, if one is given.
func (c *lanCommissioner) ask(t *testing.T, device netip.Addr, path string, tlvs ...[]byte) []byte {
	t.Helper()
	endpoint, to := c.direct, c.agent
	if device.IsValid() {
		endpoint, to = c.proxied, netip.AddrPortFrom(device, managementPort)
	}
	var answer []byte
	done := make(chan error, 1)
	c.Loop.Do(func() {
		endpoint.Post(coap.Message{To: to, Path: path, Payload: slices.Concat(tlvs...)}, func(r coap.Response, err error) {
			if answer = bytes.Clone(r.Payload); err == nil && r.Code != coap.Changed {
				err = errors.New(path + ": " + r.Code.String())
			}
			done <- err
		})
	})
	must(t, <-done)
	return answer
}

func (c *lanCommissioner) expect(t *testing.T, state byte, device netip.Addr, path string, tlvs ...[]byte) []byte {
	t.Helper()
	answer := c.ask(t, device, path, tlvs...)
	if !bytes.Equal(copValue(answer, copState), []byte{state}) {
		t.Fatalf("%s was answered with %x, want state %#x", path, answer, state)
	}
	return answer
}

// admit lets in the joiners that have a code. It needs the loop's lock.
func (c *lanCommissioner) admit(code string) {
	listener := dtls.NewListener(c.Config)
	c.direct.Handle("c/rx", func(r *coap.Request) {
		var route, kek []byte
		for _, kind := range []byte{copJoinerPort, copJoinerIID, copRouter} {
			route = append(route, copTLV(kind, copValue(r.Payload, kind)...)...)
		}
		joiner := netip.AddrPortFrom(netip.AddrFrom16([16]byte(append(make([]byte, 8), copValue(route, copJoinerIID)...))), 1)
		send := func(datagram []byte) { c.notify("c/tx", route, kek, copTLV(copDTLS, datagram...)) }
		listener.Receive(dtls.Arrival{From: joiner, Datagram: copValue(r.Payload, copDTLS), Reply: send, Accept: func(open func(dtls.Handler) (*dtls.Conn, error)) {
			var conn *dtls.Conn
			inner := c.endpoint(func(_ netip.AddrPort, message []byte) {
				kek = copTLV(copKEK, new(conn.KEK())[:]...)
				conn.Write(message)
				kek = nil
			})
			inner.Handle("c/jf", func(r *coap.Request) { r.Respond(coap.Changed, copTLV(copState, copAccept)) })
			conn, _ = open(dtls.Handler{
				Password: []byte(code), Send: send, Established: func() {}, Closed: func(error) {},
				Received: func(data []byte) { inner.Receive(joiner, netip.Addr{}, data) },
			})
		}})
	})
}
