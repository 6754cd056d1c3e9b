package e2e_test

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/testbed"
)

func (m *mesh) routerCounter(t *testing.T, name string) uint64 {
	t.Helper()
	status, err := m.router.Status(t.Context())
	must(t, err)
	return status.Counters[name]
}

func (m *mesh) awaitNoRadio(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		status, err := m.router.Status(t.Context())
		if err == nil && (status.State != "no-radio" || len(status.Faults) == 0) {
			err = fmt.Errorf("the state is %s, with the faults %q", status.State, status.Faults)
		}
		return err
	})
}

func TestDongleFaults(t *testing.T) {
	m := newMesh(t, 2, nil, sshTools...)
	if m == nil {
		return
	}
	m.start(t)
	session, dongle := m.openSession(t), m.router.Dongle
	for _, fault := range []struct {
		name  string
		begin func()
		// end is for a fault that lasts, and is called once `brd status` shows it.
		end func()
		// counter shows that brd has met the fault.
		counter string
	}{
		{"noise", func() { must(t, dongle.Noise(bytes.Repeat([]byte("~\x81\x06 not a frame}"), 100))) }, nil, "spinel_rx_malformed"},
		{"reset", func() { dongle.Reset(true) }, nil, "spinel_unasked_resets"},
		{"silent reset", func() { dongle.Reset(false) }, nil, "rcp_faults"},
		{"hang", func() { dongle.Hang(true) }, func() { dongle.Hang(false) }, "spinel_timeouts"},
		{"unplug", dongle.Unplug, func() { must(t, dongle.Plug()) }, "spinel_port_opened"},
	} {
		t.Log(fault.name)
		before := m.routerCounter(t, fault.counter)
		fault.begin()
		session.send(t, fault.name)
		if fault.end != nil {
			m.awaitNoRadio(t)
			fault.end()
		}
		session.expect(t, fault.name)
		// This also fails if the daemon has ended, as nothing starts it again.
		eventually(t, func() error {
			if m.routerCounter(t, fault.counter) == before {
				return fmt.Errorf("%s did not raise %s", fault.name, fault.counter)
			}
			return nil
		})
	}
}

func TestKilledDaemons(t *testing.T) {
	m := newMesh(t, 2, nil, sshTools...)
	if m == nil {
		return
	}
	m.start(t)
	session := m.openSession(t)
	far, address := m.farthest()
	for _, host := range []*testbed.Host{m.router, far, m.nodes[0], m.router} {
		t.Log("killing", host.Name)
		host.Kill()
		session.send(t, host.Name)
		must(t, host.Start())
		if now := m.reach(t, far); now != address {
			t.Fatalf("the node has moved from %s to %s", address, now)
		}
		session.expect(t, host.Name)
	}
	must(t, checkFrameCounters(m.frames(t), len(m.Hosts())))
}

// A copy of the state that is put back by hand holds an old counter, which shows that the check can fail.
func TestFrameCounterCheckNoticesOldState(t *testing.T) {
	m := newMesh(t, 1, nil)
	if m == nil {
		return
	}
	m.start(t)
	must(t, m.router.Stop())
	saved := t.TempDir()
	must(t, os.CopyFS(saved, os.DirFS(m.router.StateDir)))
	must(t, m.router.Start())
	m.reach(t, m.nodes[0])
	must(t, m.router.Stop())
	must(t, checkFrameCounters(m.frames(t), len(m.Hosts())))

	must(t, os.RemoveAll(m.router.StateDir))
	must(t, os.Rename(saved, m.router.StateDir))
	must(t, m.router.Start())
	eventually(t, func() error {
		if err := checkFrameCounters(m.frames(t), len(m.Hosts())); err == nil || !strings.Contains(err.Error(), "repeats") {
			return fmt.Errorf("the check gave %v", err) //nolint:errorlint // it may be nil
		}
		return nil
	})
}
