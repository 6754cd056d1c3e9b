package e2e_test

import (
	"strings"
	"testing"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/netns/nstest"
)

func registerHost(t *testing.T, node *peers.OpenThread, name string, commands ...string) {
	t.Helper()
	must(t, node.Do("srp client host name "+name, "srp client host address auto", "srp client callback enable"))
	must(t, node.Do(append(commands, "srp client autostart enable")...))
}

func TestPeersRegisterAndResolveServices(t *testing.T) {
	nstest.Require(t, avahiTools...)
	m := newOTMesh(t)
	if m == nil {
		return
	}
	useOwnResolver(t)
	brd := m.borderRouter(t)
	serveExampleOrg(t, brd.Net)
	awaitRole(t, brd, "leader")
	lamp, sensor := m.router(t, brd), m.device(t, sleepyMode, nil)
	m.link(lamp, sensor)
	m.reach(t, lamp, sensor)
	lampAddress, sensorAddress := awaitAddress(t, lamp), awaitAddress(t, sensor)
	laptop, onRouter := startAvahi(t, m.LANHost, "laptop", ""), startAvahi(t, brd.Net, "raspberrypi", "allow-interfaces=eth0")
	awaitLamp := func(t *testing.T, a *avahi) {
		t.Helper()
		a.await(t, `^=;eth0;IPv6;Lamp;.*;0A0B0C0D0E0F1011.local;`+lampAddress.String()+`;5540;"T=1"$`,
			"avahi-browse", "-prt", "_I0123456789ABCDEF._sub._matter._tcp")
	}

	t.Run("border agent", func(t *testing.T) {
		for _, key := range []string{"nn=" + m.dataset.NetworkName(), "xa=", "xp=", "id=", "at=", "sb=", "tv=1.3.0"} {
			laptop.await(t, `^=;eth0;IPv6;brd.*;brd-[0-9a-f]{12}\.local;.*"`+key, "avahi-browse", "-prt", "_meshcop._udp")
		}
	})
	t.Run("register", func(t *testing.T) {
		registerHost(t, lamp, "0A0B0C0D0E0F1011", "srp client service add Lamp _matter._tcp,_I0123456789ABCDEF 5540 0 0 03543d31")
		awaitShown(t, lamp, "srp client host", "state:Registered")
		awaitLamp(t, laptop)
		awaitLamp(t, onRouter)
	})
	t.Run("conflict", func(t *testing.T) {
		registerHost(t, sensor, "laptop", "srp client service add Sensor _matter._tcp 5540")
		awaitCount(t, brd, "srp_name_conflicts", 0)
		awaitShown(t, sensor, "srp client host", "state:ToAdd")
		if !strings.Contains(sensor.Log(), "error:Duplicated") {
			t.Error("the device was not told of the conflict")
		}
		awaitShown(t, sensor, "srp client host name sensor")
		laptop.await(t, `\s`+sensorAddress.String()+"$", "avahi-resolve", "-n", "sensor.local")
	})
	t.Run("resolve", func(t *testing.T) {
		laptop.publish(t, "-s", "Hub", "_ota._tcp", "8443", "v=2")
		hub := []string{"Port:8443", `Host:laptop\.default\.service\.arpa\.`, "HostAddress:" + spelled(m.lanAddress(t)), `TXT:\[v=32\]`}
		awaitShown(t, sensor, "dns service Hub _ota._tcp.default.service.arpa.", hub...)
		awaitShown(t, sensor, "dns browse _ota._tcp.default.service.arpa.", append(hub, "^Hub$")...)
		awaitShown(t, sensor, "dns service Lamp _matter._tcp.default.service.arpa.", "Port:5540", "HostAddress:"+spelled(lampAddress))
		awaitShown(t, lamp, "dns browse _matter._tcp.default.service.arpa.", "^Lamp$", "^Sensor$")
		awaitShown(t, lamp, "dns resolve example.org", "2001:db8:0:0:0:0:0:53")
	})
	t.Run("default name", func(t *testing.T) {
		laptop.await(t, `\s`+lampAddress.String()+"$", "avahi-resolve", "-n", defaultName(ask(t, lamp, "extaddr")))
	})
	t.Run("kill", func(t *testing.T) {
		server := ask(t, lamp, "srp client server")
		brd.Kill()
		must(t, brd.Start())
		newcomer := nstest.New(t)
		must(t, m.LAN.Plug(newcomer, "eth0"))
		awaitLamp(t, startAvahi(t, newcomer, "newcomer", ""))
		awaitRole(t, brd, "leader", "router")
		awaitShown(t, lamp, "dns resolve example.org", "2001:db8:0:0:0:0:0:53")
		if now := ask(t, lamp, "srp client server"); now != server {
			t.Errorf("the server has moved from %s to %s", server, now)
		}
	})
	t.Run("remove", func(t *testing.T) {
		must(t, lamp.Do("srp client service remove Lamp _matter._tcp"))
		laptop.awaitGone(t, "_matter._tcp", "Lamp")
		must(t, sensor.Do("srp client host remove 1"))
		laptop.awaitGone(t, "_matter._tcp", "Sensor")
		awaitShown(t, sensor, "srp client host", "state:Removed")
	})
}
