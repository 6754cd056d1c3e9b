package tshark

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// Thread returns the capture of a Thread network, with the contexts that its network data has had so far.
// Wireshark does not learn those itself, and cannot follow a number that is given to another prefix.
func Thread(path string, networkKey []byte, meshLocal netip.Prefix) (Capture, error) {
	const prefixTLV, contextTLV = "1", "3"
	c := Capture{Path: path, Key: fmt.Sprintf("%x", networkKey), thread: true, Contexts: map[int]netip.Prefix{0: meshLocal}}
	rows, err := c.Fields("mle && thread_nwd.tlv.6co.flag.cid",
		"thread_nwd.tlv.type", "thread_nwd.tlv.prefix", "thread_nwd.tlv.6co.flag.cid", "thread_nwd.tlv.6co.context_length")
	if err != nil {
		return c, err
	}
	for _, row := range rows {
		prefixes, numbers, lengths := strings.Split(row[1], ","), strings.Split(row[2], ","), strings.Split(row[3], ",")
		prefix, context := -1, -1
		for kind := range strings.SplitSeq(row[0], ",") {
			switch kind {
			case prefixTLV:
				prefix++
			case contextTLV:
				context++
				number, err := strconv.Atoi(numbers[context])
				if err == nil {
					c.Contexts[number], err = netip.ParsePrefix(prefixes[prefix] + "/" + lengths[context])
				}
				if err != nil {
					return c, err
				}
			}
		}
	}
	return c, nil
}
