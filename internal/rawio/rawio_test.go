package rawio

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func pipe(t *testing.T) (readEnd, writeEnd *os.File, reader, writer *Conn) {
	readEnd, writeEnd, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = readEnd.Close(), writeEnd.Close() })
	rawRead, _ := readEnd.SyscallConn()
	rawWrite, _ := writeEnd.SyscallConn()
	return readEnd, writeEnd, New(rawRead), New(rawWrite)
}

func TestReadAndWriteAllocateNothing(t *testing.T) {
	_, writeEnd, reader, writer := pipe(t)
	sent, got := []byte("frame"), make([]byte, 16)
	if allocations := testing.AllocsPerRun(2*readsInARow, func() {
		_, _ = writer.TryWrite(sent)
		if n, err := reader.Read(got); err != nil || !bytes.Equal(got[:n], sent) {
			t.Fatal(n, err)
		}
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
	_ = writeEnd.Close()
	if _, err := reader.Read(got); !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}

func TestFollowGetsEveryByteUntilTheFileIsClosed(t *testing.T) {
	readEnd, _, reader, writer := pipe(t)
	var sent, got []byte
	// More than the pipe holds, so that a write finds it full instead of waiting.
	for piece := bytes.Repeat([]byte("0123456"), 1000); ; {
		n, err := writer.TryWrite(piece)
		if errors.Is(err, unix.EAGAIN) {
			break
		}
		sent = append(sent, piece[:n]...)
	}
	err := reader.Follow(make([]byte, 1024), func(b []byte) {
		if got = append(got, b...); len(got) == len(sent) {
			go readEnd.Close()
		}
	})
	if !errors.Is(err, os.ErrClosed) || !bytes.Equal(got, sent) {
		t.Errorf("%v, after %d of %d bytes", err, len(got), len(sent))
	}
}
