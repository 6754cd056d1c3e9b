package tshark

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// LwMesh is a pcap file of a Lightweight Mesh network with AES.
type LwMesh struct {
	Path string
	// Key is in hex.
	Key string
}

// Check returns the payloads that Wireshark has decrypted, and an error unless it decodes every data frame
// and verifies every integrity code. Wireshark swaps the endpoints, so both must be the same.
func (c LwMesh) Check() (payloads map[string]bool, err error) {
	frames, err := run(c.Path, "wpan.frame_type == 1", []string{
		"-o", "lwm.lwmes_key:" + c.Key, "--disable-protocol", "zbee_nwk", "--disable-protocol", "zbee_nwk_gp", "--disable-protocol", "6lowpan",
	}, "frame.number", "wpan.fcs_ok", "lwm.security", "_ws.col.Info", "_ws.malformed", "data.data")
	payloads = map[string]bool{}
	for _, f := range frames {
		if !isTrue(f[1]) || !isTrue(f[2]) || !strings.Contains(f[3], "MIC SUCCESS") || f[4] != "" {
			return nil, fmt.Errorf("a faulty frame: %q", f)
		}
		data, _ := hex.DecodeString(f[5]) // a command has none
		payloads[string(data)] = true
	}
	return payloads, err
}

func isTrue(field string) bool { return field == "1" || field == "True" }
