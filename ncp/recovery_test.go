package ncp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/spinel"
)

func TestUnfitFirmwareIsNamed(t *testing.T) {
	for fault, spoil := range map[string]func(*fake){
		"runs RCP firmware":          func(f *fake) { f.values[spinel.PropCapabilities] = []byte{spinel.CapConfigRadio} },
		"without the border router":  func(f *fake) { f.values[spinel.PropCapabilities] = []byte{0x20} },
		"too old to take a dataset":  func(f *fake) { f.refuses[propActiveDataset] = spinel.StatusPropNotFound },
		"speaks Spinel 3":            func(f *fake) { f.values[spinel.PropProtocolVersion] = []byte{3, 0} },
		"refuses the dataset (inval": func(f *fake) { f.refuses[propActiveDataset] = spinel.StatusInvalidArgument },
	} {
		b := newBench(t)
		spoil(b.dongle)
		if radio := b.start(routerConfig()).Radio(); radio.Ready || !strings.Contains(radio.Fault, fault) {
			t.Errorf("%+v, want the fault %q", radio, fault)
		}
	}
}

func TestRecovery(t *testing.T) {
	for name, fault := range map[string]func(*bench){
		"reset": func(b *bench) { client{b}.Reset(errors.New("restarted")) },
		"reset without notice": func(b *bench) {
			b.dongle.restart()
			events{b.Node}.Check()
		},
		"reset without notice on a busy line": func(b *bench) {
			b.dongle.restart()
			b.loop.Advance(lookInterval)
		},
		"hang": func(b *bench) {
			b.lose = func(spinel.Frame) bool { return b.resets == 0 }
			b.Send(udp(lanHost, lamp, 1, "lost"))
			b.loop.Advance(packetTimeout + 6*stepTimeout)
			b.wantCount("ncp_tx_unconfirmed", 1)
		},
		"another dongle": func(b *bench) {
			b.dongle = newFake(b.dongle.notify)
			b.dongle.values[spinel.PropEUI64] = dongleExt
			client{b}.Reset(errors.New("unplugged"))
			b.loop.Advance(time.Second)
			b.wantCount("ncp_radio_swapped", 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			var told []bool
			config := routerConfig()
			config.RadioChanged = func(up bool) { told = append(told, up) }
			b := newBench(t).start(config).attach()
			before := fmt.Sprint(b.addressing)
			fault(b)
			if b.loop.Advance(time.Second); b.Status().State != "detached" || fmt.Sprint(b.addressing) != before {
				t.Errorf("%s, with %v in place of %s", b.Status().State, b.addressing, before)
			}
			b.attach().wantNetwork(home, none)
			b.wantRegistered("fd00:1::/64 f1; fc00::/7 00")
			b.wantPlace("[fd00:1::/64]")
			b.wantCount("ncp_faults", 1)
			if b.Send(udp(lanHost, lamp, 1, "a")); len(b.dongle.packets) != 1 || b.dongle.erases > 0 || !slices.Equal(told, []bool{true, false, true}) {
				t.Errorf("%d packets, %d erasures, and told %v", len(b.dongle.packets), b.dongle.erases, told)
			}
		})
	}
}

func TestConvergesAfterALossyLine(t *testing.T) {
	for seed := range uint64(50) {
		b, random := newBench(t), rand.New(rand.NewPCG(seed, 0))
		b.lose = func(spinel.Frame) bool { return random.IntN(4) == 0 }
		b.start(routerConfig())
		for range 30 {
			b.SetLAN(mesh.LAN{Up: random.IntN(2) == 0, DefaultRouter: random.IntN(2) == 0})
			b.attach()
		}
		b.lose = func(spinel.Frame) bool { return false }
		b.SetLAN(mesh.LAN{Up: true})
		b.loop.Advance(lookInterval)
		b.attach().wantRegistered("fd00:1::/64 f1; fc00::/7 00")
		b.wantPlace("[fd00:1::/64]")
	}
}

func TestTableThatSilencesTheFirmwareIsGivenUp(t *testing.T) {
	b := newBench(t)
	b.lose = func(f spinel.Frame) bool { return f.Property == propNeighbors }
	b.start(routerConfig()).loop.Advance(time.Minute)
	if b.attach(); b.resets != oversizedLimit || b.Status().State != "leader" {
		t.Errorf("%s after %d resets", b.Status().State, b.resets)
	}
}

// serveFake is the dongle's end of one connection. It leads as soon as it is started.
func serveFake(conn net.Conn) {
	defer conn.Close()
	send := func(f spinel.Frame) { _, _ = conn.Write(spinel.AppendHDLC(nil, f.Append(nil))) }
	f := newFake(send)
	var deframer spinel.Deframer
	for buffer := make([]byte, 2048); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		for data := buffer[:n]; len(data) > 0; {
			var raw []byte
			raw, data, _ = deframer.Next(data)
			switch request, err := spinel.ParseFrame(raw); {
			case err != nil:
			case request.Command == spinel.CmdReset:
				f.restart()
				send(statusFrame(spinel.StatusResetPowerOn))
			default:
				reply := f.handle(request)
				reply.TID = request.TID
				if send(reply); request.Command == spinel.CmdSet && request.Property == propStackUp {
					f.attach(roleLeader)
				}
			}
		}
	}
}

// This one has the real client, and real time.
func TestReplug(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	config, l, host := routerConfig(), loop.New(), &testHost{}
	if config.Radio, err = spinel.ParseURL("tcp://" + listener.Addr().String()); err != nil {
		t.Fatal(err)
	}
	l.Lock()
	node, err := New(mesh.Env{Loop: l, Host: host, Store: mesh.Disk{}.Open(l), Stats: new(stats.Set), Log: slog.New(slog.DiscardHandler)}, config)
	if l.Unlock(); err != nil {
		t.Fatal(err)
	}
	await := func(state string) {
		nstest.Eventually(t, time.Minute, func() (err error) {
			l.Do(func() {
				if s := node.Status(); s.State != state || len(s.Addresses) != 1 {
					err = fmt.Errorf("%+v, %+v", s, node.Radio())
				}
			})
			return err
		})
	}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer cancel()
	running.Go(func() { node.Run(ctx) })
	for range 2 {
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		running.Go(func() { serveFake(conn) })
		await("leader")
		conn.Close()
		await("detached")
	}
	cancel()
	running.Wait()
	l.Do(l.Close)
}
