package dataset

import (
	"fmt"
	"math/rand/v2"

	"github.com/brd-mesh/brd/mac"
)

// Random returns the complete dataset of a new network, on a random channel. Its keys are as strong
// as the source.
func Random(random *rand.Rand) Dataset {
	bytes := func(n int) []byte {
		b := make([]byte, n)
		for i := range b {
			b[i] = byte(random.Uint32())
		}
		return b
	}
	panID := mac.PANID(random.IntN(0xffff))
	return Dataset{}.
		WithActiveTimestamp(NewTimestamp(1, 0, false)).
		WithChannel(uint8(FirstChannel+random.IntN(LastChannel-FirstChannel+1))).
		WithChannelMask(AllChannels).
		With(ExtPANID, bytes(8)).
		With(MeshLocalPrefix, append([]byte{0xfd}, bytes(7)...)).
		With(NetworkKey, bytes(16)).
		WithNetworkName(DefaultName(panID)).
		WithPANID(panID).
		With(PSKc, bytes(16)).
		With(SecurityPolicy, []byte(defaultPolicy))
}

// DefaultName returns the name that brd gives a new network.
func DefaultName(panID mac.PANID) string { return fmt.Sprintf("brd-%04x", uint16(panID)) }
