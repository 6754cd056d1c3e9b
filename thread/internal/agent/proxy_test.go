package agent

import (
	"net/netip"
	"reflect"
	"testing"
)

func FuzzProxied(f *testing.F) {
	f.Add([]byte(proxied{netip.MustParseAddr("ff03::2"), 61631, 61631, []byte("payload")}.tlvs()))
	f.Fuzz(func(t *testing.T, b []byte) {
		if p, ok := parseProxied(b); ok {
			if again, ok := parseProxied(p.tlvs()); !ok || !reflect.DeepEqual(again, p) {
				t.Fatalf("%+v came back as %+v", p, again)
			}
		}
	})
}
