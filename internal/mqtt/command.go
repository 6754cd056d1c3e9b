package mqtt

import (
	"context"
	"errors"
	"strings"

	"github.com/eclipse/paho.golang/paho"

	"github.com/brd-mesh/brd/internal/messages"
)

const (
	maxCommands = 256
	// maxPacket keeps the broker from sending what no message could carry.
	maxPacket = 8 << 10
)

var errTooMany = errors.New("too many commands are waiting")

// command is a message on TOPIC/NODE/PORT/send. Its result goes to TOPIC/NODE/PORT/result.
type command struct {
	node, port string
	data       []byte
}

type result struct {
	Sent bool `json:"sent"`
	messages.Receipt
	Error string `json:"error,omitempty"`
}

// accept keeps the order of the commands for one node, and lets no node hold up another.
func (b *Bridge) accept(ctx context.Context, p *paho.Publish) {
	rest, ours := strings.CutPrefix(p.Topic, b.settings.Topic+"/")
	levels := strings.Split(rest, "/")
	// A retained command would be obeyed again at each connection.
	if !ours || len(levels) != 3 || p.Retain {
		return
	}
	b.count.commands.Inc()
	c := command{node: levels[0], port: levels[1], data: p.Payload}
	b.mu.Lock()
	full := b.waiting == maxCommands
	if !full {
		b.waiting++
		if b.commands[c.node] = append(b.commands[c.node], c); len(b.commands[c.node]) == 1 {
			go b.obey(ctx, c)
		}
	}
	b.mu.Unlock()
	if full {
		b.report(c, messages.Receipt{}, errTooMany)
	}
}

func (b *Bridge) obey(ctx context.Context, c command) {
	for more := true; more; c, more = b.nextCommand(c.node) {
		var receipt messages.Receipt
		port, err := messages.ParsePort(c.port)
		if err == nil {
			receipt, err = b.hub.Send(ctx, messages.Request{To: c.node, Port: port, Data: c.data})
		}
		b.report(c, receipt, err)
	}
}

func (b *Bridge) nextCommand(node string) (command, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting--
	if b.commands[node] = b.commands[node][1:]; len(b.commands[node]) == 0 {
		delete(b.commands, node)
		return command{}, false
	}
	return b.commands[node][0], true
}

func (b *Bridge) report(c command, receipt messages.Receipt, err error) {
	r := result{Sent: err == nil, Receipt: receipt}
	if err != nil {
		b.count.failed.Inc()
		r.Error = err.Error()
	}
	b.enqueueJSON(c.node+"/"+c.port+"/result", r)
}
