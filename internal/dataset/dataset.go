// Package dataset holds Thread's operational dataset: the TLVs that say which network a node is in.
package dataset

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"slices"
	"strings"
)

// MaxSize is the most bytes that a dataset's TLVs may take.
const MaxSize = 254

// extendedLength in a length byte announces a 16-bit length, which no dataset has room for.
const extendedLength = 0xff

// Dataset is a list of TLVs, unknown ones included, in the order in which they came. It never
// changes: the With methods return a new one. The zero value is the empty dataset.
//
// It prints and logs without its secrets. Bytes, Hex and the getters give them out.
type Dataset struct {
	_ [0]func() // == would compare the pointers; use Equal
	// A pointer, because fmt shows only its address where a Dataset is another type's private field.
	tlvs *string
}

// Set is the datasets of one node. Any of them may be empty.
type Set struct {
	Active Dataset
	// Pending becomes the active one after its delay.
	Pending Dataset
	// Replaced is the dataset of the network that the node last left.
	Replaced Dataset
}

// Parse reads binary TLVs, and checks each one that it knows. The dataset may be partial.
func Parse(b []byte) (Dataset, error) {
	if len(b) > MaxSize {
		return Dataset{}, tooLong(len(b))
	}
	var seen [256]bool
	for rest := b; len(rest) > 0; {
		t := Type(rest[0])
		if len(rest) < 2 || int(rest[1]) > len(rest)-2 {
			return Dataset{}, fmt.Errorf("%v: the dataset ends in the middle of this field", t)
		}
		if seen[t] {
			return Dataset{}, fmt.Errorf("%v: given twice", t)
		}
		seen[t] = true
		end := 2 + int(rest[1])
		if err := t.check(rest[2:end]); err != nil {
			return Dataset{}, fmt.Errorf("%v: %w", t, err)
		}
		rest = rest[end:]
	}
	return fromBytes(b), nil
}

func fromBytes(b []byte) Dataset {
	tlvs := string(b)
	return Dataset{tlvs: &tlvs}
}

func tooLong(size int) error {
	return fmt.Errorf("the dataset has %d bytes, and Thread allows %d", size, MaxSize)
}

func (d Dataset) raw() string {
	if d.tlvs == nil {
		return ""
	}
	return *d.tlvs
}

// Bytes returns the TLVs, secrets included.
func (d Dataset) Bytes() []byte { return []byte(d.raw()) }

// IsZero reports whether the dataset is empty.
func (d Dataset) IsZero() bool { return d.raw() == "" }

func (d Dataset) all() iter.Seq2[Type, string] {
	return func(yield func(Type, string) bool) {
		for rest := d.raw(); rest != ""; {
			end := 2 + int(rest[1])
			if !yield(Type(rest[0]), rest[2:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

func (d Dataset) find(wanted Type) (string, bool) {
	for t, value := range d.all() {
		if t == wanted {
			return value, true
		}
	}
	return "", false
}

// Has reports whether the dataset has that TLV.
func (d Dataset) Has(t Type) bool {
	_, found := d.find(t)
	return found
}

// Value returns a TLV's value, or nil if it is absent.
func (d Dataset) Value(t Type) []byte {
	if value, found := d.find(t); found {
		return []byte(value)
	}
	return nil
}

// With sets a TLV, in its place if it is there and else at the end. Check finds a wrong value.
func (d Dataset) With(t Type, value []byte) Dataset {
	value = value[:min(len(value), extendedLength)] // still too long for Check, but well framed
	var b []byte
	for other, old := range d.all() {
		if other == t {
			old = string(value)
		}
		b = appendTLV(b, other, old)
	}
	if !d.Has(t) {
		b = appendTLV(b, t, string(value))
	}
	return fromBytes(b)
}

// Without removes TLVs.
func (d Dataset) Without(types ...Type) Dataset { return d.filter(types, false) }

// Only removes all other TLVs.
func (d Dataset) Only(types ...Type) Dataset { return d.filter(types, true) }

func (d Dataset) filter(types []Type, keep bool) Dataset {
	var b []byte
	for t, value := range d.all() {
		if slices.Contains(types, t) == keep {
			b = appendTLV(b, t, value)
		}
	}
	return fromBytes(b)
}

func appendTLV(b []byte, t Type, value string) []byte {
	return append(append(b, byte(t), byte(len(value))), value...)
}

// Merge sets each TLV of changes.
func (d Dataset) Merge(changes Dataset) Dataset {
	for t, value := range changes.all() {
		d = d.With(t, []byte(value))
	}
	return d
}

// Changes lists the TLVs of other that d lacks or has with another value.
func (d Dataset) Changes(other Dataset) []Type {
	var types []Type
	for t, value := range other.all() {
		if own, found := d.find(t); !found || own != value {
			types = append(types, t)
		}
	}
	return types
}

// Equal reports whether both have the same TLVs, in any order.
func (d Dataset) Equal(other Dataset) bool {
	return len(d.raw()) == len(other.raw()) && len(d.Changes(other)) == 0
}

// Check names the first TLV that the With methods have made wrong, or says that there are too many.
func (d Dataset) Check() error {
	_, err := Parse(d.Bytes())
	return err
}

// CheckComplete is Check for a dataset that must be enough to lead a network with.
func (d Dataset) CheckComplete() error {
	return d.checkHas(ActiveTimestamp, Channel, ChannelMask, ExtPANID, MeshLocalPrefix, NetworkKey,
		NetworkName, PANID, PSKc, SecurityPolicy)
}

// CheckActive is CheckComplete for what a user gives as a network's active dataset.
func (d Dataset) CheckActive() error { return cmp.Or(d.CheckNotPending(), d.CheckComplete()) }

// CheckNotPending refuses a pending dataset.
func (d Dataset) CheckNotPending() error {
	if d.Has(PendingTimestamp) || d.Has(DelayTimer) {
		return fmt.Errorf("%v, %v: belong in a pending dataset; give the active one", PendingTimestamp, DelayTimer)
	}
	return nil
}

func (d Dataset) checkHas(types ...Type) error {
	var missing []string
	for _, t := range types {
		if !d.Has(t) {
			missing = append(missing, t.String())
		}
	}
	if len(missing) > 0 {
		return errors.New(strings.Join(missing, ", ") + ": missing from the dataset")
	}
	return d.Check()
}

// String describes the dataset without its secrets.
func (d Dataset) String() string {
	var fields []string
	for t := range d.all() {
		fields = append(fields, t.String()+" "+d.Describe(t))
	}
	return "{" + strings.Join(fields, ", ") + "}"
}

// Format hides the secrets from every verb, %x and %#v included.
func (d Dataset) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, d.String()) }

// LogValue hides the secrets from log/slog.
func (d Dataset) LogValue() slog.Value { return slog.StringValue(d.String()) }
