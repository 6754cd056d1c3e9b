package dataset

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// Hex returns the TLVs, secrets included, as `ot-ctl dataset active -x` and Home Assistant write them.
func (d Dataset) Hex() string { return hex.EncodeToString(d.Bytes()) }

var (
	// label matches what comes before the TLVs in a copied terminal session or dialogue.
	label = regexp.MustCompile(`(?i)(?m:^).*(dataset \w+ -x|dataset (set|init) \w+|tlvs? ?:|hex:)`)
	// trailer matches ot-ctl's last word and the prompt after it.
	trailer = regexp.MustCompile(`(?i)\bdone\b\s*(.*[$#>])?\s*$`)
)

// ParseHex reads hex TLVs as people paste them: in either case, over several lines, in quotes, with
// 0x or with colons, and with the command before and the "Done" after them that ot-ctl prints. Its
// errors never quote the text, which holds keys.
func ParseHex(text string) (Dataset, error) {
	digits := ""
	for _, word := range strings.FieldsFunc(trailer.ReplaceAllString(label.ReplaceAllString(text, ""), ""), isPadding) {
		if digits += strings.TrimPrefix(strings.ToLower(word), "0x"); len(digits) > 8*MaxSize {
			return Dataset{}, fmt.Errorf("the text is far longer than a dataset, which has at most %d hex digits", 2*MaxSize)
		}
	}
	if digits == "" {
		return Dataset{}, errors.New("the dataset is empty; " + hexHint)
	}
	if at := strings.IndexFunc(digits, func(r rune) bool { return !unicode.Is(unicode.ASCII_Hex_Digit, r) }); at >= 0 {
		return Dataset{}, fmt.Errorf("character %d of the dataset is not a hex digit; %s", at+1, hexHint)
	}
	b, err := hex.DecodeString(digits)
	if err != nil {
		return Dataset{}, fmt.Errorf("the dataset has an odd number of hex digits (%d): one was lost in copying", len(digits))
	}
	d, err := Parse(b)
	if err != nil && len(b) == len(d.NetworkKey()) {
		return Dataset{}, errors.New("32 hex digits look like a network key, not a dataset; " + hexHint)
	}
	return d, err
}

const hexHint = "give the hex TLVs that `ot-ctl dataset active -x` or Home Assistant shows"

// isPadding includes the invisible format characters that web pages and editors add.
func isPadding(r rune) bool {
	return unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Quotation_Mark) || strings.ContainsRune(":,`", r)
}
