package daemon

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mld"
)

var generated = config.Network{Name: "lab", Role: "border-router", Secured: true}

// bench runs a network on a fake radio, protocol and TUN.
type bench struct {
	*network
	t      *testing.T
	stop   func()
	device fakeRadio

	mu         sync.Mutex
	tun        *fakeTUN
	tunErr     error
	advertised []netip.Prefix
	ext        mac.ExtAddr
	completed  config.Network
	events     []string
}

func startBench(t *testing.T, folder string, settings config.Network) *bench {
	state, err := store.Open(folder)
	if err != nil {
		t.Fatal(err)
	}
	b := &bench{t: t}
	b.network = newNetwork(settings, state, func(prefixes []netip.Prefix) {
		b.locked(func() { b.advertised = prefixes })
	}, slog.New(slog.DiscardHandler))
	b.newDriver = func(*loop.Loop) driver { return &b.device }
	b.device.ended = func() { b.note("radio") }
	b.host.open = func(func()) (tun tunnel, err error) {
		b.locked(func() {
			b.tun = &fakeTUN{toMesh: make(chan []byte), toKernel: make(chan int, 1), gone: make(chan struct{})}
			tun, err = b.tun, b.tunErr
		})
		return tun, err
	}
	b.start = func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, completed config.Network) (stack, error) {
		b.locked(func() { b.ext, b.completed = ext, completed })
		radio.SetHandler(deafHandler{})
		env.Host.SetAddressing(mesh.Addressing{Prefixes: []netip.Prefix{completed.Prefix}})
		return stack{Network: echoMesh{env, b}, link: stopFunc(func() { b.note("link") })}, nil
	}
	stop := inBackground(b.run)
	b.stop = sync.OnceFunc(func() {
		stop()
		state.Close()
	})
	t.Cleanup(b.stop)
	synctest.Wait()
	return b
}

func (b *bench) locked(f func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f()
}

func (b *bench) note(event string) { b.locked(func() { b.events = append(b.events, event) }) }

func (b *bench) setRadio(up bool) {
	b.loop.Do(func() {
		b.device.up = up
		b.device.handler.RadioChanged(up)
	})
}

func (b *bench) expectAfter(d time.Duration, state, fault string, advertised bool) {
	b.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	s := b.status()
	faults := strings.Join(s.Faults, "; ")
	b.mu.Lock()
	defer b.mu.Unlock()
	if s.State != state || !strings.Contains(faults, fault) || fault == "" && faults != "" || (len(b.advertised) > 0) != advertised {
		b.t.Fatalf("state %s, faults %q, advertised %v; want %s, %q, %v", s.State, faults, b.advertised, state, fault, advertised)
	}
}

type fakeRadio struct {
	mac.Radio
	handler mac.RadioHandler
	up      bool
	ended   func()
}

func (r *fakeRadio) SetHandler(h mac.RadioHandler) { r.handler = h }

func (r *fakeRadio) Run(ctx context.Context) {
	<-ctx.Done()
	r.ended()
}

func (r *fakeRadio) Status() mesh.RadioStatus {
	if r.up {
		return mesh.RadioStatus{Ready: true}
	}
	return mesh.RadioStatus{Fault: "unplugged"}
}

type deafHandler struct{ mac.RadioHandler }

func (deafHandler) RadioChanged(bool) {}

type stopFunc func()

func (f stopFunc) Stop() { f() }

type echoMesh struct {
	env   mesh.Env
	bench *bench
}

func (m echoMesh) Send(packet []byte)  { m.env.Host.Deliver(packet) }
func (m echoMesh) Status() mesh.Status { return mesh.Status{State: "root"} }
func (m echoMesh) Nodes() []mesh.Node  { return nil }

func (m echoMesh) Stop() {
	m.bench.note("protocol")
	m.env.Store.Save("last words", true, nil)
	m.env.Loop.After(goodbyeTime/2, func() { m.bench.note("goodbye") })
}

type fakeTUN struct {
	toMesh   chan []byte
	toKernel chan int
	gone     chan struct{}
	once     sync.Once
}

func (f *fakeTUN) Read(buffer []byte) (int, error) {
	select {
	case packet := <-f.toMesh:
		return copy(buffer, packet), nil
	case <-f.gone:
		return 0, fs.ErrClosed
	}
}

func (f *fakeTUN) Write(packet []byte) error {
	if p, err := ip6.Parse(packet); err != nil || !mld.Is(p) {
		f.toKernel <- len(packet)
	}
	return nil
}

func (f *fakeTUN) Apply(mesh.Addressing) error { return nil }

func (f *fakeTUN) Close() error {
	f.once.Do(func() { close(f.gone) })
	return nil
}

