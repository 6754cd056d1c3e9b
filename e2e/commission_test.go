package e2e_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/dtls"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

const joiningCode, wrongJoiningCode = "J01NME", "WR0NGC0DE"

func withCode(code string) testbed.Settings {
	return testbed.Settings{"protocol": "thread", "thread": testbed.Settings{"joining_code": code}}
}

func awaitHost(t *testing.T, host *testbed.Host, holds func(api.Network) bool) (status api.Network) {
	t.Helper()
	eventually(t, func() (err error) {
		if status, err = host.Status(t.Context()); err == nil && !holds(status) {
			err = fmt.Errorf("%s is %s, with the border agent %+v and the joiner %+v", host.Name, status.State, status.BorderAgent, status.Joining)
		}
		return err
	})
	return status
}

func agentIs(state string) func(api.Network) bool {
	return func(s api.Network) bool { return s.BorderAgent != nil && s.BorderAgent.State == state }
}

func isJoining(s api.Network) bool { return s.Joining != nil }

// prints runs a command of brd's, and demands its outcome and some texts in its output.
func prints(t *testing.T, host *testbed.Host, succeeds bool, command string, wanted ...string) string {
	t.Helper()
	output, err := host.Command(strings.Fields(command)...).CombinedOutput()
	if (err == nil) != succeeds {
		t.Fatalf("brd %s: %v: %s", command, err, output)
	}
	for _, text := range wanted {
		if !bytes.Contains(output, []byte(text)) {
			t.Errorf("brd %s does not print %q:\n%s", command, text, output)
		}
	}
	return string(output)
}

func startThreadRouter(t *testing.T, bed *testbed.Bed) *testbed.Host {
	t.Helper()
	router, err := bed.AddRouter("router", testbed.Settings{"protocol": "thread", "prefix": meshPrefix.String()})
	must(t, err)
	must(t, router.Start())
	awaitHost(t, router, agentIs("listening"))
	return router
}

func startJoiner(t *testing.T, bed *testbed.Bed, name, code string, near *testbed.Host) (node *testbed.Host, eui64 string) {
	t.Helper()
	node, err := bed.AddNode(name, withCode(code))
	must(t, err)
	bed.Line(near, node)
	must(t, node.Start())
	return node, awaitHost(t, node, isJoining).Joining.EUI64
}

func checkLogsKeepSecrets(t *testing.T, bed *testbed.Bed) {
	for _, host := range bed.Hosts() {
		for _, secret := range []string{joiningCode, wrongJoiningCode, bed.Key, hex.EncodeToString(bed.Dataset.Value(dataset.PSKc))} {
			if strings.Contains(host.Log(), secret) {
				t.Errorf("the log of %s has %s", host.Name, secret)
			}
		}
	}
}

func TestCommissionCommand(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, "ping")
	if bed == nil {
		return
	}
	router := startThreadRouter(t, bed)
	prints(t, router, false, "commission add any JO1NME", "character 2 of the code is 'O'")
	prints(t, router, false, "commission add any J01N", "length of 4")
	prints(t, router, false, "commission remove any", "no entry")
	prints(t, router, false, "commission add 0xabc/12 J01NME --timeout 1s --wait", "may join", "no device has joined in time")

	good, goodEUI := startJoiner(t, bed, "good", joiningCode, router)
	bad, badEUI := startJoiner(t, bed, "bad", wrongJoiningCode, router)
	prints(t, good, true, "status", "unconfigured", goodEUI)
	prints(t, router, true, "commission add "+badEUI+" "+joiningCode)
	prints(t, router, true, "commission add --wait v=1&&eui="+strings.ReplaceAll(goodEUI, ":", "")+"&&cc="+joiningCode,
		"is trying its code", "has joined: brd")
	awaitEcho(t, bed.LANHost, awaitAddress(t, good), 56)

	awaitHost(t, bad, func(s api.Network) bool { return strings.Contains(s.Joining.Cause, "another code") })
	if list := prints(t, router, true, "commission list", "active", badEUI, "was refused"); strings.Contains(list, joiningCode) {
		t.Errorf("the list shows the code:\n%s", list)
	}
	prints(t, router, true, "commission remove "+badEUI)
	checkLogsKeepSecrets(t, bed)
}

// connectIPv4 gives a host's interface an address.
func connectIPv4(t *testing.T, host *netns.Namespace, name, prefix string) {
	t.Helper()
	link, err := host.Netlink().LinkByName(name)
	must(t, err)
	address, err := netlink.ParseAddr(prefix)
	must(t, err)
	must(t, host.Netlink().AddrAdd(link, address))
}

func agentAddress(t *testing.T, router *testbed.Host) (agent netip.AddrPort) {
	t.Helper()
	port := awaitHost(t, router, agentIs("listening")).BorderAgent.Port
	eventually(t, func() error {
		listing, err := router.Net.Output("ip", "-6", "-o", "addr", "show", "dev", testbed.LANInterface, "scope", "link", "-tentative")
		address, parseErr := netip.ParseAddr(regexp.MustCompile(`fe80:[0-9a-f:]+`).FindString(listing))
		agent = netip.AddrPortFrom(address.WithZone(testbed.LANInterface), port)
		return errors.Join(err, parseErr)
	})
	return agent
}

