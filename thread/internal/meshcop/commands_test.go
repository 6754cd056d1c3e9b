package meshcop

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/mac"
)

var accepted, rejected = []byte{16, 1, 1}, []byte{16, 1, 0xff}

func TestGet(t *testing.T) {
	n := newNetwork(t, 1)
	expect := func(path, request, want string) {
		t.Helper()
		payload, _ := hex.DecodeString(request)
		if got := hex.EncodeToString(n.post(n.leader, n.member, path, payload)); got != want {
			t.Errorf("%s %s: got %s, want %s", path, request, got, want)
		}
	}
	expect("c/ag", "", home.Hex())
	expect("c/ag", "0d030e00c8", "0e0800000000000a0000"+"000300000f")
	expect("c/ag", "0d05", "")
	expect("c/pg", "", "")

	policy := home.Policy()
	policy.ObtainNetworkKey = false
	if err := n.change(n.leader, dataset.Dataset{}.WithChannel(20).WithPolicy(policy), time.Minute); err != nil {
		t.Fatal(err)
	}
	expect("c/pg", "0d0100", "0003000014"+"34040000c346") // with the 49.99 s that are left
	n.Advance(time.Minute)
	expect("c/ag", "", n.leader.Active().Without(dataset.NetworkKey).Hex())
	expect("c/ag", "0d0105", "")
}

func TestTheLeadersRules(t *testing.T) {
	const session = 0x1235
	newer := dataset.Dataset{}.WithActiveTimestamp(at(11))
	named, moved, rekeyed := newer.WithNetworkName("new"), newer.WithChannel(20), newer.WithNetworkKey(mac.Key{1})
	signed := func(d dataset.Dataset) dataset.Dataset { return d.With(dataset.SessionID, []byte{0x12, 0x35}) }
	later := func(d dataset.Dataset, delay time.Duration) dataset.Dataset {
		return d.WithPendingTimestamp(at(1)).WithDelay(delay)
	}
	const refuse = -1
	for name, c := range map[string]struct {
		path    string
		request dataset.Dataset
		delay   time.Duration
	}{
		"a commissioner renames":             {"c/as", signed(named), 0},
		"a node renames":                     {"c/as", home.Merge(named), 0},
		"a node sends only its change":       {"c/as", named, 0},
		"a node's new channel waits":         {"c/as", home.Merge(moved), DefaultDelay},
		"a commissioner's new channel":       {"c/as", signed(moved), refuse},
		"a commissioner's new key":           {"c/as", signed(rekeyed), refuse},
		"another session":                    {"c/as", named.With(dataset.SessionID, []byte{0, 1}), refuse},
		"the same timestamp":                 {"c/as", named.WithActiveTimestamp(at(10)), refuse},
		"no timestamp":                       {"c/as", named.Without(dataset.ActiveTimestamp), refuse},
		"a wrong channel":                    {"c/as", newer.WithChannel(27), refuse},
		"too long once merged":               {"c/as", named.With(200, make([]byte, 200)), refuse},
		"a commissioner replaces":            {"c/ar", signed(home.Merge(named)), 0},
		"a replacement is partial":           {"c/ar", signed(named), refuse},
		"a node replaces":                    {"c/ar", home.Merge(named), refuse},
		"pending":                            {"c/ps", signed(later(moved, time.Minute)), time.Minute},
		"too short a delay":                  {"c/ps", later(moved, time.Second), minDelay},
		"too long a delay":                   {"c/ps", later(moved, 100*time.Hour), maxDelay},
		"too short a delay for a key":        {"c/ps", later(rekeyed, time.Minute), DefaultDelay},
		"an older timestamp with a new key":  {"c/ps", later(rekeyed.WithActiveTimestamp(at(1)), time.Hour), time.Hour},
		"an older timestamp with no new key": {"c/ps", later(moved.WithActiveTimestamp(at(1)), time.Hour), refuse},
		"no delay":                           {"c/ps", moved.WithPendingTimestamp(at(1)), refuse},
		"no pending timestamp":               {"c/ps", moved.WithDelay(time.Minute), refuse},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, 1)
			n.sessionID = session
			answer := n.post(n.member, n.leader, c.path, c.request.Bytes())
			want, state := home.Merge(asActive(c.request)), accepted
			if c.delay == refuse {
				want, state = home, rejected
			}
			if !bytes.Equal(answer, state) {
				t.Fatalf("answer %x", answer)
			}
			told := len(n.elsewhere) == 1 && strings.HasSuffix(n.elsewhere[0].String(), ":0:ff:fe00:fc35")
			if told != (c.delay != refuse && !c.request.Has(dataset.SessionID)) {
				t.Errorf("MGMT_DATASET_CHANGED went to %v", n.elsewhere)
			}
			if n.Advance(max(c.delay-time.Second, 0)); c.delay > 0 && !n.member.applied.Equal(home) {
				t.Errorf("too early: %v", n.member.applied)
			}
			if n.Advance(2 * time.Second); !n.leader.applied.Equal(want) || !n.member.applied.Equal(want) || !n.leader.Pending().IsZero() {
				t.Errorf("leader %v\nmember %v\nwant   %v", n.leader.applied, n.member.applied, want)
			}
		})
	}
}

func TestOnlyTheLeaderTakesOnlyNewerPendingDatasets(t *testing.T) {
	n := newNetwork(t, 1)
	request := dataset.Dataset{}.WithActiveTimestamp(at(11)).WithChannel(20).WithDelay(time.Minute)
	for i, c := range []struct {
		from, to  *device
		timestamp uint64
		want      []byte
	}{{n.leader, n.member, 5, rejected}, {n.member, n.leader, 5, accepted}, {n.member, n.leader, 5, rejected}, {n.member, n.leader, 6, accepted}} {
		if got := n.post(c.from, c.to, "c/ps", request.WithPendingTimestamp(at(c.timestamp)).Bytes()); !bytes.Equal(got, c.want) {
			t.Errorf("request %d: %x", i, got)
		}
	}
}

func FuzzCommands(f *testing.F) {
	f.Add(home.WithActiveTimestamp(at(11)).WithPendingTimestamp(at(1)).WithDelay(time.Second).Bytes())
	f.Add([]byte{13, 1, 5})
	f.Fuzz(func(t *testing.T, payload []byte) {
		n := newNetwork(t, 1)
		for _, path := range []string{"c/ag", "c/pg", "c/ps", "c/ar", "c/as"} {
			n.post(n.member, n.leader, path, payload)
		}
		_ = n.member.LearnPending(at(2), payload)
		_ = n.member.LearnActive(at(12), payload)
		n.Advance(maxDelay + time.Second)
		for _, d := range []*device{n.leader, n.member} {
			n.boot(d, dataset.Dataset{}, Detached)
			if err := d.Active().CheckActive(); err != nil {
				t.Error(err)
			}
		}
	})
}
