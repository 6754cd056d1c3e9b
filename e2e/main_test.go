// Package e2e_test tests the brd binary as its users meet it. README.md tells how to run it.
package e2e_test

import (
	"context"
	"flag"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

// patience bounds every wait. It is for a busy machine, and no test asserts a shorter time.
const patience = 2 * time.Minute

func TestMain(m *testing.M) {
	// The tests mostly wait for timers, so the number of cores is a poor default.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	bedtest.Main(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually is for checks that start a program, which would otherwise keep a core busy.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	nstest.Eventually(t, patience, func() error {
		err := check()
		if err != nil {
			time.Sleep(250 * time.Millisecond)
		}
		return err
	})
}

type addressed interface {
	Address(context.Context) (netip.Addr, error)
}

func awaitAddress(t *testing.T, node addressed) (address netip.Addr) {
	t.Helper()
	eventually(t, func() (err error) {
		address, err = node.Address(t.Context())
		return err
	})
	return address
}

// awaitPing repeats one ping until it prints the text wanted. Radios lose packets, so a single one
// proves nothing by failing.
func awaitPing(t *testing.T, from *netns.Namespace, to netip.Addr, wanted string, flags ...string) {
	t.Helper()
	args := append(append([]string{"-6", "-n", "-c", "1", "-W", "3"}, flags...), to.String())
	eventually(t, func() error {
		output, err := from.Output("env", append([]string{"LC_ALL=C", "ping"}, args...)...)
		if strings.Contains(output, wanted) && !strings.Contains(output, "wrong data") {
			return nil
		}
		return fmt.Errorf("ping %s did not print %q: %s%v", strings.Join(args, " "), wanted, output, err) //nolint:errorlint // it may be nil
	})
}

// awaitEcho waits for a whole reply to a ping with size bytes of data.
func awaitEcho(t *testing.T, from *netns.Namespace, to netip.Addr, size int) {
	t.Helper()
	const echoHeader = 8
	awaitPing(t, from, to, fmt.Sprintf("\n%d bytes from %s:", echoHeader+size, to), "-s", fmt.Sprint(size))
}
