// Package tshark has Wireshark's dissectors judge a capture of IEEE 802.15.4 frames.
package tshark

import (
	"bytes"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
)

// Capture is a pcap file, with what it takes to read it.
type Capture struct {
	Path string
	// Key is the network key in hex, if there is one.
	Key string
	// Contexts are the 6LoWPAN contexts by their number.
	Contexts map[int]netip.Prefix

	// thread says that the keys on the air are derived from Key.
	thread bool
}

// faults are display filters that no frame may match.
var faults = []string{
	`wpan.fcs_ok == 0`,
	`wpan.security == 1 && !wpan.key_number`, // not decrypted
	`mle && !mle.cmd`,                        // likewise
	// Not decoded. A fragmented packet shows only in the frame that completes it, and a sleepy
	// child's poll may be answered with a frame that has no payload (IEEE 802.15.4-2015, section 6.7.3).
	`wpan.frame_type == 1 && !ipv6 && !6lowpan.frag.size && frame.protocols != "wpan"`,
	// Decoded in part. Type 200 is MHCL, for which Wireshark has no dissector.
	`_ws.expert.group == "Undecoded" && !(icmpv6.type == 200)`,
	`_ws.malformed || _ws.expert.severity == "Error"`,
	`icmpv6.checksum.status == "Bad" || tcp.checksum.status == "Bad" || udp.checksum.status == "Bad"`,
}

// Check returns an error, with Wireshark's remarks on the first few, if any frame is damaged, malformed,
// not decrypted or not decoded.
func (c Capture) Check() error {
	const shown = 5
	frames, err := c.Fields("("+strings.Join(faults, ") || (")+")", "frame.number", "frame.protocols", "_ws.expert.message")
	if err == nil && len(frames) > 0 {
		err = fmt.Errorf("%d faulty frames, such as %q", len(frames), frames[:min(len(frames), shown)])
	}
	return err
}

// Fields returns the named fields of each frame that matches a display filter. A field that occurs
// several times has its values joined by commas.
func (c Capture) Fields(filter string, fields ...string) ([][]string, error) {
	args := []string{
		"-o", "tcp.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE",
		// What TCP carries is not the mesh's doing, and Wireshark misreads OpenSSH's newer key exchanges.
		"-d", "tcp.port==1-65535,data", "-o", "tcp.desegment_tcp_streams:FALSE",
		// These guess, and would now and then claim a 6LoWPAN frame.
		"--disable-protocol", "zbee_nwk", "--disable-protocol", "zbee_nwk_gp", "--disable-protocol", "lwm",
	}
	if c.thread {
		args = append(args, "-o", fmt.Sprintf(`uat:ieee802154_keys:"%s","1","Thread hash"`, c.Key), "-d", "udp.port==61631,coap")
	} else if c.Key != "" {
		args = append(args, "-o", fmt.Sprintf(`uat:ieee802154_keys:"%s","0","No hash"`, c.Key))
	}
	for number, prefix := range c.Contexts {
		args = append(args, "-o", fmt.Sprintf("6lowpan.context%d:%s", number, prefix))
	}
	return run(c.Path, filter, args, fields...)
}

func run(path, filter string, options []string, fields ...string) ([][]string, error) {
	args := append([]string{"-n", "-r", path, "-Y", filter, "-T", "fields"}, options...)
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var complaints bytes.Buffer
	cmd := exec.Command("tshark", args...)
	cmd.Env = append(cmd.Environ(), "WIRESHARK_CONFIG_DIR="+filepath.Dir(path)) // the user's preferences stay out
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("tshark: %w: %s", err, &complaints)
	}
	var frames [][]string
	for line := range strings.Lines(string(output)) {
		frames = append(frames, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
	}
	return frames, nil
}
