package sim

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/lwmesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/pikrit"
)

// withoutIP is what the protocols behind a gateway have in common. Each node has one, for its own host.
type withoutIP struct{}

func refuseRouteLimits(outer stack, name string) {
	for _, key := range []string{"route_limit", "root_route_limit"} {
		outer.refuse(key, "protocol", "does not apply to protocol: "+name)
	}
}

func (withoutIP) relays(int) bool { return true }

func (withoutIP) assigned(a netip.Addr) bool { return simPrefix.Contains(a) }

func (withoutIP) inspect(mesh.Network) (parent string, routes int) { return "", 0 }

func (withoutIP) setupEndsAtRoot() bool { return false }

func (withoutIP) controlCounters() map[string]string { return nil }

// endpointPorts are those of two Lightweight Mesh endpoints, which are Pikrit domains too.
func endpointPorts() (client, server uint16) {
	return lwmesh.Scheme.UDPPort(2), lwmesh.Scheme.UDPPort(1)
}

func isWithoutIP(p protocol) bool {
	switch p.(type) {
	case lwmeshProtocol, pikritProtocol:
		return true
	default:
		return false
	}
}

type lwmeshProtocol struct {
	withoutIP
	aodv bool
}

func readLwMesh(outer stack) protocol {
	routing := outer.section("lwmesh", "routing").get("routing").Word("native", "native", "aodv")
	refuseRouteLimits(outer, "lwmesh")
	return lwmeshProtocol{aodv: routing == "aodv"}
}

func (p lwmeshProtocol) String() string {
	if p.aodv {
		return "LwMesh AODV"
	}
	return "LwMesh"
}

func (p lwmeshProtocol) start(r role) simnet.Protocol {
	return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		node, err := lwmesh.New(env, radio, lwmesh.Config{
			Channel: simChannel, PAN: simPAN, Ext: self, Address: uint16(r.index + 1), Key: r.key, AODV: p.aodv,
		})
		if err != nil {
			return nil, err
		}
		return gateway.New(env, node, gateway.Config{Prefix: simPrefix}), nil
	}
}

type pikritProtocol struct{ withoutIP }

func readPikrit(outer stack) protocol {
	outer.section("pikrit")
	refuseRouteLimits(outer, "pikrit")
	return pikritProtocol{}
}

func (pikritProtocol) String() string { return "Pikrit" }

func (pikritProtocol) start(r role) simnet.Protocol {
	config := pikrit.Config{Address: pikrit.Coordinator + gateway.Address(r.index), Secured: r.key != nil}
	for i := 1; r.root && i < r.nodes; i++ {
		config.Nodes = append(config.Nodes, pikrit.Coordinator+gateway.Address(i))
	}
	return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		link, err := mac.New(env, radio, mac.Config{Channel: simChannel, PAN: simPAN, Ext: self, Key: r.key})
		if err != nil {
			return nil, err
		}
		node, err := pikrit.New(env, link, config)
		if err != nil {
			return nil, err
		}
		return gateway.New(env, node, gateway.Config{Prefix: simPrefix}), nil
	}
}
