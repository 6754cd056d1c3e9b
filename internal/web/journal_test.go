package web

import (
	"encoding/hex"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
)

func expectEvents(t *testing.T, events []event, want ...string) {
	t.Helper()
	var got []string
	for _, e := range events {
		got = append(got, fmt.Sprintf("%s %s: %s %v ×%d", e.Level, e.Network, e.Message, e.Details, e.Count))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the events are\n%q, want\n%q", got, want)
	}
}

func newJournal() (*Journal, *slog.Logger) {
	j := new(Journal)
	return j, j.Tee(slog.New(slog.DiscardHandler))
}

func TestJournalFollowsTheLog(t *testing.T) {
	t.Parallel()
	j, log := newJournal()
	log.Info("started")
	log.Debug("a frame")
	log.With("network", "shed").Error("failed")
	for range 3 {
		log.With("network", "home").Warn("refused", "from", 7)
	}
	expectEvents(t, j.list([]string{"home"}), "warn home: refused map[from:7] ×3", "info : started map[] ×1")
}

func TestJournalOutlastsAFlood(t *testing.T) {
	t.Parallel()
	j, log := newJournal()
	log.Error("the radio failed")
	for port := range 1000 {
		log.Warn("refused", "port", port, "cause", strings.Repeat("x", 2*maxDetailLength))
	}
	events := j.list(nil)
	if len(events) != maxAlike+1 || events[maxAlike].Message != "the radio failed" || events[0].Details["port"] != "999" ||
		len(events[0].Details["cause"]) != maxDetailLength {
		t.Errorf("%d events, from %+v to %+v", len(events), events[0], events[len(events)-1])
	}
	for i := range 2 * maxEvents {
		log.Info(fmt.Sprint(i))
	}
	if count := len(j.list(nil)); count != maxEvents {
		t.Errorf("%d events", count)
	}
}

func TestJournalHidesWhatTheLogHides(t *testing.T) {
	t.Parallel()
	j, log := newJournal()
	d := dataset.Random(rand.New(rand.NewPCG(1, 2))).WithNetworkName("cellar")
	code, _ := joining.ParseCode("J01NME")
	key := d.Value(dataset.NetworkKey)
	log.Info("formed", "dataset", d, "key", mac.Key(key), "code", code)
	shown := fmt.Sprint(j.list(nil)[0].Details)
	if !strings.Contains(shown, "cellar") {
		t.Errorf("the dataset is missing: %s", shown)
	}
	for _, secret := range []string{"J01NME", hex.EncodeToString(key), strings.Trim(fmt.Sprintf("%d", key), "[]"), hex.EncodeToString(d.Value(dataset.PSKc))} {
		if strings.Contains(shown, secret) {
			t.Errorf("%s has %s", shown, secret)
		}
	}
}

func TestNodesThatComeAndGoAreEvents(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	const events = "/brd/v1/events"
	r.nodes = append(r.nodes, mesh.Node{ID: "self", Self: true}, mesh.Node{ID: "fd00::ff:fe00:800", RLOC16: "0x0800", Via: pump.ID})
	get[[]event](r, events)
	r.nodes = nil
	for i := range maxNamed + 1 {
		r.nodes = append(r.nodes, mesh.Node{ID: fmt.Sprint("fd00::", i+1), Via: pump.ID})
	}
	expectEvents(t, get[[]event](r, events),
		"info home: nodes have appeared map[count:6] ×1",
		"info home: a node is gone map[id:12:34:56:78:9a:bc:de:f0 name:pump.local] ×1",
		"info home: a node has appeared map[id:12:34:56:78:9a:bc:de:f0 name:pump.local] ×1")
}
