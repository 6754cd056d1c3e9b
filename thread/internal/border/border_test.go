package border

import (
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

var (
	prefix   = netip.MustParsePrefix
	ulaLAN   = mesh.LAN{Up: true, Prefixes: []netip.Prefix{prefix("fd99::/64")}}
	homeLAN  = mesh.LAN{Up: true, Prefixes: []netip.Prefix{prefix("2001:db8:9::/64"), prefix("fd99::/64")}, DefaultRouter: true}
	ownULA   = prefix("fd50::/64")
	ownRoute = prefix("2001:db8:5::/64")
)

// rig is a border router that leads, with one more server in the mesh.
type rig struct {
	mesh.Host
	*Router
	loop      *loop.Loop
	stats     stats.Set
	data      *netdata.Manager
	other     *netdata.Manager
	told      []netip.Prefix
	suggested netip.Prefix
}

func (r *rig) SuggestOnLinkPrefix(p netip.Prefix) { r.suggested = p }

func newRig(own netip.Prefix) *rig {
	r, log := &rig{loop: loop.NewVirtual(1)}, slog.New(slog.DiscardHandler)
	var endpoints [2]*coap.Endpoint
	var managers [2]*netdata.Manager
	for i := range endpoints {
		endpoints[i] = coap.New(coap.Config{Loop: r.loop, Stats: &r.stats, Send: func(from netip.Addr, to netip.AddrPort, datagram []byte) {
			r.loop.After(0, func() { endpoints[1-i].Receive(netip.AddrPortFrom(from, to.Port()), to.Addr(), datagram) })
		}})
		managers[i] = netdata.New(netdata.Config{
			Loop: r.loop, Stats: &r.stats, Log: log, TMF: endpoints[i], HasRouter: func(uint8) bool { return true },
			Locator: func(rloc16 uint16) netip.Addr {
				return netip.AddrFrom16([16]byte{0xfd, 14: byte(rloc16 >> 8), 15: byte(rloc16)})
			},
		})
	}
	r.data, r.other = managers[0], managers[1]
	r.data.Watch(func(bool) { _ = r.other.Set(r.data.Data().Version, 0, r.data.Data().Bytes(false), false) })
	r.Router = New(Config{Host: r, Stats: &r.stats, Log: log, NetData: r.data, Prefix: own, Changed: func() { r.told = r.Prefixes() }})
	r.SetNetwork([8]byte{1, 2, 3, 4, 5, 6, 7, 8}, prefix("fd00::/64"))
	r.SetLAN(ulaLAN)
	r.data.Lead(0, 1)
	r.other.Follow(0x0400, 1)
	return r
}

// published describes the border router's own entries, and the contexts in use.
func (r *rig) published() string {
	r.loop.Advance(time.Second)
	var list []string
	for _, p := range r.data.Data().Prefixes {
		if p.RLOC16 == 0 {
			list = append(list, fmt.Sprintf("%v %d %04x", p.Prefix, p.Preference, uint16(p.Flags)))
		}
	}
	for _, route := range r.data.Data().Routes {
		if route.RLOC16 == 0 {
			list = append(list, "to "+route.Prefix.String())
		}
	}
	for _, p := range homeLAN.Prefixes {
		if _, found := r.data.Data().ContextFor(p.Addr()); found {
			list = append(list, "compress "+p.String())
		}
	}
	return fmt.Sprint(list)
}

func routable(text string, preference netdata.Preference) netdata.Prefix {
	return netdata.Prefix{Prefix: prefix(text), Flags: offMeshRoutable, Preference: preference, Stable: true}
}

func TestEntriesFollowTheLAN(t *testing.T) {
	r := newRig(ownULA)
	offline := homeLAN
	offline.DefaultRouter = false
	for _, step := range []struct {
		change func()
		want   string
	}{
		{func() {}, "[fd50::/64 -1 3100 to fc00::/7 compress fd99::/64]"},
		{func() { r.SetLAN(offline) }, "[fd50::/64 -1 3100 to 2001:db8:9::/64 to fc00::/7 compress 2001:db8:9::/64 compress fd99::/64]"},
		{func() { r.SetLAN(homeLAN) }, "[fd50::/64 -1 3300 to ::/0 compress 2001:db8:9::/64 compress fd99::/64]"},
		{
			func() {
				r.other.Publish("", netdata.Entries{Routes: []netdata.Route{{Prefix: threadrule.UniqueLocal}}})
			},
			"[fd50::/64 -1 3300 to ::/0 to fc00::/7 compress 2001:db8:9::/64 compress fd99::/64]",
		},
		{func() { r.SetLAN(mesh.LAN{}) }, "[fd50::/64 -1 3100]"},
		{func() { r.SetLAN(homeLAN); r.Stop(true) }, "[fd50::/64 -1 3100]"},
		{func() { r.Stop(false) }, "[]"},
	} {
		if step.change(); r.published() != step.want {
			t.Errorf("got  %s\nwant %s", r.published(), step.want)
		}
	}
	if r.told != nil || r.suggested != prefix("fd01:203:405:708::/64") {
		t.Errorf("routes %v, on-link prefix %v", r.told, r.suggested)
	}
}

func TestYieldsToABetterPrefixAndComesBack(t *testing.T) {
	temporary, deprecated := routable("fd40::/64", netdata.High), routable("fd40::/64", netdata.High)
	temporary.Stable = false
	deprecated.Flags &^= netdata.Preferred
	for name, c := range map[string]struct {
		own    netip.Prefix
		other  netdata.Prefix
		yields bool
	}{
		"lower":               {ownULA, routable("fd40::/64", netdata.Low), true},
		"higher":              {ownULA, routable("fd60::/64", netdata.Low), false},
		"preferred":           {ownULA, routable("fd60::/64", netdata.Medium), true},
		"the same":            {ownULA, routable("fd50::/64", netdata.Low), false},
		"not stable":          {ownULA, temporary, false},
		"deprecated":          {ownULA, deprecated, false},
		"less than a global":  {ownRoute, routable("2001:db8:1::/64", netdata.Low), false},
		"equal with a global": {ownRoute, routable("2001:db8:1::/64", netdata.Medium), true},
	} {
		r := newRig(c.own)
		alone := r.published()
		r.other.Publish("", netdata.Entries{Prefixes: []netdata.Prefix{c.other}})
		yields := r.published() != alone
		if yields != c.yields || slices.Contains(r.told, c.own) == yields || !slices.Contains(r.told, c.other.Prefix) || (r.Prefix() == c.own) == yields {
			t.Errorf("%s: publishes %s, routes %v", name, r.published(), r.told)
		}
		r.other.Detach()
		if r.data.RemoveRouter(1); r.published() != alone || !slices.Equal(r.told, []netip.Prefix{c.own}) {
			t.Errorf("%s, alone again: publishes %s, routes %v", name, r.published(), r.told)
		}
	}
}

func TestOwnPrefixStaysRoutedUntilItIsRegisteredAgain(t *testing.T) {
	r := newRig(ownULA)
	r.published()
	r.data.Follow(0x0800, 1)
	if err := r.data.Set(1, 1, nil, false); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(r.told, []netip.Prefix{ownULA}) {
		t.Errorf("routes %v", r.told)
	}
}

func TestJoiningLeavesOpenThreadsPrefixAlone(t *testing.T) {
	r := newRig(ownULA)
	r.data.Detach()
	recorded, _ := hex.DecodeString("03140040fd5747ef860e000105049c00f1000702114003080007fc01039c0010")
	if err := r.data.Set(1, 1, recorded, false); err != nil {
		t.Fatal(err)
	}
	if theirs := prefix("fd57:47ef:860e:1::/64"); r.offering || r.Prefix() != theirs || !slices.Equal(r.told, []netip.Prefix{theirs}) {
		t.Errorf("offering: %v, routes %v", r.offering, r.told)
	}
}

func TestRoutesOnlyWhatIsTheMeshs(t *testing.T) {
	r := newRig(ownULA)
	entries := netdata.Entries{
		Prefixes: []netdata.Prefix{{Prefix: prefix("fd71::/64"), Flags: netdata.SLAAC}},
		Routes:   []netdata.Route{{Prefix: prefix("fd72::/64")}},
	}
	for _, text := range []string{"fd70::/56", "2000::/3", "fe80::/64", "fd00::/64", "fd99::/80"} {
		entries.Prefixes = append(entries.Prefixes, netdata.Prefix{Prefix: prefix(text), Flags: netdata.OnMesh})
	}
	r.other.Publish("", entries)
	r.published()
	r.data.Bump()
	if refused := r.stats.Values()["thread_prefixes_not_routed"]; refused != 4 || !slices.Equal(r.told, []netip.Prefix{ownULA, prefix("fd70::/56")}) {
		t.Errorf("routes %v, and refused %d", r.told, refused)
	}
}
