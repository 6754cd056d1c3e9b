package config

import (
	"cmp"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

const (
	httpPort = 8081
	coapPort = 5683
)

// Services are the daemon's own servers. The types also serve `brd config check`.
type Services struct {
	HTTP HTTP `json:"http" yaml:"http"`
	// These are nil while off.
	HomeAssistant *HomeAssistant `json:"home_assistant,omitempty" yaml:"home_assistant,omitempty"`
	CoAP          *CoAP          `json:"coap,omitempty" yaml:"coap,omitempty"`
}

// Off is the value of HTTP.Listen for no listener.
const Off = "off"

// HTTP is brd's one HTTP listener.
type HTTP struct {
	// Listen is an address as package net takes it, or Off.
	Listen string `json:"listen" yaml:"listen"`
	// Hosts are further names under which clients may ask for this host.
	Hosts []string `json:"hosts,omitempty" yaml:"hosts,omitempty"`
}

// HomeAssistant opens the OpenThread Border Router's REST routes.
type HomeAssistant struct {
	Network string         `json:"network" yaml:"network"`
	Allow   []netip.Prefix `json:"allow" yaml:"allow"`
}

// CoAP is the server for the LAN.
type CoAP struct {
	Listen string `json:"listen" yaml:"listen"`
	// Allow is empty for the private addresses and those of the LAN.
	Allow []netip.Prefix `json:"allow,omitempty" yaml:"allow,omitempty"`
}

var (
	loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	hostName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)
)

// readServices comes after the networks.
func (c *Config) readServices(keys map[string]yamlfile.Value) {
	http := keys["http"].Section("listen", "hosts")
	c.HTTP.Listen = Off
	if !http["listen"].Is(Off) {
		c.HTTP.Listen = readListen(http["listen"], "127.0.0.1", httpPort)
	}
	for _, item := range http["hosts"].Items() {
		name := strings.TrimSuffix(strings.ToLower(item.Text()), ".")
		if name != "" && !hostName.MatchString(name) {
			item.Errorf("must be host names such as brd.example.org, without a scheme or a port")
		}
		c.HTTP.Hosts = append(c.HTTP.Hosts, name)
	}
	if coap, on := keys["coap"].Switch("listen", "allow"); on {
		c.CoAP = &CoAP{Listen: readListen(coap["listen"], "", coapPort), Allow: readClients(coap["allow"])}
	}
	if section, on := keys["home_assistant"].Switch("allow", "network"); on {
		c.readHomeAssistant(keys["home_assistant"], section)
	}
}

func (c *Config) readHomeAssistant(v yamlfile.Value, keys map[string]yamlfile.Value) {
	h := &HomeAssistant{Allow: readClients(keys["allow"])}
	c.HomeAssistant = h
	if len(h.Allow) == 0 {
		h.Allow = loopback
	}
	host, _, _ := net.SplitHostPort(c.HTTP.Listen)
	listen, _ := netip.ParseAddr(host)
	switch remote := slices.ContainsFunc(h.Allow, func(p netip.Prefix) bool { return !p.Addr().IsLoopback() }); {
	case c.HTTP.Listen == Off:
		v.Errorf("needs the HTTP listener, which http.listen turns off")
	case remote && listen.IsLoopback():
		keys["allow"].Errorf(`names another machine, but brd listens only on %s; add http: {listen: ":%d"}`, c.HTTP.Listen, httpPort)
	}

	wanted := keys["network"].Text()
	var matches []*Network
	for i, n := range c.Networks {
		if n.IsThread() && n.IsBorderRouter() && (wanted == "" || strings.EqualFold(n.Name, wanted)) {
			matches = append(matches, &c.Networks[i])
		}
	}
	switch {
	case len(matches) == 1 && matches[0].Thread.NCP:
		v.Errorf(needsOwnStack)
	case len(matches) == 1:
		h.Network, matches[0].Thread.Managed = matches[0].Name, true
	case len(matches) > 1:
		keys["network"].Errorf("is missing, and there are several Thread networks")
	case wanted != "":
		keys["network"].Errorf("no Thread border router has this name")
	default:
		v.Errorf("needs a network with protocol: thread, as a border router")
	}
}

// readListen takes an address, a port, or both. No address stands for all of the host's.
func readListen(v yamlfile.Value, defaultHost string, defaultPort int) string {
	text := strings.ToLower(v.Text())
	host, port, err := net.SplitHostPort(text)
	switch {
	case strings.Trim(text, "0123456789") == "":
		host, port = defaultHost, cmp.Or(text, strconv.Itoa(defaultPort))
	case err != nil:
		host, port = strings.Trim(text, "[]"), strconv.Itoa(defaultPort)
	}
	if host == "localhost" {
		host = "127.0.0.1"
	}
	_, wrongHost := netip.ParseAddr(host)
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || host != "" && wrongHost != nil {
		v.Errorf(`must be an IP address and a port, such as 127.0.0.1:%d, or ":%[1]d" for all addresses`, defaultPort)
	}
	return net.JoinHostPort(host, port)
}

func readClients(v yamlfile.Value) (clients []netip.Prefix) {
	for _, item := range v.Items() {
		text := item.Text()
		prefix, err := netip.ParsePrefix(text)
		if address, notOne := netip.ParseAddr(text); notOne == nil {
			prefix, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil && text != "" {
			item.Errorf("must be IP addresses or prefixes, such as [192.168.1.20, fd00:1::/64]")
		}
		clients = append(clients, prefix.Masked())
	}
	return clients
}
