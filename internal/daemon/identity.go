package daemon

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/mac"
)

const identityRecord = "identity"

// identity is what brd generated for a network. A value stays while the configuration overrides it.
type identity struct {
	// Ext is not the dongle's own address, so that a change of dongle changes nothing. And as it is
	// lost only together with the frame counter, no nonce is ever repeated.
	Ext    mac.ExtAddr  `json:"ext_address"`
	Key    *storedKey   `json:"key,omitempty"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	NAT64  netip.Prefix `json:"nat64_prefix,omitzero"`
}

// storedKey is written in hex, as the configuration takes it.
type storedKey struct{ mac.Key }

func (k storedKey) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k.Key[:]), nil }

func (k *storedKey) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	if err != nil || len(b) != len(k.Key) {
		return errors.New("the key is not 32 hex digits")
	}
	k.Key = mac.Key(b)
	return nil
}

// loadIdentity generates what is lacking. It must not be used before durable is called.
func loadIdentity(records mesh.Store, settings config.Network, durable func()) (identity, error) {
	var id identity
	if _, err := records.Load(identityRecord, &id); err != nil {
		return identity{}, err
	}
	if id.Ext == (mac.ExtAddr{}) {
		const group, local = 0x01, 0x02
		fillRandom(id.Ext[:])
		id.Ext[0] = id.Ext[0]&^group | local
	}
	if id.Key == nil && settings.Secured && settings.Key == nil && !settings.IsThread() {
		id.Key = new(storedKey)
		fillRandom(id.Key.Key[:])
	}
	if !id.Prefix.IsValid() && settings.IsBorderRouter() && !settings.Prefix.IsValid() {
		id.Prefix = newULAPrefix()
	}
	if !id.NAT64.IsValid() && settings.NAT64 != nil && !settings.NAT64.Prefix.IsValid() {
		id.NAT64 = netip.PrefixFrom(newULAPrefix().Addr(), 96)
	}
	records.Save(identityRecord, id, durable)
	return id, nil
}

// complete returns the settings with the generated values in place of those left open.
func (id identity) complete(settings config.Network) config.Network {
	if settings.Secured && settings.Key == nil && id.Key != nil {
		settings.Key = &id.Key.Key
	}
	if settings.IsBorderRouter() && !settings.Prefix.IsValid() {
		settings.Prefix = id.Prefix
	}
	if nat := settings.NAT64; nat != nil && !nat.Prefix.IsValid() {
		settings.NAT64 = &config.NAT64{Prefix: id.NAT64, Address: nat.Address}
	}
	return settings
}

// NetworkKey returns a network's key, or nil if it is open. It reads the state folder, so the daemon
// need not run.
func NetworkKey(stateDir string, settings config.Network) (*mac.Key, error) {
	if settings.IsThread() {
		stored, err := StoredDatasets(stateDir, settings)
		return new(stored.Active.NetworkKey()), err
	}
	if !settings.Secured || settings.Key != nil {
		return settings.Key, nil
	}
	var id identity
	if _, err := store.Peek(stateDir, settings.Name, identityRecord, &id); err != nil {
		return nil, err
	}
	if id.Key == nil {
		return nil, fmt.Errorf("network %q has no key yet; the daemon generates it when it first starts", settings.Name)
	}
	return &id.Key.Key, nil
}

// newULAPrefix returns subnet 1 under a random global ID (RFC 4193, section 3.2).
func newULAPrefix() netip.Prefix {
	address := [16]byte{0: 0xfd, 7: 1}
	fillRandom(address[1:6])
	return netip.PrefixFrom(netip.AddrFrom16(address), 64)
}

func fillRandom(b []byte) {
	_, _ = rand.Read(b) // documented never to fail
}
