package daemon

import (
	"context"
	"fmt"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/messages"
	"github.com/brd-mesh/brd/internal/mqtt"
	"github.com/brd-mesh/brd/lwmesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/pikrit"
)

var lwmeshCiphers = map[string]lwmesh.Cipher{"aes": lwmesh.AES, "xtea-a": lwmesh.XTEAA, "xtea-b": lwmesh.XTEAB}

// messenger is what a network that does not speak IP has besides. Its methods also take nil.
type messenger struct {
	*messages.Hub
	network *network
	broker  fault
}

func (n *network) setUpGateway() {
	if !n.settings.HasGateway() {
		return
	}
	m := &messenger{network: n, broker: fault{log: n.log, part: "MQTT"}}
	scheme, start := lwmesh.Scheme, m.startLwMesh
	if n.settings.Protocol == "pikrit" {
		scheme, start = pikrit.Scheme, m.startPikrit
	}
	m.Hub = messages.NewHub(n.loop, scheme, &n.counters)
	n.messenger, n.start = m, start
}

func (m *messenger) startLwMesh(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
	s := settings.Gateway.LwMesh
	node, err := lwmesh.New(env, radio, lwmesh.Config{
		Channel: settings.Channel, PAN: settings.PAN, Ext: ext, TxPower: settings.TxPower, Address: s.Address,
		Key: settings.Key, Cipher: lwmeshCiphers[s.Cipher], SecureCommands: s.SecureCommands, AODV: s.Routing == "aodv",
		Groups: s.Groups, MemberRadius: s.MemberRadius, NonMemberRadius: s.NonMemberRadius, AckControl: s.AckControl,
	})
	if err != nil {
		return stack{}, err
	}
	return stack{Network: m.attach(env, node, settings)}, nil
}

func (m *messenger) startPikrit(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
	link, err := startLink(env, radio, ext, settings)
	if err != nil {
		return stack{}, err
	}
	s := settings.Gateway.Pikrit
	node, err := pikrit.New(env, link, pikrit.Config{
		Address: s.Address, Secured: settings.Secured, Partner: s.Partner, Nodes: s.Nodes, PassiveNodes: s.PassiveNodes,
		Keep: m.Inbox(m.network.state.Inbox(settings.Name), env.Log),
	})
	if err != nil {
		return stack{}, err
	}
	return stack{Network: m.attach(env, node, settings), link: link}, nil
}

type attachedGateway struct {
	*gateway.Gateway
	detach func()
}

func (m *messenger) attach(env mesh.Env, node gateway.Mesh, settings config.Network) attachedGateway {
	g := gateway.New(env, node, gateway.Config{Prefix: settings.Prefix, Sink: settings.Gateway.Sink})
	return attachedGateway{g, m.Attach(g, env.NoteChange)}
}

func (a attachedGateway) Stop() {
	a.detach()
	a.Gateway.Stop()
}

// run keeps up the connection to the broker, if there is one.
func (m *messenger) run(ctx context.Context) {
	if m == nil || m.network.settings.Gateway.MQTT == nil {
		return
	}
	n := m.network
	bridge, stop := mqtt.New(*n.settings.Gateway.MQTT, m.Hub, &n.counters, n.log)
	defer stop()
	m.broker.keepRunning(ctx, func(ctx context.Context) error { return bridge.Serve(ctx, func() { m.broker.set(nil) }) })
}

func (m *messenger) cause() string {
	if m == nil {
		return ""
	}
	return m.broker.get()
}

func (d *daemon) Messages(network string) (*messages.Hub, error) {
	if n := d.network(network); n.messenger != nil {
		return n.messenger.Hub, nil
	}
	return nil, fmt.Errorf("network %q is no Lightweight Mesh or Pikrit network; its nodes speak IP, so use any IP tool", network)
}

// postMessage sends the payload of a CoAP request.
func (d *daemon) postMessage(arguments map[string]string, payload []byte, done func([]byte, error)) {
	go func() {
		hub, err := api.PickHub(d, arguments["network"])
		if err != nil {
			done(nil, messages.BadRequest{Cause: err})
			return
		}
		var receipt messages.Receipt
		port, err := messages.ParsePort(arguments["port"])
		if err == nil {
			receipt, err = hub.Send(context.Background(), messages.Request{To: arguments["to"], Port: port, Data: payload})
		}
		done(asJSON(receipt), err)
	}()
}
