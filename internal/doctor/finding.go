package doctor

import (
	"fmt"
	"regexp"
)

// How grave a finding is.
const (
	LevelOK = "ok"
	// LevelSkipped is for a check that could not be made.
	LevelSkipped = "skipped"
	LevelWarning = "warning"
	LevelFault   = "fault"
)

// Finding is one thing that was looked at. The JSON names are part of brd's interface.
type Finding struct {
	Check   string `json:"check"`
	Network string `json:"network,omitempty"`
	Level   string `json:"level"`
	// Text may hold what a dongle has said.
	Text string `json:"text"`
	// Cure is set unless the level is ok.
	Cure string `json:"cure,omitempty"`
}

// notes gathers the findings of one part, which may be a network.
type notes struct {
	network  string
	findings []Finding
}

func (n *notes) add(level, check, text, cure string) {
	n.findings = append(n.findings, Finding{Check: check, Network: n.network, Level: level, Text: text, Cure: cure})
}

func (n *notes) ok(check, format string, args ...any) {
	n.add(LevelOK, check, fmt.Sprintf(format, args...), "")
}

// cureStart finds where one of brd's own messages turns from the cause to its advice.
var cureStart = regexp.MustCompile("[:;] ((?:add|as root|check|choose|connect|flash|give|let|look|plug|put|remove|replug|run|set|stop|to allow it|try|update)\\b|`sudo )")

// relay adds a message from another package, with a cure for the case that it has none.
func (n *notes) relay(level, check, message, fallback string) {
	if at := cureStart.FindStringSubmatchIndex(message); at != nil {
		n.add(level, check, message[:at[0]], message[at[2]:])
	} else {
		n.add(level, check, message, fallback)
	}
}
