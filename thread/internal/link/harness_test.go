package link

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/keys"
)

const (
	testChannel = 15
	testPAN     = 0x1234
	settle      = 200 * time.Millisecond
)

var (
	networkKey = mac.Key{0x00, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88, 0x99, 0xaa, 0xbb, 0xcc, 0xdd, 0xee, 0xff}
	meshLocal  = netip.MustParsePrefix("fd00:db8::/64")
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fataler is a test, a benchmark or one run of a property.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

type world struct {
	t       fataler
	loop    *loop.Loop
	air     *air.Medium
	plain   bool
	devices int
	// frames are those on the air since record, without their FCS.
	frames [][]byte
}

func newWorld(t fataler, seed uint64, config air.Config) *world {
	l := loop.NewVirtual(seed)
	return &world{t: t, loop: l, air: air.New(l, config)}
}

// onBothRadios runs a test on radios with and without transmit security.
func onBothRadios(t *testing.T, test func(*testing.T, *world)) {
	for _, name := range []string{"sealing", "plain"} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1, air.Config{})
			w.plain = name == "plain"
			test(t, w)
		})
	}
}

func (w *world) record() {
	w.air.Tap(func(_ time.Duration, frame []byte) { w.frames = append(w.frames, bytes.Clone(frame[:len(frame)-2])) })
}

// device is a link with the least of a node above it.
type device struct {
	*Link
	world  *world
	radio  *air.Radio
	power  *loop.Loop
	disk   mesh.Disk
	stats  stats.Set
	keys   *keys.Manager
	config mac.RadioConfig
	routes map[mac.ShortAddr]*Neighbor

	packets   [][]byte
	arrivals  []Arrival
	outcomes  map[uint64]mac.Outcome
	strangers []mac.Addr
	onRoute   func(*MeshFrame)
}

func (w *world) add(short mac.ShortAddr) *device {
	w.devices++
	d := &device{
		world: w, radio: w.air.NewRadio(), disk: mesh.Disk{}, outcomes: map[uint64]mac.Outcome{},
		config: mac.RadioConfig{Channel: testChannel, PAN: testPAN, Short: short},
	}
	binary.BigEndian.PutUint64(d.config.Ext[:], 0x12<<56|uint64(w.devices))
	d.radio.Plain = w.plain
	d.boot()
	return d
}

// boot cuts the power, if it is on, and starts without neighbours.
func (d *device) boot() {
	if d.power != nil {
		d.power.Close()
		d.radio.PowerOff()
	}
	d.power, d.routes = d.world.loop.Fork(), map[mac.ShortAddr]*Neighbor{}
	env := mesh.Env{Loop: d.power, Store: d.disk.Open(d.power), Stats: &d.stats, Log: slog.New(slog.DiscardHandler)}
	d.keys = must(keys.New(env))
	d.Link = New(env, d.radio, d.keys, d)
	d.keys.SetNetworkKey(networkKey)
	d.Configure(d.config)
	d.SetContext(0, meshLocal, true)
	d.world.loop.Advance(50 * time.Millisecond)
}

func (d *device) Received(packet []byte, from *Arrival) {
	d.packets, d.arrivals = append(d.packets, bytes.Clone(packet)), append(d.arrivals, *from)
}

func (d *device) Route(f *MeshFrame) (*Neighbor, bool) {
	if d.onRoute != nil {
		d.onRoute(f)
	}
	return d.routes[f.Final], f.Final == d.config.Short
}

func (d *device) Sent(token uint64, outcome mac.Outcome) {
	if _, again := d.outcomes[token]; again {
		d.world.t.Fatalf("packet %d ended twice", token)
	}
	d.outcomes[token] = outcome
}

func (d *device) Transmitted(*Neighbor, bool) {}
func (d *device) QualityChanged(*Neighbor)    {}
func (d *device) Stranger(src mac.Addr)       { d.strangers = append(d.strangers, src) }
func (d *device) RadioChanged(bool)           {}

