package mqtt

import (
	"cmp"
	"context"
	"time"
)

// reviveEvery is rare, as a probe may flood the mesh.
const reviveEvery = time.Minute

// revive probes the nodes that are offline in turn. A client sends those no command, so a node that never
// speaks unasked would stay offline for ever.
func (b *Bridge) revive(ctx context.Context) {
	ticker := time.NewTicker(reviveEvery)
	defer ticker.Stop()
	for node := ""; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if node = b.offlineAfter(node); node != "" {
				_ = b.hub.Probe(ctx, node) // an answer comes as an event
			}
		}
	}
}

// offlineAfter goes round the nodes that are offline, and returns "" if there is none.
func (b *Bridge) offlineAfter(last string) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	var first, next string
	for node, online := range b.online {
		if online {
			continue
		}
		if first = min(cmp.Or(first, node), node); node > last {
			next = min(cmp.Or(next, node), node)
		}
	}
	return cmp.Or(next, first)
}
