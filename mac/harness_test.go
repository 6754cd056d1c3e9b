package mac

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	testPAN   = 0xabcd
	frameTime = 5 * time.Millisecond
)

// failer is a testing.T or a rapid.T.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// rig is a MAC between a scripted radio and a handler that takes notes.
type rig struct {
	*MAC
	t     failer
	env   mesh.Env
	radio *scriptedRadio
	logs  strings.Builder

	received    []string
	reports     []report
	undelivered []string
	onFailure   func(original []byte)
}

type report struct {
	dst      Addr
	attempts int
	acked    bool
}

func testConfig(key *Key) Config { return Config{Channel: 26, PAN: testPAN, Ext: ext(1), Key: key} }

// newRig returns a MAC whose radio is up, and whose frame counters are reserved.
func newRig(t failer, key *Key) *rig {
	l := loop.NewVirtual(1)
	r := startRig(t, l, mesh.Disk{}.Open(l), testConfig(key))
	l.Advance(time.Second)
	return r
}

func startRig(t failer, l *loop.Loop, store mesh.Store, config Config) *rig {
	r := &rig{t: t, radio: &scriptedRadio{t: t, loop: l}}
	r.radio.done = l.NewTimer(r.radio.finish)
	r.env = mesh.Env{Loop: l, Store: store, Stats: new(stats.Set), Log: slog.New(slog.NewTextHandler(&r.logs, nil))}
	var err error
	if r.MAC, err = New(r.env, r.radio, config); err != nil {
		t.Fatalf("%v", err)
	}
	r.SetHandler(r)
	r.radio.handler.RadioChanged(true)
	return r
}

func (r *rig) Received(f *Frame, _ RxInfo) { r.received = append(r.received, string(f.Payload)) }
func (r *rig) RadioChanged(bool)           {}

func (r *rig) Transmitted(dst Addr, attempts int, acked bool) {
	r.reports = append(r.reports, report{dst, attempts, acked})
}

func (r *rig) Undelivered(_ Addr, original []byte) {
	if r.onFailure != nil {
		r.onFailure(original)
	}
	r.undelivered = append(r.undelivered, string(original))
}

// send queues a packet with one frame for each word of text.
func (r *rig) send(dst Addr, class Class, flow uint32, text string) bool {
	p := r.NewPacket(dst, class, flow)
	for word := range strings.FieldsSeq(text) {
		p.AddFrame([]byte(word[:1]), []byte(word[1:]))
	}
	p.Keep([]byte(text))
	return r.Send(p)
}

func (r *rig) wantOnAir(want string) {
	r.t.Helper()
	var words []string
	for _, f := range r.radio.sent {
		words = append(words, string(f.Payload))
	}
	if got := strings.Join(words, " "); got != want {
		r.t.Fatalf("on the air: %q, want %q", got, want)
	}
}

func (r *rig) wantCount(name string, want int) {
	r.t.Helper()
	if got, exists := r.env.Stats.Values()[name]; !exists || got != uint64(want) {
		r.t.Fatalf("%s = %d, want %d; all: %v", name, got, want, r.env.Stats.Values())
	}
}

type sentFrame struct {
	Frame
	at     time.Duration
	status TxStatus
}

// scriptedRadio ends each transmission as answer says, and with TxOK if there is none.
type scriptedRadio struct {
	Radio
	t       failer
	loop    *loop.Loop
	handler RadioHandler
	config  RadioConfig
	done    *loop.Timer
	answer  func(*Frame) TxStatus
	sent    []sentFrame
}

func (r *scriptedRadio) SetHandler(h RadioHandler) { r.handler = h }
func (r *scriptedRadio) Configure(c RadioConfig)   { r.config = c }

func (r *scriptedRadio) Transmit(tx Transmission) {
	f := sentFrame{at: r.loop.Now()}
	if err := f.Parse(bytes.Clone(tx.Frame)); err != nil || r.done.Running() || tx.Retries != 0 {
		r.t.Fatalf("transmission %+v: error %v, radio busy %v", tx, err, r.done.Running())
	}
	r.sent = append(r.sent, f)
	r.done.Reset(frameTime)
}

func (r *scriptedRadio) finish() {
	f := &r.sent[len(r.sent)-1]
	if r.answer != nil {
		f.status = r.answer(&f.Frame)
	}
	r.handler.TransmitDone(TxResult{Status: f.status})
}

// script answers the next transmissions, and all later ones with TxOK.
func (r *scriptedRadio) script(statuses ...TxStatus) {
	r.answer = func(*Frame) (status TxStatus) {
		if len(statuses) > 0 {
			status, statuses = statuses[0], statuses[1:]
		}
		return status
	}
}

var (
	alice     = ext(2).Addr()
	bob       = ext(3).Addr()
	broadcast = BroadcastAddr.Addr()
)

func eachSecurity(t *testing.T, test func(*testing.T, *Key)) {
	t.Run("open", func(t *testing.T) { test(t, nil) })
	t.Run("secured", func(t *testing.T) { test(t, &annexKey) })
}
