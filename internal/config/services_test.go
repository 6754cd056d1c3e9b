package config

import (
	"encoding/json"
	"strings"
	"testing"
)

const threadRouter = "networks:\n- {name: home, protocol: thread, radio: /dev/a"

func TestServicesAsUsersTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"":                     `{"http":{"listen":"127.0.0.1:8081"}}`,
		"http: {listen: 80}":   `{"http":{"listen":"127.0.0.1:80"}}`,
		"http: {listen: '::'}": `{"http":{"listen":"[::]:8081"}}`,
		"http: {listen: OFF, hosts: Brd.Example.}\ncoap: yes": `{"http":{"listen":"off","hosts":["brd.example"]},"coap":{"listen":":5683"}}`,
		"home_assistant: false":                               `{"http":{"listen":"127.0.0.1:8081"}}`,
		"home_assistant: true":                                `"home_assistant":{"network":"home","allow":["127.0.0.0/8","::1/128"]}`,
		"http: {listen: ':8081'}\nhome_assistant: {network: HOME, allow: [192.168.1.20, 'fd00::1/64']}": `"allow":["192.168.1.20/32","fd00::/64"]`,
	} {
		c := mustParse(t, threadRouter+"}\n"+text)
		got, _ := json.Marshal(c.Services)
		if !strings.Contains(string(got), want) || c.Networks[0].Thread.Managed != (c.HomeAssistant != nil) {
			t.Errorf("%s\ngot %s", text, got)
		}
	}
}

func TestEachNetworkHasANAT64AddressOfItsOwn(t *testing.T) {
	networks := mustParse(t, first+", nat64: on"+second+", nat64: {prefix: '64:ff9b::/96'}}").Networks
	got, _ := json.Marshal([]any{networks[0].NAT64.show(), networks[1].NAT64.show()})
	if string(got) != `[{"prefix":"auto","address":"192.168.255.254"},{"prefix":"64:ff9b::/96","address":"192.168.255.253"}]` {
		t.Errorf("got %s", got)
	}
}

func TestMistakesInServices(t *testing.T) {
	for text, want := range map[string]string{
		threadRouter + "}\nhttp: {listen: 'pi.local:80'}":             "listen: must be an IP address and a port",
		threadRouter + "}\nhttp: {listen: 65536}":                     "listen: must be an IP address and a port",
		threadRouter + "}\nhttp: {hosts: ['http://pi']}":              "must be host names",
		threadRouter + "}\ncoap: {allow: [lan]}":                      "must be IP addresses or prefixes",
		threadRouter + "}\nhome_assistant: {allow: 192.168.1.20}":     "allow: names another machine",
		threadRouter + "}\nhome_assistant: {network: garden}":         "network: no Thread border router has this name",
		threadRouter + "}\nhome_assistant: true\nhttp: {listen: off}": "needs the HTTP listener",
		first + "}\nhome_assistant: true":                             "needs a network with protocol: thread",
		first + ", nat64: {prefix: 'fd00::/64'}}":                     "prefix: must be an IPv6 prefix of length 96",
		first + ", nat64: {address: 127.0.0.1}}":                      "address: must be an IPv4 address",
		first + ", role: node, key: none, nat64: true}":               "nat64: is set on the border router",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot %v\nwant only %s", text, err, want)
		}
	}
}
