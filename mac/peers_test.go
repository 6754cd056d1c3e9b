package mac

import (
	"bytes"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
)

var recordedKey = Key(unhex("00112233445566778899aabbccddeeff"))

// These frames were recorded from running nodes.
var recordedFrames = []struct {
	stack, sealed, payload string
	config                 Config
}{
	{
		"Contiki-NG",
		"69dc8dcdab020000000000000201000000000000020502000000" +
			"caac050b7937e7524016cb371d83a6efe84ed5364712ad1562bb57aa0972005d",
		"7ef5000000000000000004e03a066304801e00808000656f1ef00157",
		Config{},
	},
	{
		"RIOT",
		"69dc4ccdab03000000000000020200000000000002060a00000021fcd33f011656b7f7c233e2cca1339a18ee44",
		"7a333a9b0377b20000f000",
		Config{SecurityLevel: 6, RIOTMIC: true},
	},
}

func TestSecuredFramesOfStockNodes(t *testing.T) {
	for _, recorded := range recordedFrames {
		var f Frame
		if err := f.Parse(unhex(recorded.sealed)); err != nil {
			t.Fatal(err)
		}
		start := func(self Addr, config Config) *rig {
			config.Channel, config.PAN, config.Key = 26, testPAN, &recordedKey
			config.Ext, _ = self.Ext()
			l := loop.NewVirtual(1)
			return startRig(t, l, mesh.Disk{}.Open(l), config)
		}

		receiver := start(f.Dst, recorded.config)
		receiver.radio.handler.Received(unhex(recorded.sealed), RxInfo{})
		receiver.wantReceived(string(unhex(recorded.payload)))

		mismatched := start(f.Dst, Config{RIOTMIC: !recorded.config.RIOTMIC})
		mismatched.radio.handler.Received(unhex(recorded.sealed), RxInfo{})
		mismatched.wantCount("mac_rx_other_mic_variant", 1)
		mismatched.wantReceived()

		sender := start(f.Src, recorded.config)
		sender.sequencer.last, sender.counter.next = f.Seq-1, f.Security.Counter
		p := sender.NewPacket(f.Dst, Data, 0)
		p.AddFrame(unhex(recorded.payload))
		sender.Send(p)
		sender.loop.Advance(time.Second)
		if got := sender.radio.sent[0].Append(nil); !bytes.Equal(got, unhex(recorded.sealed)) {
			t.Errorf("in the place of %s, sent %x", recorded.stack, got)
		}
	}
}
