package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/netns/nstest"
)

func TestRunOutlastsFaults(t *testing.T) {
	host := nstest.Isolate(t)
	if host == nil {
		return
	}
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	path := writeConfig(t, `lan: {interface: absent0}
networks:
- {name: good, protocol: rpl, radio: "zep://[::1]:17754"}
- {name: unplugged, protocol: rpl, radio: /nonexistent/tty}
- {name: damaged, protocol: rpl, radio: "zep://[::1]:17754"}
- {name: blocked, protocol: rpl, radio: "zep://[::1]:17754", interface: lo}`)
	folder := filepath.Dir(path)
	medium, mediumErr := net.ListenPacket("udp", "[::1]:17754")
	systemd, systemdErr := net.ListenPacket("unixgram", filepath.Join(folder, "notify"))
	if err := errors.Join(mediumErr, systemdErr, os.Mkdir(filepath.Join(folder, "state"), 0o700),
		os.WriteFile(filepath.Join(folder, "state", "network-damaged.json"), nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	defer medium.Close()
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	logged := make(chan string)
	go func() {
		log, err := execute(ctx, "run", "--config", path)
		logged <- fmt.Sprint(log, "result: ", err)
	}()
	_ = systemd.SetDeadline(time.Now().Add(30 * time.Second))
	message := make([]byte, 100)
	if n, _, err := systemd.ReadFrom(message); err != nil || string(message[:n]) != "READY=1" {
		t.Fatalf("systemd got %q, %v", message[:n], err)
	}

	var shown string
	nstest.Eventually(t, 30*time.Second, func() (err error) {
		if shown, err = execute(ctx, "status", "--json", "--config", path); err != nil {
			return err
		}
		var status api.Status
		if err := json.Unmarshal([]byte(shown), &status); err != nil {
			return err
		}
		for i, want := range [][2]string{
			{"root", "[]"}, {"no-radio", "/nonexistent/tty"}, {"disabled", "network-damaged.json"}, {"root", "interface lo"},
		} {
			if n := status.Networks[i]; n.State != want[0] || !strings.Contains(fmt.Sprint(n.Faults), want[1]) {
				return fmt.Errorf("%s is %s with faults %q", n.Name, n.State, n.Faults)
			}
		}
		if !strings.Contains(status.LAN.Cause, "absent0") || len(status.LAN.Routes) != 1 {
			return fmt.Errorf("LAN: %+v", status.LAN)
		}
		return nil
	})
	if err := errors.Join(host.SetLink("wpan0", false), host.SetLink("wpan0", true)); err != nil {
		t.Fatal(err)
	}
	nstest.Eventually(t, 30*time.Second, func() error {
		if addresses, err := host.Addresses("wpan0"); len(addresses) == 0 {
			return errors.Join(errors.New("no address after the interface went down and up"), err)
		}
		return nil
	})
	if _, err := execute(ctx, "run", "--config", path); err == nil || !strings.Contains(err.Error(), "another brd") {
		t.Errorf("a second daemon: %v", err)
	}
	key, err := execute(ctx, "key", "--network", "good", "--config", path)
	if err != nil || len(key) != len(testKey)+1 {
		t.Fatalf("key %q, %v", key, err)
	}

	stop()
	log := <-logged
	if !strings.HasSuffix(log, "result: <nil>") || strings.Contains(log+shown, key[:8]) {
		t.Errorf("a failure, or the key, in:\n%s%s", shown, log)
	}
	if _, err := net.InterfaceByName("wpan0"); err == nil {
		t.Error("wpan0 was left behind")
	}
}
