package dataset

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
)

// A getter returns zero where the TLV is absent; Has tells the two apart.

func (d Dataset) read(t Type) *wire.Reader {
	r := wire.NewReader(d.Value(t))
	return &r
}

// Channel returns the channel.
func (d Dataset) Channel() uint8 { return d.channel(Channel) }

func (d Dataset) channel(t Type) uint8 {
	r := d.read(t)
	r.Skip(1)
	return uint8(r.U16())
}

// WithChannel sets the channel, on page 0.
func (d Dataset) WithChannel(channel uint8) Dataset { return d.With(Channel, []byte{0, 0, channel}) }

// ChannelMask has bit n set for each channel n on which nodes look for the network.
func (d Dataset) ChannelMask() uint32 {
	mask, _ := parseChannelMask(d.Value(ChannelMask))
	return bits.Reverse32(mask) & AllChannels
}

// WithChannelMask sets the channel mask.
func (d Dataset) WithChannelMask(mask uint32) Dataset {
	return d.With(ChannelMask, binary.BigEndian.AppendUint32([]byte{0, 4}, bits.Reverse32(mask)))
}

// PANID returns the PAN ID.
func (d Dataset) PANID() mac.PANID { return mac.PANID(d.read(PANID).U16()) }

// WithPANID sets the PAN ID.
func (d Dataset) WithPANID(id mac.PANID) Dataset {
	return d.With(PANID, binary.BigEndian.AppendUint16(nil, uint16(id)))
}

// ExtPANID returns the extended PAN ID, by which people and apps tell networks apart.
func (d Dataset) ExtPANID() (id [8]byte) {
	d.read(ExtPANID).Copy(id[:])
	return id
}

// WithExtPANID sets the extended PAN ID.
func (d Dataset) WithExtPANID(id [8]byte) Dataset { return d.With(ExtPANID, id[:]) }

// NetworkName returns the name, which is someone else's text: quote it to print it.
func (d Dataset) NetworkName() string { return string(d.Value(NetworkName)) }

// WithNetworkName sets the name.
func (d Dataset) WithNetworkName(name string) Dataset { return d.With(NetworkName, []byte(name)) }

// NetworkKey returns the key from which the MAC and MLE keys derive.
func (d Dataset) NetworkKey() (key mac.Key) {
	d.read(NetworkKey).Copy(key[:])
	return key
}

// WithNetworkKey sets the network key.
func (d Dataset) WithNetworkKey(key mac.Key) Dataset { return d.With(NetworkKey, key[:]) }

// PSKc returns the key that admits a commissioner.
func (d Dataset) PSKc() (key mac.Key) {
	d.read(PSKc).Copy(key[:])
	return key
}

// WithPSKc sets the commissioner's key.
func (d Dataset) WithPSKc(key mac.Key) Dataset { return d.With(PSKc, key[:]) }

// MeshLocalPrefix returns the /64 of the addresses that never leave the mesh.
func (d Dataset) MeshLocalPrefix() netip.Prefix {
	if !d.Has(MeshLocalPrefix) {
		return netip.Prefix{}
	}
	var address [16]byte
	d.read(MeshLocalPrefix).Copy(address[:8])
	return netip.PrefixFrom(netip.AddrFrom16(address), 64)
}

// WithMeshLocalPrefix sets the mesh-local prefix to the first 64 bits of prefix.
func (d Dataset) WithMeshLocalPrefix(prefix netip.Prefix) Dataset {
	address := prefix.Addr().As16()
	return d.With(MeshLocalPrefix, address[:8])
}

// Policy returns the security policy, or the default one where the dataset has none.
func (d Dataset) Policy() Policy { return parsePolicy(d.Value(SecurityPolicy)) }

// WithPolicy sets the security policy.
func (d Dataset) WithPolicy(p Policy) Dataset { return d.With(SecurityPolicy, p.bytes()) }

// ActiveTimestamp returns the version of an active dataset, or the one a pending dataset will have.
func (d Dataset) ActiveTimestamp() Timestamp { return ParseTimestamp(d.Value(ActiveTimestamp)) }

// WithActiveTimestamp sets the active timestamp; the zero Timestamp removes it.
func (d Dataset) WithActiveTimestamp(t Timestamp) Dataset { return d.withTimestamp(ActiveTimestamp, t) }

// PendingTimestamp returns the version of a pending dataset.
func (d Dataset) PendingTimestamp() Timestamp { return ParseTimestamp(d.Value(PendingTimestamp)) }

// WithPendingTimestamp sets the pending timestamp; the zero Timestamp removes it.
func (d Dataset) WithPendingTimestamp(t Timestamp) Dataset {
	return d.withTimestamp(PendingTimestamp, t)
}

func (d Dataset) withTimestamp(field Type, t Timestamp) Dataset {
	if !t.IsValid() {
		return d.Without(field)
	}
	return d.With(field, t.Bytes())
}

// Delay returns how long it is until a pending dataset becomes the active one.
func (d Dataset) Delay() time.Duration {
	return time.Duration(d.read(DelayTimer).U32()) * time.Millisecond
}

// WithDelay sets the delay timer, in whole milliseconds.
func (d Dataset) WithDelay(delay time.Duration) Dataset {
	milliseconds := min(max(delay.Milliseconds(), 0), math.MaxUint32)
	return d.With(DelayTimer, binary.BigEndian.AppendUint32(nil, uint32(milliseconds)))
}

// Describe returns a field's value as text that is safe to print: no secret, no control character.
func (d Dataset) Describe(t Type) string {
	switch t {
	case Channel, WakeupChannel:
		return strconv.Itoa(int(d.channel(t)))
	case PANID:
		return fmt.Sprintf("0x%04x", uint16(d.PANID()))
	case ExtPANID, SessionID:
		return hex.EncodeToString(d.Value(t))
	case NetworkName:
		return strconv.Quote(d.NetworkName())
	case MeshLocalPrefix:
		return d.MeshLocalPrefix().String()
	case SecurityPolicy:
		return d.Policy().String()
	case ActiveTimestamp, PendingTimestamp:
		return ParseTimestamp(d.Value(t)).String()
	case DelayTimer:
		return d.Delay().String()
	case ChannelMask:
		return DescribeChannels(d.ChannelMask())
	case NetworkKey, PSKc:
		return mac.Key{}.String()
	default: // it may be a secret too
		return fmt.Sprintf("[%d bytes]", len(d.Value(t)))
	}
}

// DescribeChannels writes a mask as ranges, such as "11-14 20".
func DescribeChannels(mask uint32) string {
	if mask == 0 {
		return "none"
	}
	var ranges []string
	for mask != 0 {
		first := bits.TrailingZeros32(mask)
		count := bits.TrailingZeros32(^(mask >> first))
		text := strconv.Itoa(first)
		if count > 1 {
			text += "-" + strconv.Itoa(first+count-1)
		}
		ranges = append(ranges, text)
		mask &^= 1<<(first+count) - 1
	}
	return strings.Join(ranges, " ")
}
