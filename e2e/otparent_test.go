package e2e_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/mac"
)

// star is a network that brd has formed, with one OpenThread device of each kind around it.
type star struct {
	*otMesh
	brd                     *peers.Linux
	router, minimal, sleepy *peers.OpenThread
	// timed says that the radio can serve CSL children.
	timed bool
}

func TestPeersOfThreadAroundBrd(t *testing.T) {
	t.Parallel()
	for _, firmware := range []string{"ot-rcp", "ot-rcp-plain"} {
		t.Run(firmware, func(t *testing.T) {
			m := newOTMesh(t)
			if m == nil {
				return
			}
			s := &star{otMesh: m, timed: firmware == "ot-rcp"}
			s.brd = m.RouterOn(firmware, testbed.Settings{"protocol": "thread", "thread": nil, "prefix": meshPrefix.String()})
			must(t, s.brd.Start())
			awaitRole(t, s.brd, "leader")
			var err error
			m.dataset, err = dataset.ParseHex(run(t, s.brd, "dataset", "export"))
			must(t, err)
			const unguarded = "keysequence guardtime 0"
			s.minimal, s.sleepy = m.device(t, minimalMode, s.brd, unguarded), m.device(t, sleepyMode, s.brd, unguarded)
			s.router = m.router(t, s.brd, unguarded)
			s.reachAll(t)

			t.Run("wrong key", s.checkWrongKey)
			t.Run("supervision", s.checkSupervision)
			t.Run("silent child", s.checkSilentChild)
			t.Run("CSL", s.checkCSL)
			t.Run("kill", s.checkKills)
			t.Run("rotation by OpenThread", s.checkRotationByOpenThread)
			t.Run("rotation by brd", s.checkRotationByBrd)
			t.Run("frame counters", s.checkCounters)
		})
	}
}

func (s *star) all() []*peers.OpenThread { return []*peers.OpenThread{s.router, s.minimal, s.sleepy} }

func (s *star) reachAll(t *testing.T) {
	t.Helper()
	s.reach(t, s.sleepy, s.minimal, s.router)
}

func (s *star) checkWrongKey(t *testing.T) {
	stranger := s.device(t, minimalMode, s.brd, "dataset set active "+s.dataset.WithNetworkKey(mac.Key{1}).Hex())
	defer stranger.Kill()
	awaitCount(t, s.brd, "mle_rx_bad_mic", 2)
	must(t, stranger.Shows("state", "detached"))
	if children := statusOf(t, s.brd).Thread.Children; children != 2 {
		t.Errorf("brd has %d children", children)
	}
}

func (s *star) checkSupervision(t *testing.T) {
	child := s.device(t, sleepyMode, s.brd, "childsupervision interval 1", "childsupervision checktimeout 8", "childtimeout 10")
	defer child.Kill()
	s.reach(t, child)
	must(t, child.Do("childsupervision failcounter reset"))
	awaitCount(t, s.brd, "thread_supervision_frames", counterOf(t, s.brd, "thread_supervision_frames")+10)
	must(t, child.Shows("childsupervision failcounter", `^0$`))
}

func (s *star) checkSilentChild(t *testing.T) {
	staysAttached(t, s.sleepy)
	silent := s.device(t, sleepyMode, s.brd, "childtimeout 20")
	s.reach(t, silent)
	address, rloc := awaitAddress(t, silent), "0x"+ask(t, silent, "rloc16")
	silent.Kill()
	_, _ = s.LANHost.Output("ping", "-6", "-q", "-c", "100", "-i", "0.01", "-W", "1", "-s", "1232", address.String()) // none is answered
	awaitCount(t, s.brd, "thread_sleepy_queue_full", 0)

	s.reach(t, s.sleepy)
	if nodes := listNodes(t, s.brd.Host, "nodes"); nodes[rloc].Queued == 0 {
		t.Errorf("the other child has answered only after the silent one's queue was gone: %+v", nodes)
	}
	awaitStatus(t, s.brd, "only its two living children", func(n api.Network) bool { return n.Thread.Children == 2 })
	awaitPing(t, s.LANHost, address, "Destination unreachable")
}

func (s *star) checkCSL(t *testing.T) {
	child := s.device(t, sleepyMode, s.brd)
	t.Cleanup(child.Kill)
	s.reach(t, child)
	staysAttached(t, child)
	must(t, child.Do("csl period 200000"))
	if !s.timed {
		// The child goes by its parent's version. If it turned CSL on, it would hardly poll any more.
		must(t, child.Shows("parent", `^Version: 2$`))
		s.reach(t, child)
		return
	}
	awaitShown(t, s.router, "meshdiag childtable "+statusOf(t, s.brd).Thread.RLOC16, `csl - sync:yes period:1250 `)
	must(t, child.Do("pollperiod 200000"))
	address := awaitAddress(t, child)
	for _, fault := range []func(){func() {}, s.brd.Reset} {
		fault()
		s.reach(t, s.minimal)
		eventually(t, func() error {
			must(t, child.Do("counters mac reset"))
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
			defer cancel()
			_, err := testbed.Ping(ctx, s.LANHost, address, 16)
			return errors.Join(err, child.Shows("counters mac", `TxDataPoll: 0$`))
		})
		s.reach(t, child) // for further fragments, it may poll
	}
}

