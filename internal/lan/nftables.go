package lan

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// maxChainDepth is the kernel's own limit.
const maxChainDepth = 16

// nftablesBlockers finds the forward chains that drop any of the flows. They include those of Docker
// and ufw wherever ip6tables is built on nftables.
func nftablesBlockers(flows []flow) ([]blocker, error) {
	conn, err := nftables.New(nftables.AsLasting())
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.CloseLasting() }()
	chains, err := conn.ListChains()
	if err != nil {
		return nil, err
	}
	families := map[nftables.TableFamily]string{nftables.TableFamilyIPv6: "ip6", nftables.TableFamilyINet: "inet"}
	if flows[0].isIPv4() {
		families = map[nftables.TableFamily]string{nftables.TableFamilyIPv4: "ip", nftables.TableFamilyINet: "inet"}
	}
	var blockers []blocker
	for _, chain := range chains {
		family := families[chain.Table.Family]
		if family == "" || chain.Hooknum == nil || *chain.Hooknum != *nftables.ChainHookForward {
			continue
		}
		b := blocker{chain: fmt.Sprintf("table %s %s, chain %s", family, chain.Table.Name, chain.Name)}
		b.cure = func(f flow) string {
			return fmt.Sprintf("nft insert rule %s %s %s iifname %s oifname %s accept", family, chain.Table.Name, chain.Name, f.in, f.out)
		}
		if family != "inet" && chain.Table.Name == "filter" && chain.Name == "FORWARD" {
			b.cure = iptablesCure(flows[0].tool())
		}
		dropsByDefault := chain.Policy != nil && *chain.Policy == nftables.ChainPolicyDrop
		table := ruleTable{conn: conn, table: chain.Table, rules: map[string][]*nftables.Rule{}}
		for _, f := range flows {
			if fate := table.walk(chain.Name, f, 0); fate == dropped || fate == undecided && dropsByDefault {
				b.flows = append(b.flows, f)
			}
		}
		if table.err != nil {
			return blockers, table.err
		}
		if len(b.flows) > 0 {
			blockers = append(blockers, b)
		}
	}
	return blockers, nil
}

type fate int

const (
	undecided fate = iota
	accepted
	dropped
	// obscure says that the flow met a set of interfaces or addresses. brd then warns of nothing, rather
	// than of a fault that may not be one.
	obscure
)

// ruleTable follows a flow through the rules of one table. A rule that asks for more than interfaces
// and addresses, such as a port or an established connection, is not about all traffic and is passed over.
type ruleTable struct {
	conn  *nftables.Conn
	table *nftables.Table
	rules map[string][]*nftables.Rule
	err   error
}

func (t *ruleTable) walk(chain string, f flow, depth int) fate {
	if _, loaded := t.rules[chain]; !loaded && t.err == nil {
		t.rules[chain], t.err = t.conn.GetRules(t.table, &nftables.Chain{Name: chain})
	}
	if depth > maxChainDepth {
		return obscure
	}
	for _, rule := range t.rules[chain] {
		switch action := f.actionOf(rule).(type) {
		case *expr.Lookup:
			return obscure
		case *expr.Reject:
			return dropped
		case *expr.Target:
			if action.Name == "REJECT" {
				return dropped
			}
		case *expr.Verdict:
			switch action.Kind {
			case expr.VerdictAccept:
				return accepted
			case expr.VerdictDrop:
				return dropped
			case expr.VerdictReturn:
				return undecided
			case expr.VerdictJump, expr.VerdictGoto:
				if fate := t.walk(action.Chain, f, depth+1); fate != undecided || action.Kind == expr.VerdictGoto {
					return fate
				}
			}
		}
	}
	return undecided
}

// actionOf runs a rule's tests. It returns the first step that is not a test, or nil if one fails.
func (f flow) actionOf(rule *nftables.Rule) expr.Any {
	registers := map[uint32][]byte{} // those that hold something known
	for _, step := range rule.Exprs {
		switch e := step.(type) {
		case *expr.Counter, *expr.Log:
		case *expr.Meta:
			registers[e.Register] = f.meta(e.Key)
		case *expr.Payload:
			registers[e.DestRegister] = f.payload(e)
		case *expr.Bitwise:
			registers[e.DestRegister] = maskBytes(registers[e.SourceRegister], e)
		case *expr.Cmp:
			value := registers[e.Register]
			if value == nil || e.Op != expr.CmpOpEq && e.Op != expr.CmpOpNeq || bytes.HasPrefix(value, e.Data) != (e.Op == expr.CmpOpEq) {
				return nil
			}
		case *expr.Lookup:
			if registers[e.SourceRegister] == nil {
				return nil
			}
			return e
		case *expr.Match:
			if e.Name != "comment" {
				return nil
			}
		default:
			return step
		}
	}
	return nil
}

func (f flow) meta(key expr.MetaKey) []byte {
	name := f.in
	if key == expr.MetaKeyOIFNAME || key == expr.MetaKeyOIF {
		name = f.out
	}
	switch key {
	case expr.MetaKeyNFPROTO:
		if f.isIPv4() {
			return []byte{unix.NFPROTO_IPV4}
		}
		return []byte{unix.NFPROTO_IPV6}
	case expr.MetaKeyIIFNAME, expr.MetaKeyOIFNAME:
		return append([]byte(name), make([]byte, unix.IFNAMSIZ)...)
	case expr.MetaKeyIIF, expr.MetaKeyOIF:
		if link, err := net.InterfaceByName(name); err == nil {
			return binary.NativeEndian.AppendUint32(nil, uint32(link.Index))
		}
	}
	return nil
}

func (f flow) payload(load *expr.Payload) []byte {
	address := map[uint32]netip.Addr{8: f.source, 24: f.destination}[load.Offset] // in the IPv6 header
	if f.isIPv4() {
		address = map[uint32]netip.Addr{12: f.source, 16: f.destination}[load.Offset]
	}
	if load.Base != expr.PayloadBaseNetworkHeader {
		return nil
	}
	return address.AsSlice()
}

func maskBytes(value []byte, op *expr.Bitwise) []byte {
	if len(value) < len(op.Mask) || len(op.Xor) < len(op.Mask) {
		return nil
	}
	var result []byte
	for i, mask := range op.Mask {
		result = append(result, value[i]&mask^op.Xor[i])
	}
	return result
}