func TestExternalCommissioner(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, "ip", "ping")
	if bed == nil {
		return
	}
	key, err := dataset.DerivePSKc("open-sesame", bed.Dataset.NetworkName(), bed.Dataset.ExtPANID())
	must(t, err)
	bed.Dataset = bed.Dataset.WithPSKc(key)
	router := startThreadRouter(t, bed)
	pskc, err := hex.DecodeString(strings.TrimSpace(prints(t, router, true, "dataset pskc open-sesame")))
	must(t, err)
	address := agentAddress(t, router)
	var agent netip.Addr // the zero Addr stands for it
	leader := netip.AddrFrom16([16]byte(append(bed.Dataset.MeshLocalPrefix().Addr().AsSlice()[:8], 0, 0, 0, 0xff, 0xfe, 0, 0xfc, 0)))

	eventually(t, func() error {
		if _, err := dialAgent(t, bed.LANHost, address, []byte("another key")); !errors.Is(err, dtls.ErrWrongPassword) {
			return errors.Join(errors.New("a wrong key was not refused"), err)
		}
		return nil
	})
	c, err := dialAgent(t, bed.LANHost, address, pskc)
	must(t, err)
	awaitHost(t, router, agentIs("connected"))
	if got := c.ask(t, agent, "c/ag"); !bytes.Equal(got, bed.Dataset.Bytes()) {
		t.Fatalf("the active dataset is %x", got)
	}
	renamed := dataset.Dataset{}.WithNetworkName("renamed").WithActiveTimestamp(dataset.NewTimestamp(1<<40, 0, false))
	c.expect(t, copReject, agent, "c/as", renamed.Bytes()) // not before a petition

	session := copTLV(copSession, copValue(c.expect(t, copAccept, agent, "c/cp", copTLV(copName, []byte("phone")...)), copSession)...)
	c.expect(t, copAccept, agent, "c/ca", copTLV(copState, copAccept), session)
	awaitHost(t, router, agentIs("active"))
	prints(t, router, false, "commission add any "+joiningCode, `another commissioner, "phone"`)

	// A second one, over IPv4 and to the router's second address, may read but not take over.
	connectIPv4(t, bed.LANHost, testbed.LANInterface, "192.0.2.9/24")
	connectIPv4(t, router.Net, testbed.LANInterface, "192.0.2.1/24")
	connectIPv4(t, router.Net, testbed.LANInterface, "192.0.2.2/24")
	rival, err := dialAgent(t, bed.LANHost, netip.AddrPortFrom(netip.MustParseAddr("192.0.2.2"), address.Port()), pskc)
	must(t, err)
	rival.expect(t, copReject, agent, "c/cp", copTLV(copName, []byte("tablet")...))

	c.expect(t, copAccept, leader, "c/as", session, renamed.Bytes())
	if got := rival.ask(t, agent, "c/ag", copTLV(copGet, byte(dataset.NetworkName))); !bytes.Equal(got, renamed.Only(dataset.NetworkName).Bytes()) {
		t.Errorf("the name is %q", got)
	}
	planned := dataset.Dataset{}.WithChannel(26).WithActiveTimestamp(dataset.NewTimestamp(1<<41, 0, false)).
		WithPendingTimestamp(dataset.NewTimestamp(1, 0, false)).WithDelay(time.Hour)
	c.expect(t, copAccept, agent, "c/ps", session, planned.Bytes())
	if pending, err := dataset.Parse(c.ask(t, agent, "c/pg")); err != nil || pending.Channel() != 26 || pending.Delay() == 0 {
		t.Errorf("the pending dataset is %v, %v", pending, err)
	}

	c.Loop.Do(func() { c.admit(joiningCode) })
	c.expect(t, copAccept, leader, "c/cs", session, copTLV(copSteering, 0xff))
	if got := c.ask(t, agent, "c/cg", copTLV(copGet, copSteering)); !bytes.Equal(got, copTLV(copSteering, 0xff)) {
		t.Errorf("the steering data is %x", got)
	}
	node, _ := startJoiner(t, bed, "node", joiningCode, router)
	eventually(t, func() error {
		c.expect(t, copAccept, agent, "c/ca", copTLV(copState, copAccept), session)
		_, err := node.Address(t.Context())
		return err
	})
	prints(t, node, true, "dataset", "renamed")
	awaitEcho(t, bed.LANHost, awaitAddress(t, node), 56)

	c.expect(t, copReject, agent, "c/ca", copTLV(copState, copReject), session)
	awaitHost(t, router, agentIs("connected"))
	prints(t, router, true, "commission add any "+joiningCode)
	must(t, router.Stop())
	select {
	case cause := <-c.news:
		if !errors.Is(cause, dtls.ErrClosed) {
			t.Errorf("the connection ended with %v", cause)
		}
	case <-time.After(patience):
		t.Error("the daemon did not close the connection")
	}
	checkLogsKeepSecrets(t, bed)
}

func TestBorderAgentServesOnlyTheLAN(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, "bash")
	if bed == nil {
		return
	}
	router := startThreadRouter(t, bed)
	outside, err := netns.New()
	must(t, err)
	defer outside.Close()
	must(t, netns.Connect(outside, "wan0", router.Net, "wan0"))
	connectIPv4(t, outside, "wan0", "198.51.100.2/24")
	connectIPv4(t, router.Net, "wan0", "198.51.100.1/24")
	status := awaitHost(t, router, func(s api.Network) bool {
		_, _ = outside.Output("bash", "-c", fmt.Sprint("echo >/dev/udp/198.51.100.1/", s.BorderAgent.Port))
		return s.Counters["border_agent_rx_not_from_lan"] > 0
	})
	if n := status.Counters["dtls_rx_malformed"]; n > 0 {
		t.Errorf("%d datagrams reached DTLS", n)
	}
}
