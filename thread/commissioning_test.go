package thread

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/link"
)

const goodCode, otherCode = "J01NME", "WR0NGC0DE"

func (w *world) parsed(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// joiner returns a running device that has only a code.
func (w *world) joiner(code string, near ...*device) *device {
	d := w.add(RouterEligible, near...)
	parsed, err := joining.ParseCode(code)
	w.parsed(err)
	d.config.Seed, d.config.JoinCode = dataset.Dataset{}, parsed
	return d.boot()
}

// ask adds an entry, and allow also waits until it is in force.
func (d *device) ask(who, code string, lifetime time.Duration) joining.Selector {
	d.t.Helper()
	selector, err := joining.ParseSelector(who)
	d.parsed(err)
	parsed, err := joining.ParseCode(code)
	d.parsed(err)
	d.parsed(d.n.AddJoiner(selector, parsed, lifetime))
	return selector
}

func (d *device) allow(who, code string, lifetime time.Duration) joining.Selector {
	d.t.Helper()
	selector := d.ask(who, code, lifetime)
	d.within(30*time.Second, "an active commissioner", func() bool { return d.n.Commissioner().State == joining.StateActive })
	return selector
}

func (d *device) isIn() bool { return d.n.attached() && d.n.datasets.Active().Equal(testDataset) }

func (d *device) knowsCommissioner() bool {
	_, active := d.n.commissionerSession()
	return active
}

func (d *device) events() (kinds []string) {
	for _, e := range d.n.Commissioner().Events {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}

func TestJoinThroughAnotherRouterUnderAnotherLeader(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	line := w.line(3)
	line[0].n.keys.Adopt(7)
	w.within(5*time.Minute, "a later key sequence", func() bool { return line[2].n.keys.Sequence() == 7 })
	boss, j := line[1], w.joiner(goodCode, line[2])
	boss.allow(j.Ext.String(), goodCode, time.Hour)
	w.within(30*time.Second, "the joiner is in", j.isIn)
	w.within(time.Minute, "the commissioner resigns", func() bool { return !line[0].knowsCommissioner() })
	line[0].reaches(j)
	if got, want := boss.events(), []string{"added", "started", "connected", "joined", "expired"}; !slices.Equal(got, want) {
		t.Errorf("events %v, want %v", got, want)
	}
	if n := line[2].counter("commission_entrusted"); n != 1 {
		t.Errorf("the router counts %d confirmed credentials", n)
	}
	w.within(10*time.Second, "the joiner is back without a commissioner", j.boot().isIn)
}

func TestTenJoinersAtOnceOnLossyAir(t *testing.T) {
	for seed := range uint64(10) {
		w := newWorld(t, seed, air.Config{RxLoss: 0.1})
		line := w.line(2)
		line[0].allow("any", goodCode, joining.DefaultLifetime)
		var joiners []*device
		for i := range 10 { // half of them are a hop away, and hidden from the other half
			near := []*device{line[i%2]}
			for other := i % 2; other < i; other += 2 {
				near = append(near, joiners[other])
			}
			joiners = append(joiners, w.joiner(goodCode, near...))
		}
		took := w.within(joining.DefaultLifetime, "all ten are in", func() bool {
			return !slices.ContainsFunc(joiners, func(j *device) bool { return !j.isIn() })
		})
		t.Logf("seed %d: %v", seed, took)
	}
}

func TestNarrowestEntryDecidesOnTheCode(t *testing.T) {
	w := newWorld(t, 2, air.Config{})
	l := w.leader()
	named, discerned, other := w.joiner("NAMED1", l), w.joiner("D1SCERNED", l), w.joiner(goodCode, l)
	id := joining.ID(discerned.Ext)
	l.allow(named.Ext.String(), "NAMED1", time.Hour)
	l.allow(fmt.Sprintf("0x%x/16", id[6:]), "D1SCERNED", time.Hour)
	w.within(time.Minute, "the named device is in", named.isIn)
	if other.counter("joiner_attempts_failed") > 0 || l.counter("commission_joiner_unknown") > 0 {
		t.Error("the steering data did not keep the third from trying")
	}
	l.allow("any", goodCode, time.Hour)
	w.within(time.Minute, "the others are in, each with its code", func() bool { return other.isIn() && discerned.isIn() })
	late := w.joiner("LATE01", l)
	l.allow(late.Ext.String(), "LATE01", time.Hour)
	w.within(time.Minute, "a named device gets in beside any", late.isIn)
}

func TestWrongCodeIsRefusedLoggedAndLimited(t *testing.T) {
	w := newWorld(t, 3, air.Config{})
	var log bytes.Buffer
	l := w.addBorderRouter()
	start := l.Protocol
	l.Protocol = func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr) (mesh.Network, error) {
		env.Log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		return start(env, radio, ext)
	}
	l.boot().becomes(roleLeader).allow("any", goodCode, time.Hour)
	bad := w.joiner(otherCode, l)
	const guessing = 2 * time.Minute
	for end := w.Loop.Now() + guessing; w.Loop.Now() < end; w.run(6 * time.Second) {
		bad.boot() // so that it does not back off
	}
	if n := l.counter("commission_wrong_code"); n < 3 || n > uint64(3+guessing/(20*time.Second)) || l.counter("commission_guesses_limited") == 0 {
		t.Errorf("%d guesses\n%s", n, w)
	}
	w.within(20*time.Second, "a good joiner is in", w.joiner(goodCode, l).isIn)
	if !bad.n.datasets.Active().IsZero() || bad.n.Status().State != "unconfigured" {
		t.Error("the wrong code was let in")
	}
	text := log.String()
	if !strings.Contains(text, `wrong code" joiner=any joiner_id=`+joining.ID(bad.Ext).String()) {
		t.Errorf("the joiner's ID is not in the log:\n%s", text)
	}
	for _, secret := range []string{goodCode, fmt.Sprintf("%x", testDataset.Value(dataset.NetworkKey))} {
		if strings.Contains(text, secret) {
			t.Errorf("the log has %s", secret)
		}
	}
}

func TestStrangersGetNowhereWhileNoJoinerIsAllowed(t *testing.T) {
	w := newWorld(t, 4, air.Config{})
	l := w.leader()
	stranger := w.joiner(goodCode, l)
	knock := func() (dropped uint64) {
		stranger.n.stopJoining()
		joinerRadio{stranger.n}.Tune(testDataset.Channel(), testDataset.PANID(), stranger.Ext)
		before := l.counter("thread_drop_unsecured")
		for _, port := range []uint16{commission.JoinerPort, managementPort, 5683} {
			stranger.n.sendToStranger(netip.AddrPortFrom(stranger.n.own.linkLocal, commission.JoinerPort),
				netip.AddrPortFrom(l.n.own.linkLocal, port), []byte("hello"), link.SendOptions{Security: link.Unsecured})
		}
		w.run(time.Second)
		return l.counter("thread_drop_unsecured") - before
	}
	w.run(20 * time.Second)
	if p := stranger.n.Joining(); p.Cause != "no network in range expects this node" {
		t.Errorf("the joiner says %+v", p)
	}
	before := knock()
	l.allow("any", otherCode, 10*time.Second)
	during := knock()
	w.run(10 * time.Second)
	if after := knock(); before != 3 || during != 2 || after != 3 || len(l.inbox) > 0 {
		t.Errorf("of 3 packets, dropped %d before, %d during and %d after; the host got %d", before, during, after, len(l.inbox))
	}
}

func TestOneCommissionerAtATime(t *testing.T) {
	w := newWorld(t, 5, air.Config{})
	line := w.line(3)
	first, second := line[2], line[1]
	selector := first.allow("any", goodCode, time.Hour)
	w.run(3 * commission.SessionTimeout) // keep-alives
	second.ask("any", otherCode, time.Hour)
	w.run(2 * time.Second)
	if r := second.n.Commissioner(); r.State != joining.StateStopped || !strings.Contains(r.Cause, fmt.Sprintf(`"brd %x"`, first.Ext[:])) {
		t.Errorf("the second commissioner: %+v", r)
	}
	if !first.n.RemoveJoiner(selector) || first.n.RemoveJoiner(selector) {
		t.Error("the entry was not removed exactly once")
	}
	w.run(2 * time.Second)
	second.allow("any", otherCode, time.Hour)
	second.boot().becomes(roleRouter).allow("any", otherCode, time.Hour) // it takes over from itself
	second.Kill()
	w.within(commission.SessionTimeout+time.Second, "a dead commissioner's session ends", func() bool { return !line[0].knowsCommissioner() })
}

func TestCommissionerOutlivesItsLeader(t *testing.T) {
	w := newWorld(t, 6, air.Config{})
	line := w.line(2)
	line[1].allow("any", goodCode, time.Hour)
	line[0].boot()
	w.run(2 * time.Minute)
	first := w.joiner(goodCode, line[0])
	w.within(30*time.Second, "a join after the leader's restart", first.isIn)
	first.Kill()
	line[0].Kill()
	line[1].becomes(roleLeader)
	w.within(30*time.Second, "a join in the new partition", w.joiner(goodCode, line[1]).isIn)
}

func TestLeaderForgetsItsOwnCommissionerAtARestart(t *testing.T) {
	w := newWorld(t, 7, air.Config{})
	line := w.line(2)
	line[0].allow("any", goodCode, time.Hour)
	w.run(time.Minute)
	line[0].boot()
	w.within(20*time.Second, "joiners are no longer invited", func() bool { return !line[1].knowsCommissioner() })
}

func TestEnergyScan(t *testing.T) {
	w := newWorld(t, 8, air.Config{})
	line := w.line(3)
	w.Air.SetNoise(20, -55)
	w.parsed(line[1].n.AskForEnergy(1<<12 | 1<<20))
	if line[1].n.AskForPAN(1, dataset.AllChannels) == nil {
		t.Error("two questions at once")
	}
	w.within(30*time.Second, "the answers", func() bool { return !line[1].n.Commissioner().Survey.Running })
	answers := line[1].n.Commissioner().Survey.Answers
	if len(answers) != 3 || slices.ContainsFunc(answers, func(a joining.Answer) bool {
		return !slices.Equal(a.Channels, []int{12, 20}) || a.Energy[0] > -80 || a.Energy[1] != -55
	}) {
		t.Errorf("answers: %+v", answers)
	}
	w.within(2*time.Second, "the commissioner resigns", func() bool { return !line[0].knowsCommissioner() })
}

func TestPANQueryFindsAnotherNetwork(t *testing.T) {
	const foreignPAN = 0x4242
	w := newWorld(t, 10, air.Config{})
	line := w.line(2)
	sleeper := w.child(SleepyEndDevice, line[1])
	for channel, pan := range []mac.PANID{20: foreignPAN, 21: foreignPAN + 1} {
		if pan != 0 {
			foreign := w.add(RouterEligible, line[1])
			foreign.config.Seed = testDataset.WithChannel(uint8(channel)).WithPANID(pan).WithNetworkKey(mac.Key{byte(channel)})
			foreign.boot().becomes(roleLeader)
		}
	}
	for _, asker := range line {
		w.parsed(asker.n.AskForPAN(foreignPAN, dataset.AllChannels))
		w.within(30*time.Second, "the answers", func() bool { return !asker.n.Commissioner().Survey.Running })
		answers := asker.n.Commissioner().Survey.Answers
		if len(answers) != 1 || answers[0].From != asker.n.locator(line[1].n.rloc) || !slices.Equal(answers[0].Channels, []int{20}) {
			t.Errorf("answers: %+v", answers)
		}
		w.run(2 * time.Second)
	}
	if line[0].reaches(sleeper); sleeper.counter("thread_role_changes") != 1 {
		t.Errorf("the child has lost its parent: %v", sleeper.troubles())
	}
}

func TestCommissionerHasTheNetworkAnnounced(t *testing.T) {
	w := newWorld(t, 11, air.Config{})
	l := w.addBorderRouter()
	l.config.Seed = testDataset.WithChannel(20).WithActiveTimestamp(dataset.NewTimestamp(1<<40, 0, false))
	stray := w.add(RouterEligible).boot()
	l.boot().becomes(roleLeader)
	w.run(30 * time.Second) // both have ended their own rounds
	stray.near(l)
	if w.run(30 * time.Second); w.united() {
		t.Fatal("the two have met unasked")
	}
	request := commission.ChannelMask(1<<15).AppendU8(commission.TypeCount, 2).AppendU16(commission.TypePeriod, 1000)
	l.n.commissioning.node.Notify(l.n.rloc, commission.PathAnnounceBegin, request)
	w.within(10*time.Second, "one partition", w.united)
}

func TestEntriesAreBounded(t *testing.T) {
	w := newWorld(t, 9, air.Config{})
	l := w.leader()
	code, _ := joining.ParseCode(goodCode)
	for i := range 300 {
		selector, _ := joining.ParseSelector(fmt.Sprintf("%016x", i))
		if err := l.n.AddJoiner(selector, code, time.Minute); (err != nil) != (i >= 256) {
			t.Fatalf("entry %d: %v", i, err)
		}
	}
	w.run(2 * time.Minute)
	if r := l.n.Commissioner(); len(r.Joiners) > 0 || len(r.Events) != 256 || l.counter("commission_joiners_full") != 44 {
		t.Errorf("%d entries and %d events are left", len(r.Joiners), len(r.Events))
	}
}

// FuzzCommissioningCommands sends a command to a leader that is commissioning.
func FuzzCommissioningCommands(f *testing.F) {
	paths := []string{"c/lp", "c/la", "c/cs", "c/cg", "c/rx", "c/tx", "c/es", "c/er", "c/pc", "c/pq", "c/ab"}
	relay := commission.Relay{Joiner: netip.MustParseAddrPort("[fe80::1]:1000"), Datagram: []byte{22}, KEK: new(mac.Key)}
	for i := range paths {
		f.Add(uint8(i), []byte(append(commission.ChannelMask(1<<11).Append(commission.TypeCommissionerID, []byte("x")), relay.TLVs()...)))
	}
	f.Fuzz(func(t *testing.T, path uint8, payload []byte) {
		w := newWorld(t, 1, air.Config{})
		l := w.leader()
		l.allow("any", goodCode, time.Hour)
		session, _ := l.n.commissionerSession()
		payload = append([]byte{commission.TypeSessionID, 2, byte(session >> 8), byte(session)}, payload[:min(len(payload), 1000)]...)
		l.n.commissioning.node.Notify(l.n.rloc, paths[int(path)%len(paths)], payload)
		w.run(15 * time.Second)
		if l.n.role != roleLeader || len(l.n.ports.listeners) < 2 {
			t.Fatal("the node has suffered")
		}
	})
}
