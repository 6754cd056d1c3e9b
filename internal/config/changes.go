package config

import (
	"cmp"
	"reflect"
	"strings"
)

// keysOfFields has the fields whose key is not their tag, or their name in lower case.
var keysOfFields = map[string]string{
	"StateDir": "state_dir", "ControlSocket": "control_socket", "OnLink": "on_link_prefix", "OnLinkPrefix": "on_link_prefix",
	"PAN": "pan_id", "TxPower": "tx_power", "Secured": "key", "SecurityLevel": "security_level", "RIOTMIC": "riot_mic",
}

// Changes names the keys in which two values of one section differ. It never tells a value.
func Changes[Section any](before, after Section) (keys []string) {
	a, b := reflect.ValueOf(before), reflect.ValueOf(after)
	seen := map[string]bool{}
	for _, field := range reflect.VisibleFields(a.Type()) {
		if field.Anonymous || !field.IsExported() ||
			reflect.DeepEqual(a.FieldByIndex(field.Index).Interface(), b.FieldByIndex(field.Index).Interface()) {
			continue
		}
		tag, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if key := cmp.Or(tag, keysOfFields[field.Name], strings.ToLower(field.Name)); !seen[key] {
			keys, seen[key] = append(keys, key), true
		}
	}
	return keys
}
