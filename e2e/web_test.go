package e2e_test

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/srp/srptest"
	"github.com/brd-mesh/brd/internal/testbed"
)

const (
	hostileName    = "\"><img src=x onerror=alert(1)>\u202e&amp;"
	hostileService = "</svg><script>alert(2)</script>"
)

// addNetwork gives a host's daemon a further network.
func addNetwork(t *testing.T, host *testbed.Host, network testbed.Settings) {
	t.Helper()
	text, err := os.ReadFile(host.ConfigPath)
	must(t, err)
	var config map[string]any
	must(t, yaml.Unmarshal(text, &config))
	config["networks"] = append(config["networks"].([]any), network)
	text, err = yaml.Marshal(config)
	must(t, err)
	must(t, os.WriteFile(host.ConfigPath, text, 0o600))
}

// TestWebPage sets up an RPL and a Thread network on one daemon. webpage.js has the steps in the browser.
func TestWebPage(t *testing.T) {
	if _, err := os.Stat("../node_modules/playwright-core"); err != nil {
		nstest.Lacks(t, "this test needs `npm ci`")
	}
	m := newMesh(t, 2, nil, "node", "chromium")
	if m == nil {
		return
	}
	spare, err := m.AddNode("spare", nil) // only its dongle is used
	must(t, err)
	addNetwork(t, m.router, testbed.Settings{
		"name": "home", "protocol": "thread", "radio": spare.Dongle.Path, "thread": testbed.Settings{"dataset": m.Dataset.Hex()},
	})
	for _, host := range append(m.nodes, m.router) {
		must(t, host.Start())
	}
	_, eui64 := startJoiner(t, m.Bed, "joiner", joiningCode, spare)
	far := m.reach(t, m.nodes[1])
	update := srptest.NewClient(dnsmsg.Label(hostileName, ""), far).Update(1, srptest.Service{Name: dnsmsg.Label(hostileService, "") + "._coap._udp", Port: 5683})
	if verdict := register(t, m.nodes[1].Net, awaitAddress(t, m.router), update); verdict != "NOERROR" {
		t.Fatalf("the hostile name got %s", verdict)
	}

	oldToken := strings.TrimSpace(prints(t, m.router, true, "token"))
	token := strings.TrimSpace(prints(t, m.router, true, "token --new"))
	chromium, err := exec.LookPath("chromium")
	must(t, err)
	drive(t, m.router, map[string]any{
		"chromium": chromium, "patience": patience.Milliseconds(), "name": hostileName, "service": hostileService, "address": far,
		"token": token, "oldToken": oldToken, "code": joiningCode, "eui64": eui64,
		"secrets": []string{token, oldToken, joiningCode, m.Key, hex.EncodeToString(m.Dataset.Value(dataset.PSKc))},
	}, map[string]func(){
		"unplug": spare.Dongle.Unplug,
		"stop":   func() { must(t, m.router.Stop()) },
		"start":  func() { must(t, m.router.Start()) },
	})
}

// drive runs the browser's steps on a host, and does each action whose name they print.
func drive(t *testing.T, host *testbed.Host, facts map[string]any, actions map[string]func()) {
	t.Helper()
	input, err := json.Marshal(facts)
	must(t, err)
	var report bytes.Buffer
	cmd := exec.Command("node", "webpage.js")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &report
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, host.Net.Start(cmd))
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if action := actions[lines.Text()]; action != nil {
			action()
			delete(actions, lines.Text())
		} else {
			t.Log(lines.Text())
		}
	}
	if err := cmd.Wait(); err != nil || len(actions) > 0 {
		t.Fatalf("%v, with %d actions left\n%s", err, len(actions), &report)
	}
}
