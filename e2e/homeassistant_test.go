package e2e_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

const (
	activeRoute  = "/node/dataset/active"
	pendingRoute = "/node/dataset/pending"
)

// forHomeAssistant opens the routes to the LAN host, which is 192.0.2.2.
var forHomeAssistant = testbed.Settings{"http": testbed.Settings{"listen": ":8081"}, "home_assistant": testbed.Settings{"allow": "192.0.2.2"}}

// homeAssistant makes that program's requests with curl, to a router at 192.0.2.1.
type homeAssistant struct{ host *netns.Namespace }

func (h homeAssistant) try(method, route string, flags ...string) (status int, body string, err error) {
	output, err := h.host.Output("curl", append(flags, "-sS", "--noproxy", "*", "-m", "10", "-w", "%{http_code}", "-X", method, "http://192.0.2.1:8081"+route)...)
	if err != nil {
		return 0, "", err
	}
	cut := len(output) - len("200")
	status, err = strconv.Atoi(output[cut:])
	return status, output[:cut], err
}

func (h homeAssistant) call(t *testing.T, want int, method, route string, flags ...string) string {
	t.Helper()
	status, body, err := h.try(method, route, flags...)
	if err != nil || status != want {
		t.Fatalf("%s %s: %d %s (%v), want %d", method, route, status, body, err, want)
	}
	return body
}

func asJSON(body string) []string {
	return []string{"-H", "Content-Type: application/json", "-d", body}
}
func asTLVs(d dataset.Dataset) []string {
	return []string{"-H", "Content-Type: text/plain", "-d", d.Hex()}
}

// await waits until a route's answer matches.
func (h homeAssistant) await(t *testing.T, route, pattern string) (body string) {
	t.Helper()
	eventually(t, func() (err error) {
		var status int
		if status, body, err = h.try("GET", route); err == nil && (status != 200 || !regexp.MustCompile(pattern).MatchString(body)) {
			err = fmt.Errorf("%s is %d %s, want %s", route, status, body, pattern)
		}
		return err
	})
	return body
}

func (h homeAssistant) switchTo(t *testing.T, word string) {
	t.Helper()
	h.call(t, 200, "PUT", "/node/state", asJSON(`"`+word+`"`)...)
}

func (h homeAssistant) tlvs(t *testing.T, route string) dataset.Dataset {
	t.Helper()
	d, err := dataset.ParseHex(h.call(t, 200, "GET", route, "-H", "Accept: text/plain"))
	must(t, err)
	return d
}

// identity returns the border agent ID and the extended address, once the radio has answered.
func (h homeAssistant) identity(t *testing.T) [2]string {
	t.Helper()
	h.await(t, "/node/coprocessor/version", `^".+"$`)
	return [2]string{h.await(t, "/node/ba-id", `^"[0-9a-f]{32}"$`), h.await(t, "/node/ext-address", `^"[0-9a-f]{16}"$`)}
}

// changeChannel sends back the active dataset with another channel and a later timestamp.
func (h homeAssistant) changeChannel(t *testing.T, channel, delayMilliseconds int) {
	t.Helper()
	var active map[string]any
	must(t, json.Unmarshal([]byte(h.call(t, 200, "GET", activeRoute)), &active))
	stamp := active["ActiveTimestamp"].(map[string]any)
	active["Channel"], stamp["Seconds"] = channel, stamp["Seconds"].(float64)+1
	body, err := json.Marshal(map[string]any{"ActiveDataset": active, "Delay": delayMilliseconds})
	must(t, err)
	h.call(t, 204, "GET", pendingRoute)
	h.call(t, 201, "PUT", pendingRoute, asJSON(string(body))...)
}

// awaitAgent waits until the border agent's service has each of some TXT entries, whose values are in hex.
func (h homeAssistant) awaitAgent(t *testing.T, entries map[string]string) {
	t.Helper()
	eventually(t, func() error {
		output, err := h.host.Output("dig", "+timeout=1", "+noall", "+additional", "+unknownformat", "+nosplit", "-p", "5353", "@192.0.2.1",
			"_meshcop._udp."+dnsmsg.Local, "PTR")
		for key, value := range entries {
			entry := fmt.Sprintf("%02x%x%s", len(key)+1+len(value)/2, key+"=", value)
			if !strings.Contains(strings.ToLower(output), entry) {
				return fmt.Errorf("the service lacks %s=%s: %s%v", key, value, output, err) //nolint:errorlint // it may be nil
			}
		}
		return nil
	})
}

