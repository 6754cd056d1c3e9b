package spinel

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

// fakeDongle is a chip behind a serial line. It understands its host only with the right settings.
type fakeDongle struct {
	mu sync.Mutex
	// works says whether bytes pass with these settings.
	works        func(lineSettings) bool
	bootTime     time.Duration // after the modem lines move
	hung         bool
	stalled      bool // it takes no bytes
	muteResets   bool
	reenumerates bool
	delay        time.Duration
	// foreign, if set, takes the place of Spinel, and returns the answer to the bytes of one write.
	foreign func([]byte) []byte

	port     *fakePort
	tried    []lineSettings
	resets   []resetKind
	requests []Frame
	bootedAt time.Time
}

func (d *fakeDongle) with(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

func (d *fakeDongle) open(string) (port, bool, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.port = &fakePort{dongle: d, line: defaultLine, toHost: make(chan []byte, 100), gone: make(chan struct{})}
	return d.port, true, nil
}

func (d *fakeDongle) say(f Frame) { d.port.toHost <- AppendHDLC(nil, f.Append(nil)) }

var resetNotice = Frame{Command: CmdIs, Property: PropLastStatus, Value: []byte{byte(StatusResetPowerOn + 8)}}

func (d *fakeDongle) execute(f Frame) {
	if f.Command != CmdReset {
		d.requests = append(d.requests, f)
		reply, p := AppendHDLC(nil, Frame{TID: f.TID, Command: CmdIs, Property: f.Property}.Append(nil)), d.port
		time.AfterFunc(d.delay, func() { p.toHost <- reply })
		return
	}
	d.resets = append(d.resets, resetKind(f.Value[0]))
	if d.reenumerates {
		_ = d.port.Close()
	} else if !d.muteResets {
		d.say(resetNotice)
	}
}

type fakePort struct {
	dongle   *fakeDongle
	line     lineSettings
	deframer Deframer
	deadline time.Time
	toHost   chan []byte
	gone     chan struct{}
	once     sync.Once
}

func (p *fakePort) Read(b []byte) (int, error) {
	select {
	case data := <-p.toHost:
		return copy(b, data), nil
	case <-p.gone:
		return 0, io.EOF
	}
}

func (p *fakePort) tryWrite(b []byte) int {
	d := p.dongle
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stalled {
		return 0
	}
	if !d.hung && (d.works == nil || d.works(p.line)) && !time.Now().Before(d.bootedAt) {
		if d.foreign != nil {
			for _, c := range d.foreign(b) {
				p.toHost <- []byte{c}
			}
			return len(b)
		}
		frames, _ := deframe(&p.deframer, b)
		for _, frame := range frames {
			d.execute(must(ParseFrame(frame)))
		}
	}
	return len(b)
}

func (p *fakePort) Write(b []byte) (int, error) {
	for p.tryWrite(b) == 0 {
		if time.Now().After(p.deadline) {
			return 0, os.ErrDeadlineExceeded
		}
		select {
		case <-p.gone:
			return 0, os.ErrClosed
		case <-time.After(10 * time.Millisecond):
		}
	}
	return len(b), nil
}

func (p *fakePort) SetWriteDeadline(t time.Time) error {
	p.deadline = t
	return nil
}

func (p *fakePort) Close() error {
	p.once.Do(func() { close(p.gone) })
	return nil
}

func (p *fakePort) setLine(line lineSettings) error {
	d := p.dongle
	d.with(func() {
		if line.dtr != p.line.dtr {
			d.bootedAt = time.Now().Add(d.bootTime)
		}
		p.line, d.tried = line, append(d.tried, line)
	})
	return nil
}

// fakeHost is a folder with the dev and sys of a machine.
type fakeHost struct{ host }

func newFakeHost(t *testing.T) fakeHost {
	return fakeHost{host(must(filepath.EvalSymlinks(t.TempDir())))}
}

func (h fakeHost) write(path, text string) {
	_ = os.MkdirAll(filepath.Dir(h.path(path)), 0o700)
	if err := os.WriteFile(h.path(path), []byte(text+"\n"), 0o600); err != nil {
		panic(err)
	}
}

func (h fakeHost) link(path, target string) {
	_ = os.MkdirAll(filepath.Dir(h.path(path)), 0o700)
	_ = os.Remove(h.path(path))
	if err := os.Symlink(h.path(target), h.path(path)); err != nil {
		panic(err)
	}
}

func (h fakeHost) plug(node string, who identity) {
	usb := "sys/devices/usb1/" + who.socket
	vendor, product, _ := strings.Cut(who.id, ":")
	for name, text := range map[string]string{
		"idVendor": vendor, "idProduct": product, "product": who.name, "serial": who.serial, "if/bInterfaceNumber": "00",
	} {
		h.write(usb+"/"+name, text)
	}
	h.link("sys/class/tty/"+node+"/device", usb+"/if")
	h.write("dev/"+node, "")
}

func (h fakeHost) unplug(node string) {
	_, _ = os.Remove(h.path("dev", node)), os.RemoveAll(h.path("sys/class/tty", node))
}

var genericBridge = identity{id: "10c4:ea60", name: "CP2102N USB to UART Bridge", serial: "a1b2c3d4", socket: "1-1"}

// rig runs a client on a fake dongle in virtual time, and is its handler.
type rig struct {
	t        *testing.T
	loop     *loop.Loop
	client   *Client
	host     fakeHost
	dongle   *fakeDongle
	counters stats.Set
	stop     func()

	up       bool
	where    Connection
	causes   []string
	connects int
	checks   int
	notified int
}

func withRig(t *testing.T, query string, who identity, dongle *fakeDongle, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, loop: loop.New(), host: newFakeHost(t), dongle: dongle}
		r.host.plug("ttyACM0", who)
		url := must(ParseURL(r.host.path("dev/ttyACM0") + query))
		r.client = NewClient(r.loop, url, r, &r.counters)
		r.client.dialer = &serialDialer{url: url, host: r.host.host, open: dongle.open}
		ctx, cancel := context.WithCancel(context.Background())
		var running sync.WaitGroup
		running.Go(func() { r.client.Run(ctx) })
		r.stop = func() {
			cancel()
			running.Wait()
		}
		defer r.stop()
		test(r)
	})
}

