package mac

import (
	"fmt"
	"io"
	"log/slog"
)

const redacted = "[redacted]"

// Key is an AES-128 key. It prints and logs redacted; JSON holds its bytes, so that it can be stored.
type Key [16]byte

func (Key) String() string { return redacted }

// Format hides the key from every verb, %x and %#v included.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue hides the key from log/slog.
func (Key) LogValue() slog.Value { return slog.StringValue(redacted) }
