package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
)

// formatVersion rises only when an older brd would misread a file. New records and fields need none.
const formatVersion = 1

type envelope struct {
	Format int `json:"format"`
	// SHA256 is the checksum of Records, without white space.
	SHA256  string          `json:"sha256"`
	Records json.RawMessage `json:"records"`
}

func encode(r Records) ([]byte, error) {
	body, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	data, err := json.Marshal(envelope{Format: formatVersion, SHA256: checksum(body), Records: body})
	return append(data, '\n'), err
}

// decode's errors never quote the file, which holds keys.
func decode(data []byte) (Records, error) {
	var header struct {
		Format int `json:"format"`
	}
	if json.Unmarshal(data, &header) != nil || header.Format < 1 {
		return nil, errors.New("is damaged: it is cut short or is no state file")
	}
	if header.Format > formatVersion {
		return nil, fmt.Errorf("was written by a newer brd: it has format %d, and this version reads format %d",
			header.Format, formatVersion)
	}
	var (
		e    envelope
		body bytes.Buffer
		r    Records
	)
	if json.Unmarshal(data, &e) != nil || json.Compact(&body, e.Records) != nil ||
		checksum(body.Bytes()) != e.SHA256 || json.Unmarshal(body.Bytes(), &r) != nil || r == nil {
		return nil, errors.New("is damaged: its checksum does not match")
	}
	return r, nil
}

func checksum(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}

func decodeRecord(path, record string, data json.RawMessage, value any) (found bool, err error) {
	if data == nil {
		return false, nil
	}
	if err := json.Unmarshal(data, value); err != nil {
		return true, fmt.Errorf("state file %s: record %q: %w", path, record, err)
	}
	return true, nil
}
