package thread

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/diag"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// smallMesh has a leader, a router and two children, all in range of each other.
func smallMesh(t testing.TB) *world {
	w := newWorld(t, 1, air.Config{Ideal: true})
	w.addBorderRouter(w.leader()).boot().becomes(roleRouter)
	w.child(fullEndDevice, w.devices...)
	w.child(SleepyEndDevice, w.devices...)
	return w
}

func (w *world) pair(choice uint8) (from, to *device) {
	return w.devices[choice%4], w.devices[choice/4%4]
}

// checkTables fails if a node's tables disagree with each other.
func (w *world) checkTables() {
	w.t.Helper()
	for i, d := range w.living() {
		n := d.n
		sound := (n.role == roleChild) == (n.uplink.parent != nil) && n.attached() == (n.rloc != noRLOC) &&
			(!n.routing() || isRouter(n.rloc) && n.routes.IDs().Has(routerID(n.rloc)))
		for _, p := range n.peers() {
			sound = sound && peerOf(n.link.Neighbor(p.Ext().Addr())) == p && (p.kind == kindParent && n.uplink.parent == p ||
				p.kind == kindChild && n.children.at(p.rloc) == p || p.kind == kindRouter && n.routers[routerID(p.rloc)].peer == p)
		}
		for a, p := range n.children.byAddr {
			sound = sound && p.kind == kindChild && slices.Contains(p.addresses, a)
		}
		if n.Status(); !sound || len(n.Nodes()) == 0 {
			w.t.Fatalf("the tables of device %d disagree\n%s", i, w)
		}
	}
}

// FuzzMLE has one member of a mesh send another whatever it likes, with the right keys.
func FuzzMLE(f *testing.F) {
	for choice := range uint8(16) {
		from, to := smallMesh(f).pair(choice)
		everything := append(from.n.dataFor(nil, &message{}), from.n.describe(mle.TypeMode, mle.TypeVersion, mle.TypeTimeout,
			mle.TypeLinkCounter, mle.TypeRoute, mle.TypeConnectivity)...).
			Append(mle.TypeChallenge, []byte("12345678")).Append(mle.TypeResponse, []byte("12345678")).AppendU8(mle.TypeScanMask, 0xc0).
			AppendU8(mle.TypeRequest, mle.TypeRoute).Append(mle.TypeAddresses, from.n.registrations(to.address())).
			Append(mle.TypeChannel, []byte{0, 0, 20}).AppendU16(mle.TypePAN, 1).AppendU16(mle.TypeAddress16, to.n.rloc)
		for command := range uint8(mle.Announce + 1) {
			f.Add(choice, command, []byte(everything))
		}
	}
	f.Fuzz(func(t *testing.T, choice, command uint8, tlvs []byte) {
		w := smallMesh(t)
		from, to := w.pair(choice)
		from.n.sendTo(to.Ext, mle.Command(command), tlvs)
		w.run(10 * time.Second)
		w.checkTables()
	})
}

func FuzzManagement(f *testing.F) {
	paths := []string{
		pathQuery, pathNotify, pathError, pathSolicit, pathRelease, pathLocate, pathDiagGet, pathDiagQuery, pathDiagAnswer, pathDiagReset,
	}
	var everyType []uint8
	for kind := range uint8(diag.TypeQueryID) {
		everyType = append(everyType, kind)
	}
	for path := range uint8(len(paths)) {
		f.Add(uint8(1), path, []byte(tlv.List(nil).Append(tlvTarget, inPrefix(1).AsSlice()).Append(tlvExtAddr, []byte("12345678")).
			AppendU16(tlvRLOC16, 0x400).Append(tlvMeshLocalIID, []byte("12345678")).AppendU8(tlvStatus, 3).Append(diag.TypeList, everyType)))
	}
	f.Fuzz(func(t *testing.T, choice, path uint8, payload []byte) {
		w := smallMesh(t)
		from, to := w.pair(choice)
		to.n.takeSurvey(from.n.rloc, payload)
		from.n.tmf.Post(coap.Message{To: managementPortOf(to.n.locator(to.n.rloc)), Path: paths[int(path)%len(paths)], Payload: payload}, nil)
		w.run(5 * time.Second)
		w.checkTables()
	})
}

