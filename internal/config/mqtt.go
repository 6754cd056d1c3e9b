package config

import (
	"cmp"
	"net"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

// MQTT is the broker through which a network's messages also pass.
type MQTT struct {
	// Address is a host and a port.
	Address string
	TLS     bool
	// CAFile is empty for the host's own authorities.
	CAFile             string
	Username, Password string
	// Topic is what all topics begin with.
	Topic string
}

func readMQTT(v yamlfile.Value, network string) *MQTT {
	keys := v.Section("broker", "ca_file", "username", "password", "topic")
	if !v.Given() {
		return nil
	}
	m := &MQTT{
		CAFile: keys["ca_file"].Text(), Username: keys["username"].Text(), Password: keys["password"].Text(),
		Topic: strings.TrimRight(cmp.Or(keys["topic"].Text(), "brd/"+network), "/"),
	}
	m.readBroker(keys["broker"].Required())
	if m.Topic == "" || m.Topic[0] == '$' || strings.ContainsAny(m.Topic, "+#") || strings.ContainsFunc(m.Topic, unicode.IsControl) {
		keys["topic"].Errorf("must be the start of a topic, such as brd/lamps, without + or # and not beginning with $")
	}
	if m.CAFile != "" && (!m.TLS || !filepath.IsAbs(m.CAFile)) {
		keys["ca_file"].Errorf("must be a whole path, and needs a broker that begins with mqtts://")
	}
	return m
}

func (m *MQTT) readBroker(v yamlfile.Value) {
	text := strings.ToLower(v.Text())
	if text == "" {
		return
	}
	if !strings.Contains(text, "://") {
		text = "mqtt://" + text
	}
	const wanted = "must be a host, or a URL such as mqtt://broker.lan:1883 or mqtts://broker.lan"
	u, err := url.Parse(text)
	if err != nil {
		v.Errorf(wanted)
		return
	}
	port := cmp.Or(u.Port(), map[string]string{"mqtt": "1883", "mqtts": "8883"}[u.Scheme])
	switch number, err := strconv.ParseUint(port, 10, 16); {
	case u.User != nil:
		v.Errorf("cannot hold a name or a password; give them as username and password")
	case err != nil, number == 0, u.Scheme != "mqtt" && u.Scheme != "mqtts", u.Hostname() == "", strings.Trim(u.Path, "/") != "":
		v.Errorf(wanted)
	}
	m.Address, m.TLS = net.JoinHostPort(u.Hostname(), port), u.Scheme == "mqtts"
}

type shownMQTT struct {
	Broker   string `json:"broker" yaml:"broker"`
	CAFile   string `json:"ca_file,omitempty" yaml:"ca_file,omitempty"`
	Username string `json:"username,omitempty" yaml:"username,omitempty"`
	Password string `json:"password,omitempty" yaml:"password,omitempty"`
	Topic    string `json:"topic" yaml:"topic"`
}

func (m *MQTT) show() *shownMQTT {
	if m == nil {
		return nil
	}
	s := &shownMQTT{Broker: "mqtt://" + m.Address, CAFile: m.CAFile, Username: m.Username, Topic: m.Topic}
	if m.TLS {
		s.Broker = "mqtts://" + m.Address
	}
	if m.Password != "" {
		s.Password = "(hidden)"
	}
	return s
}