func (r *rig) Connected(c Connection) { r.up, r.where, r.connects = true, c, r.connects+1 }
func (r *rig) Disconnected(err error) { r.up, r.causes = false, append(r.causes, err.Error()) }
func (r *rig) Notified(Frame)         { r.notified++ }

func (r *rig) Stopping(done func()) {
	r.client.Request(Frame{Command: CmdSet, Property: PropPHYEnabled}, time.Minute, func(Frame, error) { done() })
}

func (r *rig) Check() {
	r.checks++
	r.client.Request(Frame{Command: CmdGet, Property: PropPHYEnabled}, time.Second, func(_ Frame, err error) {
		if err != nil {
			r.client.Reset(err)
		}
	})
}

// after lets time pass, and then runs look as an event of the loop.
func (r *rig) after(d time.Duration, look func()) {
	time.Sleep(d)
	synctest.Wait()
	r.loop.Do(func() { r.dongle.with(look) })
}

func (r *rig) expectUp(within time.Duration, line string) {
	r.t.Helper()
	r.after(within, func() {
		r.t.Helper()
		if !r.up || !strings.Contains(r.where.Line, line) {
			r.t.Fatalf("up %v with %+v, want %q; causes %q", r.up, r.where, line, r.causes)
		}
	})
}

func (r *rig) expectCause(within time.Duration, part string) {
	r.t.Helper()
	r.after(within, func() {
		r.t.Helper()
		if !strings.Contains(strings.Join(r.causes, "\n"), part) {
			r.t.Fatalf("causes %q lack %q", r.causes, part)
		}
	})
}

func (r *rig) unplug(node string) {
	r.host.unplug(node)
	r.dongle.with(func() { _ = r.dongle.port.Close() })
}
