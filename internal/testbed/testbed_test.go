package testbed_test

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/pcap"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

func TestMain(m *testing.M) { bedtest.Main(m) }

// Tests of recovery are worth nothing unless each fault does cut the mesh off.
func TestEveryFaultBitesAndEnds(t *testing.T) {
	bed := bedtest.New(t, air.Config{})
	if bed == nil {
		return
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	router, err := bed.AddRouter("router", testbed.Settings{"prefix": "fd00:7::/64"})
	must(err)
	node, err := bed.AddNode("node", nil)
	must(err)
	bed.Line(router, node)
	must(router.Start())
	must(node.Start())
	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Minute)
	defer cancel()
	address, err := bed.Reach(ctx, node)
	must(err)

	for _, fault := range []struct {
		name       string
		begin, end func()
	}{
		{"kill", router.Kill, func() { must(router.Start()) }},
		{"stop", func() { must(router.Stop()) }, func() { must(router.Start()) }},
		{"unplug", router.Dongle.Unplug, func() { must(router.Dongle.Plug()) }},
		{"hang", func() { router.Dongle.Hang(true) }, func() { router.Dongle.Hang(false) }},
		{"cut", func() { bed.Cut(router, node) }, func() { bed.Line(router, node) }},
	} {
		fault.begin()
		brief, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
		if _, err := testbed.Ping(brief, bed.LANHost, address, 8); err == nil {
			t.Errorf("%s: the node still answers", fault.name)
		}
		cancel()
		fault.end()
		ended := time.Now()
		_, err = bed.Reach(ctx, node)
		must(err)
		t.Logf("%s: back after %v", fault.name, time.Since(ended))
	}

	must(router.Dongle.Noise([]byte("not Spinel")))
	router.Dongle.Reset(true)
	_, err = bed.Reach(ctx, node)
	must(err)
	nstest.Eventually(t, time.Minute, func() error {
		file, err := os.ReadFile(bed.CapturePath)
		must(err)
		records, err := pcap.Parse(file)
		if totals := bed.Totals(); err != nil || len(records) != totals.Frames+totals.Acks {
			return fmt.Errorf("the capture has %d records (%w) of %+v", len(records), err, totals)
		}
		return nil
	})
}
