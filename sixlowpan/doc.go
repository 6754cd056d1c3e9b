// Package sixlowpan carries IPv6 packets in IEEE 802.15.4 frames: header compression (RFC 6282), and
// fragmentation and mesh headers (RFC 4944).
//
// The codecs turn bytes into bytes and know no clock, counter or radio. Link joins them with the
// reassembler on top of a MAC, for protocols that route whole IPv6 packets hop by hop.
package sixlowpan
