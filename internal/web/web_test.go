package web

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/mac"
)

var pump = mesh.Node{ID: "12:34:56:78:9a:bc:de:f0", Addresses: []netip.Addr{netip.MustParseAddr("fd00::2")}, Names: []string{"pump.local"}, RLOC16: "0x0401"}

// rig is a site on a daemon with one Thread network.
type rig struct {
	*Site
	t        *testing.T
	mux      *http.ServeMux
	token    *store.Token
	counters stats.Set

	mu      sync.Mutex
	nodes   []mesh.Node
	surveys int
	looks   int
	changes []string
}

func newRig(t *testing.T) *rig {
	state, err := store.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { state.Close() })
	r := &rig{t: t, mux: http.NewServeMux(), token: state.Token(), nodes: []mesh.Node{pump}}
	journal := new(Journal)
	r.Site = New(Config{
		Daemon: r, Control: api.WithToken(api.WithCommissioning(api.NewControlHandler(r), r), r.token),
		Token: r.token, Journal: journal, Counters: new(stats.Set), Log: journal.Tee(slog.New(slog.DiscardHandler)),
	})
	r.pinger.echo = func(context.Context, string, netip.Addr) (time.Duration, error) { return 1500 * time.Microsecond, nil }
	r.Mount(r.mux)
	return r
}

func (r *rig) NetworkNames() []string { return []string{"home"} }
func (r *rig) ThreadNames() []string  { return r.NetworkNames() }

func (r *rig) Status() api.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.looks++
	return api.Status{Networks: []api.Network{{Name: "home", Interface: "wpan0", Counters: r.counters.Values()}}}
}

func (r *rig) Nodes(network string) []api.Node {
	r.surveys++
	return r.KnownNodes(network)
}

func (r *rig) KnownNodes(network string) (nodes []api.Node) {
	for _, node := range r.nodes {
		nodes = append(nodes, api.Node{Network: network, Node: node})
	}
	return nodes
}

func (r *rig) change(what string) error {
	r.changes = append(r.changes, what)
	return nil
}

func (r *rig) Repair(string) error                         { return r.change("repair") }
func (r *rig) Datasets(string) (dataset.Set, error)        { return dataset.Set{}, nil }
func (r *rig) Join(string, dataset.Dataset) error          { return r.change("join") }
func (r *rig) Commissioner(string) (joining.Report, error) { return joining.Report{}, nil }
func (r *rig) RemoveJoiner(string, joining.Selector) error { return r.change("remove") }
func (r *rig) AskForEnergy(string, uint32) error           { return r.change("energy") }
func (r *rig) AskForPAN(string, mac.PANID, uint32) error   { return r.change("pan") }

func (r *rig) Change(context.Context, string, dataset.Dataset, time.Duration) error {
	return r.change("change")
}

func (r *rig) AddJoiner(_ string, selector joining.Selector, code joining.Code, _ time.Duration) error {
	return r.change(selector.String() + " " + string(code.Bytes()))
}

// ask takes a route such as "GET /metrics", and each header as its name and then its value.
func (r *rig) ask(route, body string, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(route, " ")
	request, answer := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	r.mux.ServeHTTP(answer, request)
	return answer
}

func (r *rig) expect(code int, text, route, body string, headers ...string) {
	r.t.Helper()
	if answer := r.ask(route, body, headers...); answer.Code != code || !strings.Contains(answer.Body.String(), text) {
		r.t.Errorf("%s %s: got %d %s, want %d with %q", route, body, answer.Code, answer.Body, code, text)
	}
}

func (r *rig) issue(fresh bool) []string {
	token, err := r.token.Issue(fresh)
	if err != nil {
		r.t.Fatal(err)
	}
	return []string{"Authorization", "Bearer " + token}
}

func get[T any](r *rig, target string) (value T) {
	r.t.Helper()
	answer := r.ask("GET "+target, "")
	if err := json.Unmarshal(answer.Body.Bytes(), &value); err != nil {
		r.t.Fatalf("%s: %v: %s", target, err, answer.Body)
	}
	return value
}

func TestChangesNeedTheToken(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	const repair = "POST /brd/v1/repair"
	r.expect(401, "token is wrong", repair, "", "Authorization", "Bearer ") // no token is stored yet
	old := r.issue(false)
	current := r.issue(true)
	for _, route := range r.routes() {
		if !strings.HasPrefix(route.pattern, "GET ") && route.pattern != "POST /brd/v1/ping" {
			r.expect(401, "sudo brd token", route.pattern, "{}")
			r.expect(401, "token is wrong", route.pattern, "{}", old...)
		}
	}
	r.expect(403, "another site", repair, "", append(current, "Sec-Fetch-Site", "cross-site")...)
	if len(r.changes) > 0 {
		t.Fatalf("refused requests did %q", r.changes)
	}
	const add = "POST /brd/v1/commission/add"
	r.expect(200, "home", repair, "", current...)
	r.expect(200, "home", add, `{"qr": "v=1&&eui=18b4300000000001&&cc=J01NME"}`, current...)
	r.expect(400, "Matter", add, `{"qr": "MT:Y.K9042C00KA0648G00"}`, current...)
	r.expect(400, "neither", add, `{"qr": "v=1", "code": "J01NME"}`, current...)
	if want := []string{"repair", "18:b4:30:00:00:00:00:01 J01NME"}; !slices.Equal(r.changes, want) {
		t.Errorf("did %q, want %q", r.changes, want)
	}
}