// know does what MLE would.
func (d *device) know(other *device) *Neighbor {
	n := d.AddNeighbor(other.config.Ext)
	n.SetShort(other.config.Short)
	n.SetCounter(other.keys.Sequence(), other.keys.MACCounter())
	d.routes[other.config.Short] = n
	d.world.air.Link(d.radio, other.radio)
	return n
}

func (w *world) pair() (a, b *device) {
	a, b = w.add(0x0400), w.add(0x0800)
	a.know(b)
	b.know(a)
	return a, b
}

// adopt returns a sleepy child, and the parent's record of it.
func (d *device) adopt(id mac.ShortAddr, period time.Duration) (*device, *Neighbor) {
	child := d.world.add(d.config.Short + id)
	n := d.know(child)
	n.SetSleepy(true)
	child.SetPolling(child.know(d), period)
	return child, n
}

func (d *device) addr() mac.Addr { return d.config.Short.Addr() }

func (d *device) ip() netip.Addr {
	return ip6.WithIID(meshLocal, [8]byte{3: 0xff, 4: 0xfe, 6: byte(d.config.Short >> 8), 7: byte(d.config.Short)})
}

// datagram returns a UDP packet of that size, which its id tells from others.
func datagram(src, dst netip.Addr, id, size int) []byte {
	b := ip6.Append(nil, src, dst, ip6.ProtoUDP, ip6.DefaultHopLimit)
	b = binary.BigEndian.AppendUint16(append(b, 0x4d, 0x4c, byte(id>>8), byte(id)), uint16(size-ip6.HeaderLen))
	for b = append(b, 0, 0); len(b) < size; {
		b = append(b, byte(len(b)+id))
	}
	return ip6.Finish(b)
}

// send uses id as the token too.
func (d *device) send(to *device, id, size int) []byte {
	packet := datagram(d.ip(), to.ip(), id, size)
	d.Send(packet, to.addr(), SendOptions{Token: uint64(id)})
	return packet
}

// expect checks and forgets what has arrived.
func (d *device) expect(packets ...[]byte) {
	d.world.t.Helper()
	if !slices.EqualFunc(d.packets, packets, bytes.Equal) {
		d.world.t.Fatalf("%d packets arrived, want these %d:\n%x\n%x\n%v", len(d.packets), len(packets), d.packets, packets, d.nonzero())
	}
	d.packets = nil
}

func (d *device) expectCount(name string, want uint64) {
	d.world.t.Helper()
	if got, exists := d.stats.Values()[name]; got != want || !exists {
		d.world.t.Fatalf("%s is %d, want %d: %v", name, got, want, d.nonzero())
	}
}

func (d *device) expectOutcome(token uint64, want mac.Outcome) {
	d.world.t.Helper()
	if got, ended := d.outcomes[token]; got != want || !ended {
		d.world.t.Fatalf("packet %d: outcome %d (ended: %v), want %d", token, got, ended, want)
	}
}

func (d *device) nonzero() map[string]uint64 {
	values := map[string]uint64{}
	for name, value := range d.stats.Values() {
		if value > 0 {
			values[name] = value
		}
	}
	return values
}

// expectUniqueNonces checks that a frame counter of a device in mode 1 never secured two different frames.
// Enhanced acknowledgements have no source, so they are taken to be of whoever is not their destination.
func (w *world) expectUniqueNonces(d *device) {
	w.t.Helper()
	seen := map[[2]uint32][]byte{}
	for _, psdu := range w.frames {
		var f mac.Frame
		if f.Parse(psdu) != nil || f.Security.KeyIDMode != modeNetwork {
			continue
		}
		own := func(a mac.Addr) bool { return a == d.addr() || a == d.config.Ext.Addr() }
		if !own(f.Src) && (f.Type != mac.TypeAck || own(f.Dst)) {
			continue
		}
		nonce := [2]uint32{uint32(f.Security.KeyIndex), f.Security.Counter}
		if earlier := seen[nonce]; earlier != nil && !bytes.Equal(earlier, psdu) {
			w.t.Fatalf("one nonce for\n%x\n%x", earlier, psdu)
		}
		seen[nonce] = psdu
	}
	if len(seen) == 0 {
		w.t.Fatalf("no frame was recorded")
	}
}