func (s *star) checkKills(t *testing.T) {
	staysAttached(t, s.all()...)
	for range 3 {
		s.brd.Kill()
		start := time.Now()
		must(t, s.brd.Start())
		s.reachAll(t)
		t.Log("all answer after", time.Since(start))
	}
}

func (s *star) awaitKeySequence(t *testing.T, sequence uint32) {
	t.Helper()
	awaitStatus(t, s.brd, fmt.Sprint("key sequence ", sequence), func(n api.Network) bool { return n.Thread.KeySequence == sequence })
	s.reachAll(t)
	for _, node := range s.all() {
		awaitShown(t, node, "keysequence counter", fmt.Sprintf("^%d$", sequence))
	}
	s.reachAll(t)
}

func (s *star) checkRotationByOpenThread(t *testing.T) {
	staysAttached(t, s.all()...)
	must(t, s.router.Do("keysequence counter 1"))
	s.awaitKeySequence(t, 1)
}

// The rotation timer takes an hour or more, so this wears the stored frame counter out instead.
func (s *star) checkRotationByBrd(t *testing.T) {
	const record, worn = "thread-mle-counter", 0xf0000000
	staysAttached(t, s.all()...)
	sequence := statusOf(t, s.brd).Thread.KeySequence
	must(t, s.brd.Stop())
	dir, err := store.Open(s.brd.StateDir)
	must(t, err)
	file, err := dir.Network("mesh", new(sync.Mutex), new(stats.Set), slog.New(slog.DiscardHandler))
	must(t, err)
	var stored map[string]map[string]uint32
	_, err = file.Load(record, &stored)
	must(t, err)
	for key := range stored["unused_frame_counters"] {
		stored["unused_frame_counters"][key] = worn
	}
	file.Save(record, stored, nil)
	must(t, errors.Join(file.Close(), dir.Close(), s.brd.Start()))
	s.awaitKeySequence(t, sequence+1)
}

func (s *star) checkCounters(t *testing.T) {
	var frames, messages []counterUse
	for _, sent := range s.Sent(s.brd) {
		var frame mac.Frame
		must(t, frame.Parse(sent))
		if frame.Security.KeyIDMode == 1 {
			frames = append(frames, counterUse{key: fmt.Sprint(frame.Security.KeyIndex), counter: uint64(frame.Security.Counter), content: string(sent)})
		}
	}
	rows, err := s.capture(t).Fields("mle && wpan.security == 0 && wpan.src64 == "+statusOf(t, s.brd).LinkAddress,
		"wpan.aux_sec.key_source", "wpan.aux_sec.frame_counter", "udp.payload", "ipv6.dst")
	must(t, err)
	for _, row := range rows {
		counter, err := strconv.ParseUint(row[1], 10, 32)
		must(t, err)
		// A message for a sleepy child waits, sealed, while later ones go to others.
		messages = append(messages, counterUse{key: row[0], counter: counter, content: row[2], queue: row[3]})
	}
	const keys = 3 // the first, and one from each rotation
	must(t, errors.Join(checkRising(frames, keys), checkRising(messages, keys)))
}

// counterUse is a secured frame or MLE message.
type counterUse struct {
	key, queue, content string
	counter             uint64
}

// checkRising returns an error if, under one key, a counter secures two contents or falls within a queue.
func checkRising(uses []counterUse, keys int) error {
	contents, highest := map[string]map[uint64]string{}, map[[2]string]uint64{}
	for _, use := range uses {
		if contents[use.key] == nil {
			contents[use.key] = map[uint64]string{}
		}
		queue := [2]string{use.key, use.queue}
		switch earlier, used := contents[use.key][use.counter]; {
		case earlier == use.content: // a retransmission
		case used:
			return fmt.Errorf("under key %s, counter %d secures both %x and %x", use.key, use.counter, earlier, use.content)
		case use.counter < highest[queue]:
			return fmt.Errorf("under key %s, counter %d follows %d", use.key, use.counter, highest[queue])
		default:
			contents[use.key][use.counter], highest[queue] = use.content, use.counter
		}
	}
	if len(contents) != keys {
		return fmt.Errorf("%d keys were used, not %d", len(contents), keys)
	}
	return nil
}