// FuzzPacket checks that nothing from the LAN or the mesh makes a host see Thread's own traffic.
func FuzzPacket(f *testing.F) {
	seeds := smallMesh(f)
	for choice := range uint8(16) {
		from, to := seeds.pair(choice)
		f.Add(choice, []byte(simnet.EchoRequest(from.address(), to.address(), 1, 8)))
		f.Add(choice, []byte(udpPacket(from.n.meshLocalEID(), realmAllNodes, 1, managementPort, nil)))
		f.Add(choice, []byte(udpPacket(lanHost, to.n.locator(firstALOC), mle.Port, 2, nil)))
	}
	f.Fuzz(func(t *testing.T, choice uint8, packet []byte) {
		w := smallMesh(t)
		from, to := w.pair(choice)
		from.n.Send(packet)
		from.n.link.Send(packet, to.Ext.Addr(), link.SendOptions{})
		w.run(4 * time.Second)
		w.checkTables()
		for _, d := range w.devices {
			for _, p := range d.inbox {
				if _, port, _ := udpPorts(p); port == managementPort || port == mle.Port || d.n.own.meshLocal.Contains(p.Src()) {
					t.Fatalf("a host has got %x", p)
				}
			}
		}
	})
}

func TestReplayedAndUnsecuredPacketsAreDropped(t *testing.T) {
	w := smallMesh(t)
	br, d := w.devices[0], w.devices[1]
	sealed, err := d.n.keys.SealMLE(nil, append([]byte{byte(mle.DataRequest)}, mle.TypeRequest, 0), d.n.own.linkLocal, br.n.own.linkLocal)
	if err != nil {
		t.Fatal(err)
	}
	request := udpPacket(sixlowpan.LinkLocal(d.Ext), br.n.own.linkLocal, mle.Port, mle.Port, sealed)
	distant := slices.Clone(request)
	request.SetHopLimit(mleHopLimit)
	for _, step := range []struct {
		packet  ip6.Packet
		counter string
	}{
		{distant, "mle_rx_malformed"},
		{request, "mle_tx_messages"},
		{request, "mle_rx_replayed"},
		{simnet.EchoRequest(d.address(), br.address(), 1, 8), "thread_drop_unsecured"},
		{udpPacket(d.n.own.linkLocal, br.n.own.linkLocal, 1, managementPort, nil), "thread_drop_unsecured"},
	} {
		before := br.counter(step.counter)
		d.n.link.Send(step.packet, br.Ext.Addr(), link.SendOptions{Security: link.Unsecured, Class: mac.Control})
		if w.run(time.Millisecond); br.counter(step.counter) != before+1 || len(br.inbox) > 0 {
			t.Errorf("%s has not gone up by one: %v", step.counter, br.troubles())
		}
	}
}

// Devices restart, lose their disks, and move in and out of range. Then all is well again.
func TestMeshHealsAfterChurn(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		w := newWorld(t, seed, air.Config{RxLoss: 0.05})
		routers := []*device{w.addBorderRouter()}
		for range 7 {
			routers = append(routers, w.add(RouterEligible, routers[random.IntN(len(routers))], routers[random.IntN(len(routers))]))
		}
		for i := range 9 {
			w.add(Mode(1+i%3), routers[random.IntN(len(routers))], routers[random.IntN(len(routers))])
		}
		for _, d := range w.devices {
			d.boot()
		}
		for range 60 {
			d, other := w.devices[random.IntN(len(w.devices))], routers[random.IntN(len(routers))]
			switch action := random.IntN(8); {
			case action < 2:
				d.Kill()
			case action == 2:
				d.Kill()
				clear(d.Disk)
			case action == 3 && d != other:
				d.near(other)
			default:
				d.boot()
			}
			w.run(time.Duration(random.IntN(40000)) * time.Millisecond)
			w.checkTables()
		}
		for _, d := range w.devices {
			if d.Network == nil {
				d.boot()
			}
		}
		w.run(6 * time.Minute)
		w.within(time.Minute, "one partition", w.united)
		for _, d := range w.devices[1:] {
			routers[0].reachesAgain(d, 30*time.Second)
		}
		w.checkTables()
	}
}
