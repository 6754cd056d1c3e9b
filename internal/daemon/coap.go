package daemon

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/lancoap"
	"github.com/brd-mesh/brd/loop"
)

// coapResources has everything that the LAN's CoAP server offers.
func (d *daemon) coapResources() []lancoap.Resource {
	return []lancoap.Resource{
		{Path: "/status", Type: "brd.status", Read: func() []byte { return asJSON(lancoap.Summarize(d.Status())) }},
		{Path: "/nodes", Type: "brd.nodes", Read: func() []byte { return asJSON(lancoap.ListNodes(d.NetworkNames(), d.KnownNodes)) }},
		{Path: "/messages", Type: "brd.messages", Read: d.recent.JSON, Changed: d.recent.Changed(), Post: d.postMessage},
	}
}

func asJSON(value any) []byte {
	text, _ := json.Marshal(value) // it has only numbers, strings and addresses
	return text
}

// coapServer returns nil while the server is off.
func (d *daemon) coapServer(log *slog.Logger) *server {
	settings := d.config().CoAP
	if settings == nil {
		return nil
	}
	config := lancoap.Config{Loop: loop.New(), Stats: &d.counters, Resources: d.coapResources(), Allow: d.isNearby}
	if len(settings.Allow) > 0 {
		config.Allow = func(client netip.Addr) bool { return anyContains(settings.Allow, client) }
	}
	return newServer("coap", settings.Listen, log, func(ctx context.Context, listening func()) error {
		return lancoap.Serve(ctx, settings.Listen, config, listening)
	})
}

// isNearby reports whether an address is the LAN's, or one that the Internet does not route.
func (d *daemon) isNearby(client netip.Addr) bool {
	return client.IsLoopback() || client.IsPrivate() || client.IsLinkLocalUnicast() ||
		d.lan != nil && anyContains(d.lan.router.State().Prefixes, client)
}

func anyContains(prefixes []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(address.WithZone("")) })
}
