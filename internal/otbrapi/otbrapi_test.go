package otbrapi

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/stats"
)

const activeRoute, pendingRoute = "/node/dataset/active", "/node/dataset/pending"

func randomDataset(seed uint64) dataset.Dataset {
	return dataset.Random(rand.New(rand.NewPCG(seed, 1)))
}

// router takes whatever it is given, unless it has a refusal.
type router struct {
	dataset.Set
	refusal error
}

func (r *router) Describe() (Description, error) { return Description{Datasets: r.Set}, nil }
func (r *router) SetEnabled(bool) error          { return r.refusal }
func (r *router) Erase() error                   { return r.SetActive(dataset.Dataset{}) }

func (r *router) SetActive(active dataset.Dataset) error {
	r.Active = active
	return r.refusal
}

func (r *router) Change(_ context.Context, changes dataset.Dataset, delay time.Duration) error {
	r.Pending = changes.WithDelay(delay)
	return r.refusal
}

// call takes headers as pairs of a name and a value.
func (r *router) call(method, route, body string, headers ...string) (int, string) {
	request, recorder := httptest.NewRequest(method, route, strings.NewReader(body)), httptest.NewRecorder()
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	NewHandler(Config{
		Router: r, Allow: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}, Stats: &stats.Set{}, Log: slog.New(slog.DiscardHandler),
	}).ServeHTTP(recorder, request)
	return recorder.Code, recorder.Body.String()
}

func TestADatasetSurvivesItsJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := randomDataset(rapid.Uint64().Draw(t, "seed")).WithNetworkName(rapid.StringMatching(`[ -~äö]{1,8}`).Draw(t, "name"))
		_, text := (&router{Set: dataset.Set{Active: want}}).call("GET", activeRoute, "")
		other := &router{}
		if status, body := other.call("PUT", activeRoute, text); status != http.StatusCreated || !other.Active.Equal(want) {
			t.Fatalf("%s gives %d %s, and %v", text, status, body, other.Active)
		}
	})
}

// The client refuses a dataset that has any other key.
func TestTheJSONHasTheClientsKeys(t *testing.T) {
	var fields map[string]json.RawMessage
	_, text := (&router{Set: dataset.Set{Active: randomDataset(1)}}).call("GET", activeRoute, "")
	const want = "ActiveTimestamp Channel ChannelMask ExtPanId MeshLocalPrefix NetworkKey NetworkName PSKc PanId SecurityPolicy"
	if err := json.Unmarshal([]byte(text), &fields); err != nil || strings.Join(slices.Sorted(maps.Keys(fields)), " ") != want {
		t.Errorf("got %s: %v", text, err)
	}
}

func TestRefusals(t *testing.T) {
	const secret = "00112233445566778899aabbccddee"
	for _, c := range []struct {
		route, body string
		refusal     error
		status      int
		cause       string
	}{
		{activeRoute, `{"networkKey": "` + secret + `"}`, nil, 400, "32 hex digits"},
		{activeRoute, `{"channel": 300}`, nil, 400, "Channel"},
		{activeRoute, `{"networkName": "a name of 17 byte"}`, nil, 400, "network name"},
		{activeRoute, `{"meshLocalPrefix": "fd00::/48"}`, nil, 400, "length 64"},
		{activeRoute, `{"activeTimestamp": {"ticks": 40000}}`, nil, 400, "out of range"},
		{activeRoute, secret, nil, 400, "text/plain"},
		{activeRoute, strings.Repeat(" ", maxBody+1), nil, 413, "8192"},
		{activeRoute, `{}`, errors.New("it runs"), 409, "it runs"},
		{pendingRoute, `{"activeDataset": {"channel": 12}}`, nil, 400, "delay"},
		{pendingRoute, `{"delay": 1}`, nil, 400, "ActiveDataset"},
		{pendingRoute, `{"activeDataset": {"panId": 1}, "delay": 1}`, os.ErrDeadlineExceeded, 504, "timeout"},
		{"/node/state", `enable`, nil, 400, "quotes"},
	} {
		r := &router{dataset.Set{Active: randomDataset(1)}, c.refusal}
		if status, body := r.call("PUT", c.route, c.body); status != c.status || !strings.Contains(body, c.cause) || strings.Contains(body, secret) {
			t.Errorf("%.50s gives %d %s", c.body, status, body)
		}
	}
}

func TestAChangeHasADelayThatTheLeaderTakes(t *testing.T) {
	active := randomDataset(1).WithChannel(15)
	for body, want := range map[string]time.Duration{
		`{"ActiveDataset": {"Channel": 20}, "Delay": 300000}`:                              5 * time.Minute,
		`{"activeDataset": {"channel": 20}, "delay": 0}`:                                   30 * time.Second,
		`{"activeDataset": "` + randomDataset(2).WithChannel(20).Hex() + `", "delay": 10}`: 5 * time.Minute,
	} {
		r := &router{Set: dataset.Set{Active: active}}
		if status, answer := r.call("PUT", pendingRoute, body); status != 201 || r.Pending.Delay() != want || r.Pending.Channel() != 20 {
			t.Errorf("%s gives %d %s, and %v", body, status, answer, r.Pending)
		}
		if status, _ := r.call("PUT", pendingRoute, body, "If-None-Match", "*"); status != http.StatusPreconditionFailed {
			t.Errorf("a second one gives %d", status)
		}
	}
}

func FuzzPut(f *testing.F) {
	active := randomDataset(1)
	_, text := (&router{Set: dataset.Set{Active: active}}).call("GET", activeRoute, "")
	f.Add(text, "application/json")
	f.Add(`{"activeDataset": `+text+`, "delay": 1}`, "application/json")
	f.Add(active.WithDelay(time.Minute).Hex(), "text/plain")
	f.Fuzz(func(t *testing.T, body, kind string) {
		for _, route := range []string{activeRoute, pendingRoute} {
			r := &router{Set: dataset.Set{Active: active}}
			status, answer := r.call("PUT", route, body, "Content-Type", kind)
			if status >= 400 && (!r.Active.Equal(active) || !r.Pending.IsZero()) || r.Active.CheckActive() != nil {
				t.Errorf("%s gives %d %s, and leaves %v", route, status, answer, r.Set)
			}
			if _, shown := r.call("GET", activeRoute, ""); !json.Valid([]byte(shown)) {
				t.Errorf("it then shows %s", shown)
			}
		}
	})
}
