package daemon

import (
	"context"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
)

func TestWatchdogStarvesWhileALoopIsStuck(t *testing.T) {
	socket, err := net.ListenPacket("unixgram", filepath.Join(t.TempDir(), "notify"))
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("NOTIFY_SOCKET", socket.LocalAddr().String())
	t.Setenv("WATCHDOG_USEC", "15000")
	// feeds returns how many of at most 3 come within a time.
	feeds := func(within time.Duration) (count int) {
		_ = socket.SetReadDeadline(time.Now().Add(within))
		for buffer := make([]byte, 1024); count < 3; {
			size, _, err := socket.ReadFrom(buffer)
			if err != nil {
				break
			}
			count += strings.Count(string(buffer[:size]), "WATCHDOG=1")
		}
		return count
	}

	n := newNetwork(generated, nil, nil, slog.New(slog.DiscardHandler))
	d := &daemon{log: n.log}
	d.roster.Store(&roster{&config.Config{Networks: []config.Network{generated}}, map[string]*network{generated.Name: n}})
	defer inBackground(func(ctx context.Context) { d.supervise(ctx, Source{}) })()
	defer socket.Close()
	if feeds(time.Minute) != 3 {
		t.Fatal("the watchdog is not fed")
	}

	n.loop.Lock()
	starved := false
	for try := 0; try < 20 && !starved; try++ { // the socket still holds a few
		starved = feeds(100*time.Millisecond) == 0
	}
	n.loop.Unlock()
	if !starved {
		t.Error("the watchdog is fed while a loop is stuck")
	}
	if feeds(time.Minute) != 3 {
		t.Error("the watchdog is not fed again")
	}
}

func TestStatusLineIsOneBoundedLine(t *testing.T) {
	line := statusLine(api.Status{
		Reload:   &api.Reload{Error: "a mistake"},
		Networks: []api.Network{{Name: "lab", Faults: []string{"firmware \nMAINPID=1" + strings.Repeat("é", 5000)}}},
	})
	if !strings.HasPrefix(line, "reload refused") || !strings.Contains(line, "firmware  MAINPID") || len([]rune(line)) != maxStatusLine {
		t.Errorf("got %q", line)
	}
}
