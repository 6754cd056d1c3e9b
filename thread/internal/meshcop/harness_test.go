package meshcop

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const hop = 10 * time.Millisecond

var home = dataset.Random(rand.New(rand.NewPCG(1, 1))).WithChannel(15).WithActiveTimestamp(at(10))

func at(seconds uint64) dataset.Timestamp { return dataset.NewTimestamp(seconds, 0, false) }

// network is a leader and a member. It carries their CoAP, and does MLE's part between them.
type network struct {
	*loop.Loop
	t              testing.TB
	leader, member *device
	// sessionID is that of the active commissioner, or 0.
	sessionID uint16
	cut       bool
	// elsewhere has the destination of each datagram that was for neither device.
	elsewhere []netip.Addr
}

type device struct {
	*Manager
	address  netip.AddrPort
	endpoint *coap.Endpoint
	disk     mesh.Disk
	power    *loop.Loop
	stats    stats.Set
	// applied is the dataset that the node was last told to use.
	applied dataset.Dataset
}

func newNetwork(t testing.TB, seed uint64) *network {
	n := &network{Loop: loop.NewVirtual(seed), t: t}
	n.leader = &device{address: netip.MustParseAddrPort("[fd00::1]:61631"), disk: mesh.Disk{}}
	n.member = &device{address: netip.MustParseAddrPort("[fd00::2]:61631"), disk: mesh.Disk{}}
	n.boot(n.leader, home, Leader)
	n.boot(n.member, home, Member)
	n.Advance(time.Second)
	return n
}

func isLeaderALOC(a netip.Addr) bool {
	return bytes.HasSuffix(a.AsSlice(), []byte{0xff, 0xfe, 0, 0xfc, 0})
}

// boot cuts the device's power, and starts it again.
func (n *network) boot(d *device, seed dataset.Dataset, role Role) {
	if d.power != nil {
		d.power.Close()
	}
	d.power = n.Fork()
	d.endpoint = coap.New(coap.Config{Loop: d.power, Stats: &d.stats, Anycast: isLeaderALOC,
		Send: func(_ netip.Addr, to netip.AddrPort, datagram []byte) { n.carry(d, to, bytes.Clone(datagram)) }})
	var err error
	d.Manager, err = New(mesh.Env{Loop: d.power, Store: d.disk.Open(d.power), Stats: &d.stats, Log: slog.New(slog.DiscardHandler)}, Config{
		Management:   d.endpoint,
		Seed:         seed,
		Apply:        func(_, active dataset.Dataset) { d.applied = active },
		Publish:      func() { n.After(hop, n.propagate) },
		Commissioner: func() (uint16, bool) { return n.sessionID, n.sessionID != 0 },
	})
	if err != nil {
		n.t.Fatal(err)
	}
	d.applied = d.Active()
	d.SetRole(role)
}

func (n *network) carry(from *device, to netip.AddrPort, datagram []byte) {
	target := n.member
	if isLeaderALOC(to.Addr()) || to == n.leader.address {
		target = n.leader
	} else if to != n.member.address {
		n.elsewhere = append(n.elsewhere, to.Addr())
		return
	}
	if !n.cut {
		n.After(hop, func() { target.endpoint.Receive(from.address, to.Addr(), datagram) })
	}
}

// propagate hands the member the leader's datasets where the timestamps differ, as a Data Response does.
func (n *network) propagate() {
	var err error
	if ts := n.leader.ActiveTimestamp(); ts != n.member.ActiveTimestamp() {
		err = n.member.LearnActive(ts, n.leader.ActiveTLVs())
	}
	if ts := n.leader.PendingTimestamp(); err == nil && ts.IsValid() && ts != n.member.PendingTimestamp() {
		err = n.member.LearnPending(ts, n.leader.PendingTLVs())
	}
	if err != nil {
		n.t.Fatal(err)
	}
}

// post returns the payload of the response to a command.
func (n *network) post(from, to *device, path string, payload []byte) (answer []byte) {
	from.endpoint.Post(coap.Message{To: to.address, Path: path, Payload: payload}, func(r coap.Response, _ error) {
		answer = bytes.Clone(r.Payload)
	})
	n.Advance(5 * hop)
	return answer
}

// change returns the outcome of a change that is asked for on a device.
func (n *network) change(on *device, changes dataset.Dataset, delay time.Duration) error {
	var verdicts []error
	if err := on.Change(changes, delay, func(err error) { verdicts = append(verdicts, err) }); err != nil {
		return err
	}
	n.Advance(10 * time.Second)
	if len(verdicts) != 1 {
		n.t.Fatalf("verdicts: %v", verdicts)
	}
	return verdicts[0]
}

func (n *network) expectChannel(channel uint8) {
	n.t.Helper()
	for _, d := range []*device{n.leader, n.member} {
		if d.applied.Channel() != channel || !d.applied.Equal(d.Active()) || !d.applied.Equal(n.leader.Active()) {
			n.t.Fatalf("after %v, %v uses %v; want channel %d", n.Now(), d.address, d.applied, channel)
		}
	}
}