func TestHomeAssistantSetsUpTheRouter(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, "ip", "curl", "dig")
	if bed == nil {
		return
	}
	router, err := bed.AddRouter("router", nil)
	must(t, err)
	router.TopLevel = forHomeAssistant
	must(t, router.Configure(testbed.Settings{"protocol": "thread", "thread": nil}))
	node, err := bed.AddNode("node", testbed.Settings{"protocol": "thread"})
	must(t, err)
	bed.Line(router, node)
	addAddress(t, router.Net, "192.0.2.1/24")
	addAddress(t, bed.LANHost, "192.0.2.2/24")
	must(t, router.Start())
	m, ha := &mesh{Bed: bed, router: router}, homeAssistant{bed.LANHost}
	identity := ha.identity(t)
	inHex := func(quoted string) string { return strings.Trim(quoted, `"`) }

	t.Run("unconfigured", func(t *testing.T) {
		ha.call(t, 404, "GET", "/api/actions") // which makes the client use the spelling that brd has
		ha.call(t, 204, "GET", activeRoute, "-H", "Accept: text/plain")
		ha.call(t, 409, "PUT", "/node/state", asJSON(`"enable"`)...)
		ha.awaitAgent(t, map[string]string{"id": inHex(identity[0]), "xa": inHex(identity[1]), "sb": "00000020"})
		if status := m.ask(t, "status"); !strings.Contains(status, "mesh: unconfigured") {
			t.Errorf("it does not wait:\n%s", status)
		}
	})
	t.Run("guards", func(t *testing.T) {
		stranger := nstest.New(t)
		must(t, bed.LAN.Plug(stranger, testbed.LANInterface))
		addAddress(t, stranger, "192.0.2.3/24")
		homeAssistant{stranger}.call(t, 403, "PUT", activeRoute, asTLVs(bed.Dataset)...)
		for _, header := range []string{"Origin: http://page.example", "Origin: null", "Host: page.example:8081", "Sec-Fetch-Site: cross-site"} {
			ha.call(t, 403, "PUT", activeRoute, append(asTLVs(bed.Dataset), "-H", header)...)
		}
		ha.call(t, 400, "PUT", activeRoute, asJSON(`{"Channel": 27}`)...)
		ha.call(t, 413, "PUT", activeRoute, asJSON(strings.Repeat(" ", 10000))...)
		ha.call(t, 204, "GET", activeRoute)
	})
	t.Run("a new network", func(t *testing.T) {
		ha.call(t, 201, "PUT", activeRoute, asJSON(`{"channel": 15, "panId": 4660, "networkName": "ha-thread-1234"}`)...)
		ha.switchTo(t, "enable")
		ha.await(t, "/node/state", "leader")
		d := ha.tlvs(t, activeRoute)
		if err := d.CheckActive(); err != nil || d.Channel() != 15 || d.PANID() != 0x1234 || d.NetworkName() != "ha-thread-1234" {
			t.Errorf("the dataset is %v: %v", d, err)
		}
		ha.awaitAgent(t, map[string]string{"xp": hex.EncodeToString(d.Value(dataset.ExtPANID)), "sb": "000007b1"})
		awaitOutput(t, bed.LANHost, `SRV\s+0 0 49191 brd-`, "dig", "+timeout=1", "-p", "5353", "@192.0.2.1", "_meshcop._udp.local", "PTR")
	})
	t.Run("reset", func(t *testing.T) {
		ha.switchTo(t, "disable")
		ha.call(t, 200, "DELETE", "/node")
		ha.call(t, 204, "GET", activeRoute)
		ha.call(t, 201, "PUT", activeRoute, asJSON(`{"Channel": 20, "PanId": 22136, "NetworkName": "ha-thread-5678"}`)...)
		ha.switchTo(t, "enable")
		ha.await(t, activeRoute, `"NetworkName":"ha-thread-5678"`)
	})
	t.Run("import", func(t *testing.T) {
		must(t, node.Start())
		ha.call(t, 409, "PUT", activeRoute, asTLVs(bed.Dataset)...)
		ha.switchTo(t, "disable")
		ha.call(t, 200, "PUT", activeRoute, asTLVs(bed.Dataset)...)
		ha.switchTo(t, "enable")
		if got := ha.tlvs(t, activeRoute); !slices.Equal(got.Bytes(), bed.Dataset.Bytes()) {
			t.Errorf("it gives back %v", got)
		}
		m.reach(t, node)
	})
	t.Run("change the channel", func(t *testing.T) {
		channel := 11 + int(bed.Dataset.Channel())%16
		ha.changeChannel(t, channel, 300000)
		if pending := ha.tlvs(t, pendingRoute); int(pending.Channel()) != channel || !pending.PendingTimestamp().IsValid() {
			t.Errorf("the pending dataset is %v", pending)
		}
		eventually(t, func() error {
			status, err := node.Status(t.Context())
			if err == nil && (status.Datasets.Pending == nil || int(status.Datasets.Pending.Channel) != channel) {
				err = fmt.Errorf("the node's pending dataset is %+v", status.Datasets.Pending)
			}
			return err
		})
	})
	t.Run("restart", func(t *testing.T) {
		must(t, router.Stop())
		must(t, router.Start())
		if now := ha.identity(t); now != identity {
			t.Errorf("the router was %s, and is %s", identity, now)
		}
		ha.await(t, "/node/state", "child|router|leader")
		ha.await(t, pendingRoute, `"Delay":`)
	})
	t.Run("off unless enabled", func(t *testing.T) {
		must(t, router.Stop())
		router.TopLevel = testbed.Settings{"http": forHomeAssistant["http"]}
		must(t, router.Configure(testbed.Settings{"protocol": "thread", "thread": nil}))
		must(t, router.Start())
		awaitOutput(t, bed.LANHost, `"status":404.*home_assistant`, "curl", "-s", "--noproxy", "*", "http://192.0.2.1:8081"+activeRoute)
	})
	if strings.Contains(router.Log(), bed.Key) {
		t.Error("the log has the network key")
	}
}