func TestRouteFollowsTheRadio(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, t.TempDir(), generated)
		b.expectAfter(time.Minute, "no-radio", "unplugged", false)
		b.setRadio(true)
		b.expectAfter(0, "root", "", true)
		b.setRadio(false)
		b.expectAfter(radioGrace-time.Second, "no-radio", "unplugged", true)
		b.setRadio(true)
		b.expectAfter(time.Minute, "root", "", true)
		b.setRadio(false)
		b.expectAfter(radioGrace, "no-radio", "unplugged", false)
		b.setRadio(true)
		b.expectAfter(0, "root", "", true)
	})
}

func TestLostInterfaceIsMadeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, t.TempDir(), generated)
		b.setRadio(true)
		b.locked(func() { b.tunErr = errors.New("name is taken") })
		b.tun.Close()
		b.expectAfter(0, "root", "was lost", false)
		b.expectAfter(faultRetry, "root", "name is taken", false)
		b.locked(func() { b.tunErr = nil })
		b.expectAfter(faultRetry, "root", "", true)
	})
}

func TestPacketsPassWithoutAllocation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, t.TempDir(), generated)
		b.tun.toMesh <- make([]byte, 1500)
		packet := make([]byte, mesh.MTU)
		allocations := testing.AllocsPerRun(100, func() {
			b.tun.toMesh <- packet
			if n := <-b.tun.toKernel; n != len(packet) {
				t.Errorf("%d bytes came back", n)
			}
		})
		if tooBig := b.counters.Values()["tun_too_big"]; allocations != 0 || tooBig != 1 {
			t.Errorf("%v allocations, %d too big", allocations, tooBig)
		}
	})
}

func TestShutdownOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		b := startBench(t, folder, generated)
		b.setRadio(true)
		b.expectAfter(0, "root", "", true)
		b.stop()
		saved, err := store.Peek(folder, "lab", "last words", new(bool))
		if !slices.Equal(b.events, []string{"protocol", "goodbye", "link", "radio"}) || !saved || len(b.advertised) > 0 {
			t.Errorf("events %v, saved %v (%v), still advertised %v", b.events, saved, err, b.advertised)
		}
	})
}

func TestGeneratedValuesNeverChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		runOnce := func(folder string, settings config.Network) *bench {
			b := startBench(t, folder, settings)
			b.stop()
			return b
		}
		if _, err := NetworkKey(folder, generated); err == nil {
			t.Error("a key before the first start")
		}
		first := runOnce(folder, generated)
		if first.ext[0]&3 != 2 || !first.completed.Prefix.Addr().IsPrivate() || first.completed.Prefix.Bits() != 64 {
			t.Errorf("address %v, prefix %v", first.ext, first.completed.Prefix)
		}
		if key, err := NetworkKey(folder, generated); err != nil || *key != *first.completed.Key {
			t.Errorf("the key shown is not the one in use: %v", err)
		}

		given := generated
		given.Key, given.Prefix = &mac.Key{1}, netip.MustParsePrefix("fd00::/64")
		if b := runOnce(folder, given); !reflect.DeepEqual(b.completed, given) || b.ext != first.ext {
			t.Errorf("with given values: %+v", b.completed)
		}
		if b := runOnce(folder, config.Network{Name: "lab", Role: "node"}); b.completed.Key != nil || b.completed.Prefix.IsValid() {
			t.Errorf("as an open node: %+v", b.completed)
		}
		same := func(b *bench) [3]bool {
			return [3]bool{b.ext == first.ext, *b.completed.Key == *first.completed.Key, b.completed.Prefix == first.completed.Prefix}
		}
		if got := same(runOnce(folder, generated)); got != [3]bool{true, true, true} {
			t.Errorf("the same after a restart: %v", got)
		}
		if got := same(runOnce(t.TempDir(), generated)); got != [3]bool{} {
			t.Errorf("the same on another host: %v", got)
		}
	})
}

func TestUnusableStateIsAFaultThatPasses(t *testing.T) {
	for obstacle, fault := range map[string]string{
		"network-lab.json":       "network-lab.json is damaged",
		"network-lab.json.tmp/x": "cannot save the state",
	} {
		synctest.Test(t, func(t *testing.T) {
			folder := t.TempDir()
			path := filepath.Join(folder, obstacle)
			if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("{"), 0o600)); err != nil {
				t.Fatal(err)
			}
			b := startBench(t, folder, generated)
			b.expectAfter(time.Minute, "disabled", fault, false)
			if err := os.Remove(path); err != nil {
				t.Fatal(err)
			}
			b.expectAfter(time.Minute, "no-radio", "unplugged", false)
			b.setRadio(true)
			b.expectAfter(0, "root", "", true)
		})
	}
}
