package e2e_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/testbed"
)

const coapClient = "coap-client-notls"

func TestCoAPServer(t *testing.T) {
	m := newMesh(t, 1, nil, coapClient, "ip")
	if m == nil {
		return
	}
	m.router.TopLevel = testbed.Settings{"coap": true}
	must(t, m.router.Configure(testbed.Settings{"prefix": meshPrefix.String()}))
	addAddress(t, m.router.Net, "192.168.7.1/24")
	addAddress(t, m.router.Net, "192.168.7.11/24")
	addAddress(t, m.LANHost, "192.168.7.2/24")
	const server = "coap://192.168.7.11" // not the address that the kernel would answer from
	await := func(t *testing.T, pattern string, args ...string) {
		t.Helper()
		awaitOutput(t, m.LANHost, pattern, "sh", append([]string{"-c", `exec "$@" 2>&1`, "sh", coapClient, "-B", "3"}, args...)...)
	}

	t.Run("a busy port is a fault", func(t *testing.T) {
		var holder net.PacketConn
		must(t, m.router.Net.Do(func() (err error) {
			holder, err = net.ListenPacket("udp", ":5683")
			return err
		}))
		defer holder.Close()
		must(t, m.router.Start())
		awaitOutput(t, m.router.Net, `coap +:5683\n +FAULT .*address already in use`, m.router.Command().Path, "--config", m.router.ConfigPath, "status")
	})
	t.Run("discovery", func(t *testing.T) {
		await(t, `</status>;rt="brd.status";ct=50;obs,</nodes>;rt="brd.nodes";ct=50;obs`, server+"/.well-known/core")
		await(t, `^</nodes>[^,]*$`, server+"/.well-known/core?rt=brd.nodes")
	})
	t.Run("read-only", func(t *testing.T) {
		await(t, `^4\.05`, "-m", "put", "-e", "{}", server+"/status")
		await(t, `^4\.04`, server+"/dataset")
	})
	t.Run("observe", func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "notifications")
		file, err := os.Create(path)
		must(t, err)
		defer file.Close()
		observer := exec.Command(coapClient, "-s", "600", "-B", "600", "-w", server+"/status")
		observer.Stdout = file
		startForTest(t, m.LANHost, observer)
		awaitOutput(t, m.LANHost, `"nodes":0`, "cat", path)
		must(t, m.nodes[0].Start())
		awaitOutput(t, m.LANHost, `"nodes":1`, "cat", path)
	})
	t.Run("in blocks, over IPv6", func(t *testing.T) {
		node, router := m.reach(t, m.nodes[0]), awaitAddress(t, m.router)
		eventually(t, func() error {
			output, err := m.LANHost.Output(coapClient, "-B", "3", "-b", "32", fmt.Sprintf("coap://[%s]/nodes", router))
			var nodes []struct{ Addresses, Names []string }
			if err == nil {
				err = json.Unmarshal([]byte(output), &nodes)
			}
			if err == nil && (len(nodes) != 2 || len(nodes[1].Names) == 0 || !strings.Contains(output, node.String())) {
				err = fmt.Errorf("the list lacks the node or its name: %s", output)
			}
			return err
		})
	})
}
