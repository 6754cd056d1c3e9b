package mesh

import (
	"net/netip"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

func TestGateAdmitsItsRate(t *testing.T) {
	const seconds = 100
	for _, c := range []struct {
		groups, size, want int
		counter            string
	}{
		{1, 20, (gateBurst + seconds*TreeRate) / 2, "multicast_drop_group_rate"},
		{1, 1240, (gateBurst + seconds*TreeRate) / 2 / 16, "multicast_drop_group_rate"},
		{60_000, 20, gateBurst + seconds*TreeRate, "multicast_drop_total_rate"},
	} {
		env := Env{Loop: loop.NewVirtual(1), Stats: new(stats.Set)}
		gate, admitted, offered := NewGate(env), 0, seconds*1000+1
		p := ip6.Packet(make([]byte, ip6.HeaderLen+c.size))
		for i := range offered {
			p.SetDst(netip.AddrFrom16([16]byte{0xff, 5, 14: byte(i % c.groups >> 8), 15: byte(i % c.groups)}))
			if gate.Admit(p, TreeRate) {
				admitted++
			}
			env.Loop.Advance(time.Millisecond)
		}
		refused := int(env.Stats.Counter(c.counter).Value())
		if admitted != c.want || refused != offered-admitted || len(gate.byGroup) > gateSweep {
			t.Errorf("%+v: %d admitted, %d counted, %d groups kept", c, admitted, refused, len(gate.byGroup))
		}
	}
}
