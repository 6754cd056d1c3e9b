package e2e_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/testbed"
)

func TestMessagesOverCoAP(t *testing.T) {
	const client = "coap-client-notls"
	g := newGatewayMesh(t, "pikrit", testbed.Settings{}, client)
	if g == nil {
		return
	}
	config, err := os.ReadFile(g.router.ConfigPath)
	must(t, errors.Join(err, g.router.Stop(), os.WriteFile(g.router.ConfigPath, append(config, "coap: true\n"...), 0o600), g.router.Start()))
	resource := fmt.Sprintf("coap://[%s]/messages", g.reach(t, g.router))
	post := func(query, payload, wanted string) {
		t.Helper()
		awaitOutput(t, g.LANHost, wanted, "sh", "-c", `"$@" 2>&1`, "sh", client, "-B", "20", "-m", "post", "-e", payload, resource+"?"+query)
	}
	post("to=a1b20002&port=7000", "early", `"acknowledged":false`)

	seen, err := os.Create(filepath.Join(t.TempDir(), "seen"))
	must(t, err)
	defer seen.Close()
	observer := exec.Command(client, "-s", "600", "-B", "600", "-w", resource)
	observer.Stdout = seen
	must(t, g.LANHost.Start(observer))
	awaitSeen := func(text string) {
		t.Helper()
		eventually(t, func() error {
			output, err := os.ReadFile(seen.Name())
			if wanted := fmt.Sprintf(`"network":"mesh","from":"a1b20002","to":"00000001","port":7000,"reply_port":7000,"data":"%x"`, text); !strings.Contains(string(output), wanted) {
				return errors.Join(err, fmt.Errorf("no %s in %s", wanted, output))
			}
			return nil
		})
	}
	awaitSeen("EARLY")
	post("to=a1b20002&port=7000", "late", `"acknowledged":false`)
	awaitSeen("LATE")

	post("to=lamp&port=7000", "on", `4\.00 "lamp" is not a Pikrit address`)
	post("to=a1b20002&port=7000", strings.Repeat("x", 200), `4\.13 the message is too long`)
	post("to=a1b20009&port=7000", "on", `5\.04 .*not listed`)
}
