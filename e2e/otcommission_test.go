package e2e_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/mac"
)

// newcomer starts OpenThread without a dataset.
func (m *otMesh) newcomer(t *testing.T, near peers.Station, commands ...string) *peers.OpenThread {
	t.Helper()
	node := m.OpenThread("ot-cli-ftd")
	m.Line(node, near)
	must(t, node.Do(append(commands, "ifconfig up")...))
	return node
}

// awaitVerdict waits until a device's first attempt to join has ended, and demands how.
func awaitVerdict(t *testing.T, node *peers.OpenThread, verdict string) {
	t.Helper()
	eventually(t, func() error {
		if !strings.Contains(node.Log(), "Join success") && !strings.Contains(node.Log(), "Join failed") {
			return errors.New("the joiner has not finished")
		}
		return nil
	})
	if !strings.Contains(node.Log(), verdict) {
		t.Fatalf("OpenThread %d does not say %q:\n%s", node.Number, verdict, node.Log())
	}
}

func (m *otMesh) joins(t *testing.T, nodes ...*peers.OpenThread) {
	t.Helper()
	for _, node := range nodes {
		must(t, node.Do("joiner start "+joiningCode))
	}
	for _, node := range nodes {
		awaitVerdict(t, node, "Join success")
		must(t, node.Shows("networkkey", hex.EncodeToString(m.dataset.Value(dataset.NetworkKey))))
	}
}

func (m *otMesh) brdJoins(t *testing.T, near peers.Station, allow func(eui64 string)) {
	t.Helper()
	node := m.Node(withCode(joiningCode))
	m.Line(node, near)
	must(t, node.Start())
	allow(plain(awaitHost(t, node.Host, isJoining).Joining.EUI64))
	awaitRole(t, node, "child", "router")
	if got, err := dataset.ParseHex(run(t, node, "dataset", "export")); err != nil || !got.Equal(m.dataset) {
		t.Errorf("brd has the dataset %v, %v", got, err)
	}
}

// checkJoiningFrames has tshark read what was sent to and by joiners. It cannot know the KEKs.
func (m *otMesh) checkJoiningFrames(t *testing.T) {
	t.Helper()
	m.awaitFrame(t, `mle.cmd == 17 && thread_meshcop.tlv.steering_data`)
	m.awaitFrame(t, `udp.port == 1000 && dtls.handshake.type == 2 && dtls.handshake.ciphersuite == 0xc0ff`)
	m.awaitFrame(t, `wpan.aux_sec.key_id_mode == 0`)
	faulty, err := m.capture(t).Fields(`(_ws.malformed || udp.checksum.status == "Bad") && !(wpan.aux_sec.key_id_mode == 0)`, "frame.number", "frame.protocols")
	if err != nil || len(faulty) > 0 {
		t.Errorf("faulty frames: %v, %v", faulty, err)
	}
}

func TestPeersOfThreadCommissionedByBrd(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	leader := m.leader(t)
	brd := m.borderRouter(t, leader)
	awaitRole(t, brd, "child", "router")
	named, discerned := m.newcomer(t, brd), m.newcomer(t, leader, "joiner discerner 0xabc/12")
	wrong, uninvited := m.newcomer(t, leader), m.newcomer(t, leader)
	for _, who := range []string{ask(t, named, "eui64"), "0xabc/12", ask(t, wrong, "eui64")} {
		run(t, brd, "commission", "add", who, joiningCode, "--timeout", "10m")
	}
	must(t, wrong.Do("joiner start "+wrongJoiningCode))
	must(t, uninvited.Do("joiner start "+joiningCode))
	m.joins(t, named, discerned)
	awaitVerdict(t, wrong, "Join failed [Security]")
	awaitVerdict(t, uninvited, "Join failed [NotFound]")
	var id mac.ExtAddr
	_, err := hex.Decode(id[:], []byte(ask(t, wrong, "joiner id")))
	if must(t, err); !strings.Contains(brd.Log(), "joiner_id="+id.String()) {
		t.Errorf("the log does not name %v:\n%s", id, brd.Log())
	}
	m.brdJoins(t, leader, func(eui64 string) { run(t, brd, "commission", "add", eui64, joiningCode) })
	m.checkJoiningFrames(t)

	survey := func(args ...string) (answers []joining.Answer) {
		must(t, json.Unmarshal([]byte(run(t, brd, append([]string{"commission", "--json", "--channels", "15,20"}, args...)...)), &answers))
		return answers
	}
	fromLeader := func(a joining.Answer) bool { return a.From == m.locator(rlocOf(t, leader)) }
	if answers := survey("energy"); len(answers) < 2 || !slices.ContainsFunc(answers, fromLeader) || len(answers[0].Energy) != 2 {
		t.Errorf("the energy scan gave %+v", answers)
	}
	m.dataset = m.dataset.WithChannel(20).WithPANID(0x4242).WithNetworkKey(mac.Key{1})
	m.Line(m.leader(t), leader)
	if answers := survey("pan-id", "0x4242"); len(answers) != 1 || !fromLeader(answers[0]) || !slices.Equal(answers[0].Channels, []int{20}) {
		t.Errorf("the PAN ID query gave %+v", answers)
	}
}

