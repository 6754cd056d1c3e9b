package web

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/stats"
)

// maxSamples makes a day of whole minutes.
const maxSamples = 24*60 + 1

// traffic is an item of the answer to GET /brd/v1/traffic.
type traffic struct {
	Network string            `json:"network"`
	Samples []sample          `json:"samples"`
	Errors  map[string]uint64 `json:"errors"`
}

// sample has a network's totals at one time.
type sample struct {
	// AgeMilliseconds is set in an answer. Ages stay right when a host without a battery learns the date.
	AgeMilliseconds int64  `json:"age_ms"`
	FramesSent      uint64 `json:"frames_sent"`
	FramesReceived  uint64 `json:"frames_received"`
	PacketsToMesh   uint64 `json:"packets_to_mesh"`
	PacketsFromMesh uint64 `json:"packets_from_mesh"`
	Errors          uint64 `json:"errors"`
	Nodes           int    `json:"nodes"`

	taken time.Time
}

func takeSample(n api.Network, now time.Time) sample {
	s := sample{
		FramesSent: n.Counters["mac_tx_frames"], FramesReceived: n.Counters["mac_rx_frames"],
		PacketsToMesh: n.Counters["tun_packets_to_mesh"], PacketsFromMesh: n.Counters["tun_packets_from_mesh"],
		Nodes: n.Nodes, taken: now,
	}
	for _, count := range errorsOf(n) {
		s.Errors += count
	}
	return s
}

func errorsOf(n api.Network) map[string]uint64 {
	counts := map[string]uint64{}
	for name, count := range n.Counters {
		if count > 0 && !stats.IsRoutine(name) {
			counts[name] = count
		}
	}
	return counts
}

// history has each network's samples, the oldest first.
type history struct {
	mu      sync.Mutex
	samples map[string][]sample
}

// add forgets the networks that are not among these.
func (h *history) add(networks []api.Network, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.samples
	h.samples = make(map[string][]sample, len(networks))
	for _, n := range networks {
		kept := before[n.Name]
		if len(kept) == maxSamples {
			kept = slices.Delete(kept, 0, 1)
		}
		h.samples[n.Name] = append(kept, takeSample(n, now))
	}
}

func (h *history) latest(network string, count int) []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := h.samples[network]
	return slices.Clone(all[max(len(all)-count, 0):])
}

// Run looks at the networks once a minute until ctx ends. That is the site's only timer.
func (s *Site) Run(ctx context.Context) {
	ticker := time.NewTicker(time.Minute)
	defer ticker.Stop()
	for {
		s.history.add(s.config.Daemon.Status().Networks, time.Now())
		s.census.take(s.config.Daemon, s.config.Journal)
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (s *Site) serveTraffic(w http.ResponseWriter, r *http.Request) {
	networks, ok := pick(w, r, s.config.Daemon)
	if !ok {
		return
	}
	text := r.URL.Query().Get("minutes")
	minutes, err := strconv.Atoi(text)
	if err != nil && text != "" || minutes < 0 || minutes >= maxSamples {
		api.Refuse(w, http.StatusBadRequest, fmt.Sprintf("minutes must be a number from 0 to %d", maxSamples-1))
		return
	}
	past := map[string][]sample{}
	for _, name := range networks {
		past[name] = nil
		if minutes > 0 {
			past[name] = s.history.latest(name, minutes+1)
		}
	}
	// The present is read after the past, so that no total can seem to fall.
	answer, status, now := []traffic{}, s.config.Daemon.Status(), time.Now()
	for _, n := range status.Networks {
		if samples, wanted := past[n.Name]; wanted {
			samples = append(samples, takeSample(n, now))
			for i := range samples {
				samples[i].AgeMilliseconds = now.Sub(samples[i].taken).Milliseconds()
			}
			answer = append(answer, traffic{Network: n.Name, Samples: samples, Errors: errorsOf(n)})
		}
	}
	api.Answer(w, answer)
}
