package e2e_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
)

// broker is a Mosquitto on the router's loopback, which keeps its subscriptions over a restart.
type broker struct {
	host           *testbed.Host
	dir, passwords string
	process        *exec.Cmd
}

// brokerPEM holds the broker's key and its self-signed certificate.
const brokerPEM = netns.ScratchDir + "/broker.pem"

func writeBrokerPEM(t *testing.T) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "broker"}, IPAddresses: []net.IP{{127, 0, 0, 1}}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	must(t, os.WriteFile(brokerPEM, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
}

func (b *broker) start(t *testing.T, password string) {
	t.Helper()
	_, err := b.host.Net.Output("mosquitto_passwd", "-b", "-c", b.passwords, "brd", password)
	must(t, err)
	config := filepath.Join(b.dir, "mosquitto.conf")
	must(t, os.WriteFile(config, fmt.Appendf(nil, "user root\nlistener 1883 127.0.0.1\nallow_anonymous true\npassword_file %s\n"+
		"persistence true\npersistence_location %s/\nlistener 8883 127.0.0.1\ncertfile %s\nkeyfile %[3]s\n", b.passwords, b.dir, brokerPEM), 0o600))
	b.process = exec.Command("mosquitto", "-c", config)
	must(t, b.host.Net.Start(b.process))
	eventually(t, func() error { return b.publish("ready", "yes") })
}

func (b *broker) stop(t *testing.T) {
	must(t, errors.Join(b.process.Process.Signal(syscall.SIGTERM), b.process.Wait()))
}

func (b *broker) publish(topic, payload string, flags ...string) error {
	_, err := b.host.Net.Output("mosquitto_pub", append([]string{"-h", "127.0.0.1", "-q", "1", "-t", topic, "-m", payload}, flags...)...)
	return err
}

// collect returns what has been published since the last call, and what is retained, one to a line.
func (b *broker) collect() string {
	output, _ := b.host.Net.Output("mosquitto_sub", "-h", "127.0.0.1", "-q", "1", "-c", "-i", "test", "-v", "-t", "brd/#", "-W", "1") // it ends by timing out
	return output
}

func (b *broker) await(t *testing.T, provoke func() error, lines ...string) (seen string) {
	t.Helper()
	eventually(t, func() error {
		err := provoke()
		seen += b.collect()
		for _, line := range lines {
			if !strings.Contains(seen, "brd/mesh/"+line) {
				err = errors.Join(err, fmt.Errorf("no %q in:\n%s", line, seen))
			}
		}
		return err
	})
	return seen
}

func TestMQTT(t *testing.T) {
	settings := testbed.Settings{"mqtt": testbed.Settings{"broker": "mqtts://127.0.0.1", "ca_file": brokerPEM, "username": "brd", "password": "right one"}}
	g := newGatewayMesh(t, "lwmesh", settings, "mosquitto", "mosquitto_passwd", "mosquitto_pub", "mosquitto_sub")
	if g == nil {
		return
	}
	nothing := func() error { return nil }
	b := &broker{host: g.router, dir: t.TempDir()}
	b.passwords = filepath.Join(b.dir, "passwords")
	awaitPrint(t, g.router, true, brokerPEM+": no such file", "status")
	writeBrokerPEM(t)
	awaitPrint(t, g.router, true, "connection refused", "status")
	b.start(t, "another")
	awaitPrint(t, g.router, true, "it refuses brd: Not authorized", "status")
	must(t, b.publish("brd/mesh/0x0002/1/send", "stale", "-r"))
	b.collect()
	b.stop(t)

	b.start(t, "right one")
	seen := b.await(t, nothing, "availability online", "0x0001/availability online", "0x0002/availability online")
	seen += b.await(t, func() error { return b.publish("brd/mesh/0x0002/1/send", "on") },
		"0x0002/1 ON", `0x0002/1/result {"sent":true,"acknowledged":true,"control":0}`)
	b.await(t, func() error { return b.publish("brd/mesh/0x0002/99/send", "on") }, `0x0002/99/result {"sent":false`, "0x0002/99/send")
	if strings.Contains(seen, "STALE") {
		t.Error("a retained command was obeyed")
	}

	b.stop(t)
	awaitPrint(t, g.router, true, "MQTT broker 127.0.0.1:8883", "status")
	for _, word := range []string{"first", "second"} {
		awaitPrint(t, g.router, true, strings.ToUpper(word), "send", g.far, "1", word, "--wait", "3s")
	}
	b.start(t, "right one")
	if seen = b.await(t, nothing, "0x0002/1 FIRST", "0x0002/1 SECOND"); strings.Index(seen, "FIRST") > strings.Index(seen, "SECOND") {
		t.Errorf("out of order:\n%s", seen)
	}

	g.nodes[1].Kill()
	b.await(t, func() error { return b.publish("brd/mesh/0x0002/1/send", "on") },
		"0x0002/availability offline", `0x0002/1/result {"sent":false,"acknowledged":false,"control":0,"error":"the node does not answer"}`)
	g.router.Kill()
	b.await(t, nothing, "availability offline")
	if strings.Contains(g.router.Log(), "right one") {
		t.Error("the password is in the log")
	}
}