func TestPeersOfThreadCommissionThroughBrd(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	brd := m.borderRouter(t)
	awaitRole(t, brd, "leader")
	commissioner := m.router(t, brd)
	must(t, commissioner.Do("commissioner start"))
	awaitShown(t, commissioner, "commissioner state", "active")
	prints(t, brd.Host, false, "commission add any "+joiningCode, "OpenThread Commissioner")

	// OpenThread's commissioner serves one joiner at a time.
	m.brdJoins(t, commissioner, func(eui64 string) { must(t, commissioner.Do("commissioner joiner add "+eui64+" "+joiningCode)) })
	node := m.newcomer(t, brd)
	must(t, commissioner.Do("commissioner joiner add "+ask(t, node, "eui64")+" "+joiningCode))
	m.joins(t, node)
	awaitCount(t, brd, "commission_entrusted", 0)
	m.checkJoiningFrames(t)

	must(t, commissioner.Do(fmt.Sprint("commissioner energy 0x00108000 2 32 32 ", m.locator(0xfc00))))
	eventually(t, func() error {
		if !strings.Contains(commissioner.Log(), "Energy: 00108000 -") {
			return errors.New("OpenThread shows no energy report")
		}
		return nil
	})
	foreign := *m
	foreign.dataset = m.dataset.WithChannel(20).WithPANID(0x4242).WithNetworkKey(mac.Key{1})
	m.Line(foreign.leader(t), brd)
	must(t, commissioner.Do(fmt.Sprint("commissioner panid 0x4242 0x00308000 ", m.locator(leaderLocator))))
	eventually(t, func() error {
		if !strings.Contains(commissioner.Log(), "Conflict: 4242, 00100000") {
			return errors.New("OpenThread shows no conflict on channel 20 alone")
		}
		return nil
	})
	must(t, commissioner.Do(fmt.Sprint("commissioner announce 0x00100000 1 100 ", m.locator(leaderLocator))))
	m.awaitFrame(t, fmt.Sprintf(`wpan.src16 == %s && coap.code == 68 && coap.opt.uri_path_recon == "/c/ab"`, statusOf(t, brd).Thread.RLOC16))
	must(t, commissioner.Do("commissioner stop"))
	eventually(t, func() error { return brd.Command("commission", "add", "any", joiningCode).Run() })
}

func TestPeersOfThreadJoinTenAtOnce(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	brd := m.borderRouter(t)
	awaitRole(t, brd, "leader")
	var nodes []*peers.OpenThread
	for range 10 {
		nodes = append(nodes, m.newcomer(t, brd))
	}
	run(t, brd, "commission", "add", "any", joiningCode)
	m.joins(t, nodes...)
}

// A joiner asks each channel once, in a broadcast, so on lossy air a device has to start again now and then.
func TestPeersOfThreadJoinTenAtOnceOnLossyAir(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	brd := m.borderRouter(t)
	awaitRole(t, brd, "leader")
	attempts := map[*peers.OpenThread]int{}
	for range 10 {
		attempts[m.newcomer(t, brd)] = 0
	}
	m.SetLoss(0.1)
	run(t, brd, "commission", "add", "any", joiningCode)
	start := time.Now()
	eventually(t, func() (err error) {
		for node, started := range attempts {
			if log := node.Log(); !strings.Contains(log, "Join success") {
				err = fmt.Errorf("OpenThread %d has not joined in %d attempts", node.Number, started)
				if strings.Count(log, "Join failed") == started {
					attempts[node]++
					must(t, node.Do("joiner start "+joiningCode))
				}
			}
		}
		return err
	})
	t.Logf("all have joined after %v, in attempts %v", time.Since(start), slices.Sorted(maps.Values(attempts)))
	for node := range attempts {
		must(t, errors.Join(node.Shows("networkkey", hex.EncodeToString(m.dataset.Value(dataset.NetworkKey))), node.Do("mode "+minimalMode, "thread start")))
	}
	for node := range attempts {
		m.reach(t, node)
	}
}

func TestPeersOfThreadExternalCommissioner(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	c := m.Commissioner(m.dataset.Value(dataset.PSKc))
	leader := m.leader(t)
	brd := m.borderRouter(t, leader)
	awaitRole(t, brd, "child", "router")
	connectIPv4(t, m.LANHost, "eth0", "192.0.2.9/24")
	connectIPv4(t, brd.Net, "eth0", "192.0.2.1/24")

	must(t, c.Shows(fmt.Sprint("start 192.0.2.1 ", agentAddress(t, brd.Host).Port())))
	awaitStatus(t, brd, "an active border agent", agentIs("active"))
	must(t, c.Shows("opdataset get active", m.dataset.NetworkName()))
	must(t, c.Shows("joiner enableall meshcop "+joiningCode))
	m.joins(t, m.newcomer(t, brd), m.newcomer(t, leader))
	m.brdJoins(t, brd, func(string) {})

	self := m.locator(parseRLOC(t, statusOf(t, brd).Thread.RLOC16))
	must(t, c.Shows(fmt.Sprint("energy scan 0x001fffe0 1 32 32 ", self)))
	// Of the channels 5 to 20 that were asked for, 11 to 20 exist. The report has the lowest channel first.
	eventually(t, func() error { return c.Shows("energy report", spelled(self), `"Masks": "001ff800"`, `"EnergyList": "`) })
	must(t, c.Shows("opdataset set networkname renamed"))
	awaitShown(t, leader, "networkname", "renamed")
	must(t, c.Shows("opdataset set channel 0 20 300000"))
	awaitShown(t, leader, "dataset pending", "^Channel: 20")
	must(t, c.Shows("stop"))
	awaitStatus(t, brd, "an idle border agent", agentIs("listening"))
}