func TestNoTokenOpensASecret(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, route := range []string{"GET /brd/v1/dataset/secrets", "GET /brd/v1/dataset%2Fsecrets", "POST /brd/v1/token", "POST /brd/v1/token/new"} {
		r.expect(404, "", route, "", r.issue(false)...)
	}
}

func TestPageLoadsOnlyItsOwnFiles(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	if policy := r.ask("GET /", "").Header().Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
	names, _ := fs.Glob(files, "page/*")
	elsewhere := regexp.MustCompile(`(https?:|["'(])//[^\s"']*`)
	for _, name := range names {
		answer := r.ask("GET /brd/"+name, "")
		if answer.Code != 200 || answer.Body.Len() == 0 {
			t.Errorf("%s: status %d", name, answer.Code)
		}
		for _, address := range elsewhere.FindAllString(answer.Body.String(), -1) {
			if address != "http://www.w3.org/2000/svg" {
				t.Errorf("%s names %s", name, address)
			}
		}
	}
	r.expect(404, "", "GET /brd/page/absent.js", "")
	r.expect(404, "", "GET /brd/page/..%2Fopenapi.yaml", "")
}

func TestWatchingSendsNothingOnTheAir(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, target := range []string{"/metrics", "/brd/v1/events", "/brd/v1/nodes?quiet=true", "/brd/v1/topology?quiet=1"} {
		r.expect(200, "pump.local", "GET "+target, "")
	}
	r.expect(400, "true or false", "GET /brd/v1/nodes?quiet=perhaps", "")
	if r.expect(200, "pump.local", "GET /brd/v1/nodes", ""); r.surveys != 1 {
		t.Errorf("%d surveys, want one", r.surveys)
	}
}

func TestPing(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const ping, body = "POST /brd/v1/ping", `{"address": "fd00::2"}`
		r := newRig(t)
		r.expect(200, `"answered":true,"rtt_ms":1.5`, ping, body)
		r.expect(404, "no node has", ping, `{"address": "fd00::3"}`)
		r.expect(404, "no network", ping+"?network=shed", body)
		r.expect(400, "the body must be", ping, `{"address": "pump"}`)
		r.expect(403, "another site", ping, body, "Origin", "http://elsewhere.example")

		echoing := func(echo func(context.Context) error) {
			r.pinger.echo = func(ctx context.Context, _ string, _ netip.Addr) (time.Duration, error) { return 0, echo(ctx) }
			r.mux = http.NewServeMux()
			r.Mount(r.mux)
		}
		echoing(func(context.Context) error { return errors.New("network is down") })
		r.expect(409, "wpan0: network is down", ping, body)

		echoing(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
		var waiting sync.WaitGroup
		for range maxPings {
			waiting.Go(func() { r.expect(200, `"answered":false`, ping, body) })
		}
		synctest.Wait()
		r.expect(429, "under way", ping, body)
		waiting.Wait()
		r.expect(200, `"answered":false`, ping, body)
	})
}

func TestTrafficKeepsADayAndWakesOnceAMinute(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const minutes = 30 * 60
		r := newRig(t)
		go r.Run(t.Context())
		time.Sleep(time.Second)
		for range minutes {
			r.counters.Counter("mac_tx_frames").Add(10)
			r.counters.Counter("mac_tx_no_ack").Inc()
			time.Sleep(time.Minute)
		}
		if r.Status(); r.looks != minutes+2 {
			t.Errorf("%d looks in %d minutes", r.looks, minutes)
		}
		day := get[[]traffic](r, "/brd/v1/traffic?minutes=1440")[0]
		oldest := sample{AgeMilliseconds: (24*time.Hour + time.Second).Milliseconds(), FramesSent: 3600, Errors: 360}
		if len(day.Samples) != maxSamples+1 || day.Samples[0] != oldest || len(day.Errors) != 1 || day.Errors["mac_tx_no_ack"] != minutes {
			t.Errorf("%d samples from %+v, with errors %v", len(day.Samples), day.Samples[0], day.Errors)
		}
		if now := get[[]traffic](r, "/brd/v1/traffic")[0].Samples; !slices.Equal(now, []sample{{FramesSent: 10 * minutes, Errors: minutes}}) {
			t.Errorf("the present is %+v", now)
		}
		for _, wrong := range []string{"-1", "1441", "many"} {
			r.expect(400, "0 to 1440", "GET /brd/v1/traffic?minutes="+wrong, "")
		}
	})
}
