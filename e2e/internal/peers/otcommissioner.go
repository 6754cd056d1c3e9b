package peers

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// Commissioner is OpenThread's external commissioner, on the LAN's host.
type Commissioner struct{ console *Console }

var commissionerVerdict = regexp.MustCompile(`\[(done|failed)\]`)

// Commissioner starts commissioner-cli with a PSKc.
func (s *Site) Commissioner(pskc []byte) *Commissioner {
	s.t.Helper()
	config := filepath.Join(s.dir, "commissioner.json")
	s.must(os.WriteFile(config, fmt.Appendf(nil,
		`{"Id": "ot-commissioner", "EnableCcm": false, "LogLevel": "debug", "LogFile": "commissioner.log", "PSKc": "%x"}`, pskc), 0o600))
	cmd := exec.Command(s.Program("commissioner-cli"), "--registry", filepath.Join(s.dir, "registry.json"), "--config", config)
	input, err := cmd.StdinPipe()
	s.must(err)
	return &Commissioner{&Console{Process: s.Start("commissioner-cli", s.LANHost, cmd), input: input, finished: commissionerVerdict}}
}

// Shows runs a command, and returns an error unless it succeeds and prints each of the texts.
func (c *Commissioner) Shows(command string, wanted ...string) error {
	output, err := c.console.Ask(command)
	output = strings.Replace(output, command, "", 1) // the echo
	for _, text := range append(wanted, "[done]") {
		if err == nil && !strings.Contains(output, text) {
			err = fmt.Errorf("commissioner-cli: %q does not show %q:\n%s", command, text, output)
		}
	}
	return err
}
