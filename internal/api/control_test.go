package api

import (
	"context"
	"encoding/hex"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
)

var home = dataset.Random(rand.New(rand.NewPCG(1, 1))).WithChannel(15)

// oneThread speaks Thread on network a.
type oneThread struct {
	twoNetworks
	set     dataset.Set
	verdict error
}

func (*oneThread) Repair(string) error { return nil }

func (*oneThread) ThreadNames() []string { return []string{"a"} }

func (c *oneThread) Datasets(string) (dataset.Set, error) { return c.set, nil }

func (c *oneThread) Join(_ string, active dataset.Dataset) error {
	c.set.Active = active
	return nil
}

func (c *oneThread) Change(_ context.Context, _ string, changes dataset.Dataset, delay time.Duration) error {
	if c.verdict == nil {
		c.set.Pending = changes.WithDelay(delay)
	}
	return c.verdict
}

func TestDatasetRoutes(t *testing.T) {
	body := func(d dataset.Dataset) string { return `{"tlvs": "` + d.Hex() + `", "delay_ms": 60000}` }
	key := hex.EncodeToString(home.Value(dataset.NetworkKey))
	for _, c := range []struct {
		request, body string
		stranger      bool
		verdict       error
		code          int
		answer        string
	}{
		{request: "GET dataset", stranger: true, code: 200, answer: `"channel":15`},
		{request: "GET status", stranger: true, code: 200, answer: `"networks"`},
		{request: "GET dataset/secrets", code: 200, answer: `"network_key":"` + key},
		{request: "GET dataset/secrets", stranger: true, code: 403, answer: "sudo"},
		{request: "POST dataset/join", body: body(home.WithChannel(20)), stranger: true, code: 403},
		{request: "POST dataset/change", body: body(home.WithChannel(20)), stranger: true, code: 403},
		{request: "GET dataset?network=b+%26+c", code: 404, answer: "does not speak Thread"},
		{request: "GET dataset?network=x", code: 404, answer: "no network is named"},
		{request: "POST dataset/join", body: body(home.WithChannel(20)), code: 200, answer: `"channel":20`},
		{request: "POST dataset/join", body: body(home.Without(dataset.PSKc)), code: 400, answer: "PSKc: missing"},
		{request: "POST dataset/join", body: home.Hex(), code: 400, answer: "the body must be"},
		{request: "POST dataset/join", body: `{"tlvs": "` + strings.Repeat(" ", maxBody), code: 400, answer: "too large"},
		{request: "POST dataset/change", body: body(home.WithChannel(20)), code: 200, answer: `"delay_ms":60000,"changes":["channel"]`},
		{request: "POST dataset/change", body: body(home.WithChannel(2)), code: 400, answer: "channel: 2 is not"},
		{request: "POST dataset/change", body: body(home.WithDelay(0)), code: 400, answer: "pending dataset"},
		{request: "POST dataset/change", body: body(home), verdict: os.ErrExist, code: 409},
		{request: "POST dataset/change", body: body(home), verdict: os.ErrDeadlineExceeded, code: 504},
	} {
		controller := &oneThread{set: dataset.Set{Active: home}, verdict: c.verdict}
		method, route, _ := strings.Cut(c.request, " ")
		ctx := context.WithValue(t.Context(), ownerKey{}, !c.stranger)
		w := httptest.NewRecorder()
		NewControlHandler(controller).ServeHTTP(w, httptest.NewRequestWithContext(ctx, method, basePath+route, strings.NewReader(c.body)))
		if w.Code != c.code || !strings.Contains(w.Body.String(), c.answer) || strings.Contains(w.Body.String(), key) != strings.Contains(c.answer, key) {
			t.Errorf("%s: %d %s", c.request, w.Code, w.Body)
		}
		if c.code != http.StatusOK && (!controller.set.Active.Equal(home) || !controller.set.Pending.IsZero()) {
			t.Errorf("%s changed the network", c.request)
		}
	}
}

func TestTheKernelVouchesForTheDaemonsOwnUser(t *testing.T) {
	client := Client{Socket: filepath.Join(t.TempDir(), "s")}
	listener, err := Listen(client.Socket)
	if err != nil {
		t.Fatal(err)
	}
	handler := NewControlHandler(&oneThread{set: dataset.Set{Active: home}})
	done := make(chan struct{})
	go func() {
		defer close(done)
		Serve(t.Context(), listener, handler, slog.New(slog.DiscardHandler))
	}()
	t.Cleanup(func() { <-done })
	if d, err := client.SecretDatasets(t.Context(), ""); err != nil || d.Active.TLVs != home.Hex() {
		t.Errorf("got %v", err)
	}

	w := httptest.NewRecorder()
	if handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, basePath+"dataset/secrets", nil)); w.Code != http.StatusForbidden {
		t.Errorf("a client that nobody vouches for got %d", w.Code)
	}
}
