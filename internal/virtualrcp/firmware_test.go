package virtualrcp

import (
	"bytes"
	"context"
	"encoding/hex"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// lonelyRadio has no neighbours.
type lonelyRadio struct {
	loop    *loop.Loop
	handler mac.RadioHandler
	sent    [][]byte
}

func (r *lonelyRadio) SetHandler(h mac.RadioHandler)               { r.handler = h }
func (r *lonelyRadio) SetPending(mac.Addr, bool)                   {}
func (r *lonelyRadio) SetKeys(mac.RadioKeys)                       {}
func (r *lonelyRadio) Abilities() mac.Abilities                    { return mac.Abilities{} }
func (r *lonelyRadio) Clock() time.Duration                        { return r.loop.Now() }
func (r *lonelyRadio) ScanEnergy(uint8, time.Duration, func(int8)) {}
func (r *lonelyRadio) Configure(mac.RadioConfig)                   {}

func (r *lonelyRadio) Transmit(tx mac.Transmission) {
	r.sent = append(r.sent, tx.Frame)
	result := mac.TxResult{}
	if tx.Frame[0]&0x20 != 0 {
		result.Status = mac.TxNoAck
	}
	r.loop.After(0, func() { r.handler.TransmitDone(result) })
}

const (
	broadcast = "0b00" + "418801cdabffff0100" + "0000" + "14"
	unicast   = "0b00" + "618801cdab02000100" + "0000" + "14"
)

// dialogue holds for the virtual firmware and for OpenThread's. A reply is given by how it starts.
var dialogue = []struct{ what, request, reply string }{
	{"start", "", "80060070"},
	{"no-op", "8100", "81060000"},
	{"unknown command", "8163", "81060005"},
	{"other interface", "9100", "91060006"},
	{"unknown property", "8102ff7f", "8106000d"},
	{"read-only property", "8103080102030405060708", "8106000d"},
	{"protocol version", "820201", "8206010403"},
	{"channel while off", "81032114", "81060004"},
	{"PAN ID while off", "810336cdab", "81060004"},
	{"short address while off", "8103350100", "81060004"},
	{"extended address while off", "8103340102030405060708", "81060004"},
	{"frame while off", "810371" + broadcast, "81060004"},
	{"neither true nor false", "81032002", "81060009"},
	{"switch on", "81032001", "81062001"},
	{"half a PAN ID", "810336cd", "81060009"},
	{"PAN ID", "810336cdab", "810636cdab"},
	{"extended address", "8103340102030405060708", "8106340102030405060708"},
	{"channel", "81032114", "81062114"},
	{"receive", "81033701", "81063701"},
	{"frame without a channel", "810371" + broadcast[:len(broadcast)-2], "81060009"},
	{"frame too long", "8103718000" + hex.EncodeToString(make([]byte, 128)) + "14", "81060009"},
	{"broadcast", "830371" + broadcast, "8306000000000000"},
	{"unicast to nobody", "840371" + unicast + "04000101", "840600110001"},
	{"reset", "800102", "80060070"},
	{"off again", "810220", "81062000"},
}

func converse(t *testing.T, from io.Reader, to io.Writer) {
	var deframer spinel.Deframer
	for _, turn := range dialogue {
		if turn.request != "" {
			must(to.Write(spinel.AppendHDLC(nil, must(hex.DecodeString(turn.request)))))
		}
		var reply []byte
		// Property 0x70 and 0x74 are the firmware's log.
		for b := make([]byte, 1); len(reply) < 3 || reply[2] == 0x70 || reply[2] == 0x74; {
			must(io.ReadFull(from, b))
			reply, _, _ = deframer.Next(b)
		}
		if !bytes.HasPrefix(reply, must(hex.DecodeString(turn.reply))) {
			t.Errorf("%s: reply %x, want %s", turn.what, reply, turn.reply)
		}
	}
}

func TestDialogue(t *testing.T) {
	host, port := net.Pipe()
	ctx, cancel := context.WithCancel(t.Context())
	l, result := loop.New(), make(chan error)
	go func() { result <- Serve(ctx, l, port, &lonelyRadio{loop: l}, Options{}) }()
	converse(t, host, host)
	cancel()
	if err := <-result; err != nil {
		t.Error(err)
	}
}

func TestDialogueWithRealFirmware(t *testing.T) {
	program := filepath.Join(os.Getenv("BRD_PEERS"), "ot-rcp")
	if _, err := os.Stat(program); os.Getenv("BRD_PEERS") == "" || err != nil {
		t.Skip("BRD_PEERS does not name a folder with ot-rcp")
	}
	if nstest.Isolate(t) == nil {
		return
	}
	process := exec.Command(must(filepath.Abs(program)), "1")
	process.Dir = t.TempDir()
	from, to := must(process.StdoutPipe()), must(process.StdinPipe())
	if err := process.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = process.Process.Kill(), process.Wait() }()
	converse(t, from, to)
}

func startFirmware(options Options) (*firmware, *lonelyRadio) {
	radio := &lonelyRadio{loop: loop.NewVirtual(1)}
	f := newFirmware(radio, options)
	radio.SetHandler(f)
	f.reset(false)
	f.command("81032001")
	f.unsent = nil
	return f, radio
}

func (f *firmware) command(text string) {
	f.consume(spinel.AppendHDLC(nil, must(hex.DecodeString(text))))
}

func TestSecuredFrameIsSpoiltUnlessMarkedAsDone(t *testing.T) {
	const secured, flags, times = "0500" + "090001" + "0000" + "14", "040001010001", "0000000000000000"
	for _, test := range []struct {
		api    uint32
		tail   string
		intact bool
	}{{11, "", false}, {11, flags, true}, {4, flags, false}, {4, flags + times, true}} {
		f, radio := startFirmware(Options{APIVersion: test.api})
		f.command("810371" + secured + test.tail)
		if intact := bytes.Equal(radio.sent[0], []byte{9, 0, 1}); intact != test.intact {
			t.Errorf("%+v: sent %x", test, radio.sent[0])
		}
	}
}

func TestOneFrameAtATimeEvenAcrossAReset(t *testing.T) {
	f, radio := startFirmware(Options{})
	f.command("810371" + broadcast)
	f.command("820371" + broadcast)
	if want := spinel.AppendHDLC(nil, []byte{0x82, 6, 0, byte(spinel.StatusInvalidState)}); !bytes.Equal(f.unsent, want) {
		t.Errorf("replied %x", f.unsent)
	}
	f.command("800102")
	f.command("81032001")
	f.command("830371" + unicast)
	if f.unsent = nil; len(radio.sent) != 1 {
		t.Fatalf("the radio has %d frames at once", len(radio.sent))
	}
	radio.loop.Advance(0)
	if want := spinel.AppendHDLC(nil, []byte{0x83, 6, 0, byte(spinel.StatusNoAck), 0, 0}); !bytes.Equal(f.unsent, want) {
		t.Errorf("replied %x", f.unsent)
	}
}

func FuzzCommand(f *testing.F) {
	for _, turn := range dialogue {
		f.Add(must(hex.DecodeString(turn.request)))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		firmware, radio := startFirmware(Options{})
		firmware.consume(spinel.AppendHDLC(nil, request))
		radio.loop.Advance(0)
		if frame, err := spinel.ParseFrame(request); err == nil && frame.TID != 0 && len(request) < 2000 && len(firmware.unsent) == 0 {
			t.Errorf("no reply to %x", request)
		}
	})
}
