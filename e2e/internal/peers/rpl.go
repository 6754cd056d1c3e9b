package peers

import (
	"context"
	"fmt"
	"net/netip"
	"os/exec"
	"regexp"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/sixlowpan"
)

// RPLNode is a router of another project, on channel 26.
type RPLNode interface {
	Station
	// Address returns the node's global address, or says why it has none yet.
	Address(context.Context) (netip.Addr, error)
	// Ping sends one echo request from the node, and waits for the reply.
	Ping(to netip.Addr) error
	// Lead makes the node the root of a DODAG.
	Lead(prefix netip.Prefix) error
}

var (
	riotPrompt    = regexp.MustCompile(`(?m)^> `)
	riotInterface = regexp.MustCompile(`Iface\s+(\d+)`)
	riotAddress   = regexp.MustCompile(`inet6 addr: (\S+)\s+scope: global\s+VAL`)

	contikiPrompt  = regexp.MustCompile(`#[[:xdigit:].]+> `)
	contikiAddress = regexp.MustCompile(`(?m)^-- (\S+)$`)
)

type riot struct {
	*Radio
	*Console
	iface     string
	solicited time.Time
}

// RIOT adds a node with RIOT's GNRC stack, in PAN 0x0023.
func (s *Site) RIOT(firmware string) RPLNode {
	s.t.Helper()
	radio, port := s.zepRadio()
	cmd := exec.Command(s.Program(firmware), "-z", fmt.Sprint("[::1]:", port), "-U", zepLinkAddress(radio).String())
	n := &riot{Radio: radio, Console: s.console(radio, cmd, riotPrompt)}
	_, err := n.await(0, riotPrompt)
	s.must(err)
	listing, err := n.Ask("ifconfig")
	s.must(err)
	match := riotInterface.FindStringSubmatch(listing)
	if match == nil {
		s.t.Fatalf("%s has no interface: %s", firmware, listing)
	}
	n.iface = match[1]
	return n
}

// Address also solicits a DIO while there is no address: RIOT does so only once, at boot, when its
// radio is not yet in range of any.
func (n *riot) Address(context.Context) (netip.Addr, error) {
	const solicitEvery = 10 * time.Second
	address, err := n.findAddress("ifconfig", riotAddress)
	if err != nil && time.Since(n.solicited) > solicitEvery {
		n.solicited = time.Now()
		_, _ = n.Ask("rpl send dis") // the next call reports a dead console
	}
	return address, err
}

func (n *riot) Ping(to netip.Addr) error {
	return n.expect(fmt.Sprint("ping -c 1 -W 3000 ", to), ", 1 packets received")
}

func (n *riot) Lead(prefix netip.Prefix) error {
	address := ip6.WithIID(prefix, sixlowpan.IID(zepLinkAddress(n.Radio).Addr()))
	if err := n.expect(fmt.Sprintf("ifconfig %s add %s/64", n.iface, address), "success"); err != nil {
		return err
	}
	return n.expect(fmt.Sprint("rpl root 0 ", address), "success")
}

type contiki struct {
	*Radio
	*Console
}

// Contiki adds a Contiki-NG node, in PAN 0xabcd.
func (s *Site) Contiki(firmware string) RPLNode {
	s.t.Helper()
	radio, port := s.zepRadio()
	cmd := exec.Command(s.Program(firmware))
	cmd.Env = append(cmd.Environ(), fmt.Sprint("ZEP_NODE=", radio.Number), fmt.Sprint("ZEP_PORT=", port))
	n := &contiki{radio, s.console(radio, cmd, contikiPrompt)}
	_, err := n.await(0, regexp.MustCompile(`(?i)link-local IPv6 address`))
	s.must(err)
	_, err = n.Ask("")
	s.must(err)
	return n
}

func (n *contiki) Address(context.Context) (netip.Addr, error) {
	return n.findAddress("ip-addr", contikiAddress)
}

func (n *contiki) Ping(to netip.Addr) error {
	return n.expect(fmt.Sprint("ping ", to), "Received ping reply")
}

func (n *contiki) Lead(prefix netip.Prefix) error {
	return n.expect(fmt.Sprint("rpl-set-root 1 ", prefix.Addr()), "Setting as DAG root")
}

// findAddress returns the first global address that the pattern captures in a command's answer.
func (c *Console) findAddress(command string, pattern *regexp.Regexp) (netip.Addr, error) {
	listing, err := c.Ask(command)
	if err != nil {
		return netip.Addr{}, err
	}
	for _, match := range pattern.FindAllStringSubmatch(listing, -1) {
		if address, err := netip.ParseAddr(match[1]); err == nil && address.IsGlobalUnicast() {
			return address, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("no global address in %q", listing)
}
