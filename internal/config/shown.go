package config

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/brd-mesh/brd/internal/dataset"
)

// Shown is a configuration under the file's own keys, with every default filled in and no secret.
type Shown struct {
	StateDir      string         `json:"state_dir" yaml:"state_dir"`
	ControlSocket string         `json:"control_socket" yaml:"control_socket"`
	Log           Log            `json:"log" yaml:"log"`
	LAN           *shownLAN      `json:"lan,omitempty" yaml:"lan,omitempty"`
	Networks      []shownNetwork `json:"networks" yaml:"networks"`
	Services      `yaml:",inline"`
}

type shownLAN struct {
	Interface    string `json:"interface" yaml:"interface"`
	Advertise    bool   `json:"advertise" yaml:"advertise"`
	OnLinkPrefix string `json:"on_link_prefix" yaml:"on_link_prefix"`
	MDNS         bool   `json:"mdns" yaml:"mdns"`
}

type shownNetwork struct {
	Name          string            `json:"name" yaml:"name"`
	Protocol      string            `json:"protocol" yaml:"protocol"`
	Role          string            `json:"role" yaml:"role"`
	Radio         string            `json:"radio" yaml:"radio"`
	Interface     string            `json:"interface" yaml:"interface"`
	Channel       uint8             `json:"channel,omitempty" yaml:"channel,omitempty"`
	PAN           string            `json:"pan_id,omitempty" yaml:"pan_id,omitempty"`
	TxPower       *int8             `json:"tx_power,omitempty" yaml:"tx_power,omitempty"`
	Key           string            `json:"key,omitempty" yaml:"key,omitempty"`
	SecurityLevel uint8             `json:"security_level,omitempty" yaml:"security_level,omitempty"`
	RIOTMIC       bool              `json:"riot_mic,omitempty" yaml:"riot_mic,omitempty"`
	Prefix        string            `json:"prefix,omitempty" yaml:"prefix,omitempty"`
	DNS           *bool             `json:"dns,omitempty" yaml:"dns,omitempty"`
	Names         map[string]string `json:"names,omitempty" yaml:"names,omitempty"`
	NAT64         *shownNAT64       `json:"nat64,omitempty" yaml:"nat64,omitempty"`
	NCP           bool              `json:"ncp,omitempty" yaml:"ncp,omitempty"`
	RPL           shownRPL          `json:"rpl,omitzero" yaml:"rpl,omitempty"`
	Thread        shownThread       `json:"thread,omitzero" yaml:"thread,omitempty"`
	shownGateway  `yaml:",inline"`
}

type shownThread struct {
	Dataset            string `json:"dataset" yaml:"dataset"`
	shownCommissioning `yaml:",inline"`
}

type shownRPL struct {
	Mode         string       `json:"mode,omitempty" yaml:"mode,omitempty"`
	MHCL         string       `json:"mhcl,omitempty" yaml:"mhcl,omitempty"`
	Objective    string       `json:"objective,omitempty" yaml:"objective,omitempty"`
	Instance     *uint8       `json:"instance,omitempty" yaml:"instance,omitempty"`
	RouteLimit   int          `json:"route_limit" yaml:"route_limit"`
	StockContext string       `json:"stock_context" yaml:"stock_context"`
	Multicast    string       `json:"multicast" yaml:"multicast"`
	Groups       []netip.Addr `json:"groups,omitempty" yaml:"groups,omitempty"`
}

// Show returns the settings as `brd config check` prints them.
func (c *Config) Show() Shown {
	s := Shown{StateDir: c.StateDir, ControlSocket: c.ControlSocket, Log: c.Log, Services: c.Services}
	if c.HasBorderRouter() {
		s.LAN = &shownLAN{Interface: cmp.Or(c.LAN.Interface, "auto"), Advertise: c.LAN.Advertise, OnLinkPrefix: "off"}
		s.LAN.MDNS = c.LAN.MDNS
		if c.LAN.OnLink {
			s.LAN.OnLinkPrefix = showPrefix(c.LAN.OnLinkPrefix)
		}
	}
	for _, n := range c.Networks {
		s.Networks = append(s.Networks, n.show())
	}
	return s
}

func (n Network) show() shownNetwork {
	s := shownNetwork{
		Name: n.Name, Protocol: n.Protocol, Role: n.Role, Radio: n.Radio.Text, Interface: n.Interface, TxPower: n.TxPower,
	}
	if n.IsBorderRouter() {
		s.Prefix, s.DNS, s.Names = showPrefix(n.Prefix), &n.DNS, n.Names
		s.NAT64 = n.NAT64.show()
	}
	if n.IsThread() {
		s.NCP = n.Thread.NCP
		s.showThread(n.Thread.Seed)
		s.Thread.shownCommissioning = n.showCommissioning()
		return s
	}
	s.showLink(n)
	if n.HasGateway() {
		s.DNS, s.shownGateway = nil, n.showGateway()
	} else {
		s.showRPL(n)
	}
	return s
}

func (s *shownNetwork) showThread(seed dataset.Dataset) {
	if seed.Has(dataset.NetworkKey) {
		s.Thread.Dataset = "(hidden) " + seed.Only(dataset.NetworkName, dataset.Channel, dataset.PANID, dataset.ExtPANID).String()
		return
	}
	s.Thread.Dataset, s.Channel = "auto", seed.Channel()
	if seed.Has(dataset.PANID) {
		s.PAN = seed.Describe(dataset.PANID)
	}
}

func (s *shownNetwork) showLink(n Network) {
	s.Channel, s.PAN, s.Key, s.SecurityLevel, s.RIOTMIC = n.Channel, n.PANText(), "none", n.SecurityLevel, n.RIOTMIC
	if n.Key != nil {
		s.Key = "(hidden)"
	} else if n.Secured {
		s.Key = "auto"
	}
}

func (s *shownNetwork) showRPL(n Network) {
	s.RPL = shownRPL{
		Mode: n.RPL.Mode, MHCL: n.RPL.MHCL, Objective: n.RPL.Objective,
		RouteLimit: n.RPL.RouteLimit, StockContext: n.RPL.StockContext.String(),
		Multicast: n.RPL.Multicast, Groups: n.RPL.Groups,
	}
	if n.IsBorderRouter() {
		s.RPL.Instance = &n.RPL.Instance
	}
}

// PANText returns the PAN ID as users write it.
func (n Network) PANText() string { return fmt.Sprintf("0x%04x", uint16(n.PAN)) }

func showPrefix(prefix netip.Prefix) string {
	if !prefix.IsValid() {
		return "auto"
	}
	return prefix.String()
}
