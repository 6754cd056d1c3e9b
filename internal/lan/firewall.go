package lan

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// flow is the first packet of a connection between the LAN and a mesh. An address may be unknown.
type flow struct {
	in, out             string
	source, destination netip.Addr
}

func (f flow) isIPv4() bool { return f.source.Is4() || f.destination.Is4() }

// tool is the program for the flow's IP version.
func (f flow) tool() string {
	if f.isIPv4() {
		return "iptables"
	}
	return "ip6tables"
}

// blocker is a firewall chain that drops flows, with the commands that let them pass.
type blocker struct {
	chain string
	flows []flow
	cure  func(flow) string
}

func (b blocker) warning() string {
	var ways, commands []string
	for _, f := range b.flows {
		if way := "from " + f.in + " to " + f.out; !slices.Contains(ways, way) {
			ways, commands = append(ways, way), append(commands, b.cure(f))
		}
	}
	traffic := "traffic"
	if b.flows[0].isIPv4() {
		traffic = "NAT64's IPv4 traffic"
	}
	return fmt.Sprintf("the firewall (%s) drops %s %s; to allow it, run `%s`",
		b.chain, traffic, strings.Join(ways, " and "), strings.Join(commands, " && "))
}

func iptablesCure(program string) func(flow) string {
	return func(f flow) string { return fmt.Sprintf("%s -I FORWARD -i %s -o %s -j ACCEPT", program, f.in, f.out) }
}

func hasLegacyFirewall(tool string) bool {
	tables, _ := os.ReadFile("/proc/net/" + strings.TrimSuffix(tool, "tables") + "_tables_names")
	return slices.Contains(strings.Fields(string(tables)), "filter")
}

// legacyBlockers asks the legacy program, which a host that has such rules also has.
func legacyBlockers(ctx context.Context, flows []flow) ([]blocker, error) {
	tool := flows[0].tool()
	if !hasLegacyFirewall(tool) {
		return nil, nil
	}
	program := tool + "-legacy"
	if _, err := exec.LookPath(program); err != nil {
		program = tool
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	listing, err := exec.CommandContext(ctx, program, "-w", "-S").Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", program, err)
	}
	rules := strings.Split(string(listing), "\n")
	dropped := slices.DeleteFunc(slices.Clone(flows), func(f flow) bool { return slices.ContainsFunc(rules, f.acceptedBy) })
	if !slices.Contains(rules, "-P FORWARD DROP") || len(dropped) == 0 {
		return nil, nil
	}
	return []blocker{{chain: "legacy " + tool + ", chain FORWARD", flows: dropped, cure: iptablesCure(program)}}, nil
}

// acceptedBy reports whether a line of `ip6tables -S` accepts the flow by its interfaces or addresses.
func (f flow) acceptedBy(rule string) bool {
	words := strings.Fields(rule)
	if len(words) < 4 || !strings.HasSuffix(rule, " -j ACCEPT") {
		return false
	}
	chain, tests := words[1], words[2:len(words)-2]
	if chain == "INPUT" || chain == "OUTPUT" || chain != "FORWARD" && len(tests) == 0 || len(tests)%2 != 0 {
		return false
	}
	for test := range slices.Chunk(tests, 2) {
		stem, wildcard := strings.CutSuffix(test[1], "+")
		names := func(name string) bool { return name == stem || wildcard && strings.HasPrefix(name, stem) }
		prefix, _ := netip.ParsePrefix(test[1])
		holds := map[string]bool{
			"-i": names(f.in), "-o": names(f.out), "-s": prefix.Contains(f.source), "-d": prefix.Contains(f.destination),
		}
		if !holds[test[0]] {
			return false
		}
	}
	return true
}
