package metrics_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/metrics"
)

// source has a node of this name.
type source string

func (source) NetworkNames() []string { return []string{"barn", "home", "shed"} }

func (source) Status() api.Status {
	return api.Status{
		Version: "1.2", LAN: &lan.Status{State: "advertising", Warnings: []string{"a", "b"}}, Counters: map[string]uint64{"log_dropped": 4},
		Networks: []api.Network{
			{
				Name: "barn", Status: mesh.Status{State: "root", Nodes: 2, RPL: &mesh.RPLStatus{Routes: 7}}, Radio: mesh.RadioStatus{Ready: true},
				Counters: map[string]uint64{"mac_tx_frames": 1 << 40, "mac_tx_no_ack": 3},
			},
			{Name: "home", Status: mesh.Status{State: "leader", Thread: &mesh.ThreadStatus{Routers: 5}}},
			{Name: "shed", Status: mesh.Status{State: "no-radio"}, Faults: []string{"unplugged"}},
		},
	}
}

func (s source) Nodes(network string) []api.Node {
	near := api.Node{Network: network, Node: mesh.Node{ID: "near", Names: []string{string(s)}, Hops: 1, Link: &mesh.LinkQuality{RSSI: -71, ETX: 1.25}}}
	return []api.Node{{Network: network, Node: mesh.Node{ID: "self", Self: true}}, near, near, {Network: network, Node: mesh.Node{ID: "far", LastSeenSeconds: 90}}}
}

// scrape reads the metrics with Prometheus's own parser. A series is its name and its labels' values.
func scrape(t rapid.TB, s source) map[string]float64 {
	answer := httptest.NewRecorder()
	metrics.Handler(s).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(answer.Body)
	if err != nil || expfmt.ResponseFormat(answer.Header()).FormatType() != expfmt.TypeTextPlain {
		t.Fatalf("%v, with the header %v", err, answer.Header())
	}
	values := map[string]float64{}
	for name, family := range families {
		if family.GetHelp() == "" || strings.HasSuffix(name, "_total") != (family.GetType().String() == "COUNTER") {
			t.Errorf("%s is a %v with the help %q", name, family.GetType(), family.GetHelp())
		}
		for _, m := range family.GetMetric() {
			series := name
			for _, label := range m.GetLabel() {
				series += " " + label.GetValue()
			}
			if _, twice := values[series]; twice {
				t.Errorf("%s appears twice", series)
			}
			values[series] = m.GetGauge().GetValue() + m.GetCounter().GetValue()
		}
	}
	return values
}

func TestValues(t *testing.T) {
	t.Parallel()
	got := scrape(t, "pump.local")
	for series, want := range map[string]float64{
		"brd_build_info 1.2": 1, "brd_lan_advertising": 1, "brd_lan_warnings": 2,
		"brd_network_up barn": 1, "brd_network_up shed": 0, "brd_network_faults shed": 1, "brd_network_nodes barn": 2,
		"brd_radio_ready barn": 1, "brd_radio_ready shed": 0, "brd_rpl_routes barn": 7, "brd_thread_routers home": 5,
		"brd_events_total barn mac_tx_frames": 1 << 40, "brd_errors_total barn mac_tx_no_ack": 3, "brd_errors_total log_dropped": 4,
		"brd_link_rssi_dbm barn near": -71, "brd_link_etx barn near": 1.25, "brd_node_last_seen_seconds home far": 90,
	} {
		if value, found := got[series]; !found || value != want {
			t.Errorf("%s is %v (found: %v), want %v", series, value, found, want)
		}
	}
	for _, unknown := range []string{"brd_rpl_routes home", "brd_link_etx barn far", "brd_node_hops barn far", "brd_node_last_seen_seconds barn self"} {
		if _, found := got[unknown]; found {
			t.Errorf("%s is not known, but has a value", unknown)
		}
	}
	if got["process_resident_memory_bytes"] < 1<<20 {
		t.Errorf("%v bytes are resident", got["process_resident_memory_bytes"])
	}
}

func TestAnyNameStaysOneLabel(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		parts := rapid.SliceOf(rapid.SampledFrom([]string{`"`, `\`, "\n", "\r", "\x00", "\xff", "} 1\n", "# ", "n", "ü"})).Draw(t, "parts")
		name := strings.Join(parts, "")
		if series := fmt.Sprintf("brd_node_info barn near %s ", strings.ToValidUTF8(name, "\uFFFD")); scrape(t, source(name))[series] != 1 {
			t.Errorf("there is no %q", series)
		}
	})
}

func TestTheManualHasEachMetric(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/web.md")
	if err != nil {
		t.Fatal(err)
	}
	for series := range scrape(t, "pump.local") {
		if name, _, _ := strings.Cut(series, " "); !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("docs/web.md lacks %s", name)
		}
	}
}
