package api

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/mesh"
)

type twoNetworks struct{}

func (twoNetworks) NetworkNames() []string { return []string{"a", "b & c"} }

func (twoNetworks) Status() Status { return Status{Networks: []Network{{Name: "a"}, {Name: "b & c"}}} }

func (twoNetworks) Nodes(network string) []Node {
	return []Node{{network, mesh.Node{ID: "1", Self: true}}, {network, mesh.Node{ID: "2", Parent: "1"}}}
}

func serve(t *testing.T, socket string) Client {
	t.Helper()
	listener, err := Listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		Serve(t.Context(), listener, NewHandler(twoNetworks{}), slog.New(slog.DiscardHandler))
	}()
	t.Cleanup(func() {
		<-done
		if _, err := os.Lstat(socket); err == nil {
			t.Error("the socket was left behind")
		}
	})
	return Client{Socket: socket}
}

func TestRoutesPickTheNetwork(t *testing.T) {
	client, ctx := serve(t, filepath.Join(t.TempDir(), "run", "s")), t.Context()
	if s, err := client.Status(ctx, "B & C"); err != nil || len(s.Networks) != 1 || s.Networks[0].Name != "b & c" {
		t.Errorf("status: %+v, %v", s, err)
	}
	if nodes, err := client.Nodes(ctx, ""); err != nil || len(nodes) != 4 || nodes[3].Network != "b & c" {
		t.Errorf("nodes: %+v, %v", nodes, err)
	}
	if trees, err := client.Topology(ctx, "a"); err != nil || draw(trees) != "1(2)" {
		t.Errorf("topology: %s, %v", draw(trees), err)
	}
	if _, err := client.Nodes(ctx, "x"); err == nil || !strings.Contains(err.Error(), "the networks are: a, b & c") {
		t.Errorf("unknown network: %v", err)
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "s")
	expectNotRunning := func() {
		if _, err := (Client{Socket: socket}).Status(t.Context(), ""); !errors.Is(err, ErrNotRunning) {
			t.Errorf("got %v", err)
		}
	}
	expectNotRunning()
	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	if err != nil {
		t.Fatal(err)
	}
	stale.SetUnlinkOnClose(false)
	stale.Close()
	expectNotRunning()

	client := serve(t, socket)
	if _, err := Listen(socket); err == nil || !strings.Contains(err.Error(), "another brd") {
		t.Errorf("on a live socket: %v", err)
	}
	if _, err := client.Status(t.Context(), ""); err != nil {
		t.Error(err)
	}

	file := filepath.Join(t.TempDir(), "notes")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Listen(file); err == nil || !strings.Contains(err.Error(), "no socket") {
		t.Errorf("on a file: %v", err)
	}
}

func TestClientNamesTheCause(t *testing.T) {
	for cause, want := range map[error]string{syscall.EACCES: "no permission", context.DeadlineExceeded: "did not answer"} {
		if err := (Client{}).explain(&net.OpError{Err: cause}); !strings.Contains(err.Error(), want) {
			t.Errorf("%v: %v", cause, err)
		}
	}
}

func draw(trees []*Branch) string {
	var parts []string
	for _, b := range trees {
		text := b.ID
		if b.Indirect {
			text = "~" + text
		}
		if len(b.Children) > 0 {
			text += "(" + draw(b.Children) + ")"
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, " ")
}

func TestArrange(t *testing.T) {
	for want, known := range map[string][]mesh.Node{
		"r(a(b) c)":   {{ID: "b", Parent: "a", Via: "c"}, {ID: "r", Self: true}, {ID: "a", Parent: "r"}, {ID: "c", Parent: "r"}},
		"r(a(~b ~c))": {{ID: "r", Self: true}, {ID: "a", Parent: "r", Via: "a"}, {ID: "b", Via: "a"}, {ID: "c", Via: "a"}},
		"p(n(~s))":    {{ID: "n", Self: true, Parent: "p"}, {ID: "p", Via: "p"}, {ID: "s", Via: "s"}},
		"b(a)":        {{ID: "a", Parent: "b"}, {ID: "b", Parent: "a"}},
	} {
		var nodes []Node
		for _, n := range known {
			nodes = append(nodes, Node{Node: n})
		}
		if got := draw(arrange(nodes)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestArrangeShowsEveryNodeOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id := rapid.SampledFrom([]string{"", "0", "1", "2", "3", "4", "5", "unknown"})
		var nodes []Node
		for i := range 6 {
			nodes = append(nodes, Node{Node: mesh.Node{ID: fmt.Sprint(i), Self: i == 0, Parent: id.Draw(t, "parent"), Via: id.Draw(t, "via")}})
		}
		drawn := draw(arrange(nodes))
		for _, n := range nodes {
			if strings.Count(drawn, n.ID) != 1 {
				t.Fatalf("%s in %s", n.ID, drawn)
			}
		}
	})
}
