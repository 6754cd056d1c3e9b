package config

import "github.com/brd-mesh/brd/internal/yamlfile"

const needsOwnStack = "needs brd's own Thread stack; remove it, or flash RCP firmware and remove ncp: true"

// readNCP comes after the radio and the keys for commissioning.
func (n *Network) readNCP(v yamlfile.Value, thread map[string]yamlfile.Value) {
	if n.Thread.NCP = v.Bool(false); !n.Thread.NCP {
		return
	}
	if n.Radio.ZEP != nil {
		v.Errorf("needs a dongle, and a zep:// radio has no firmware")
	}
	refuse(thread, needsOwnStack, "joining_code")
	if n.Thread.Agent && thread["border_agent"].Given() {
		thread["border_agent"].Errorf(needsOwnStack)
	}
	n.Thread.Agent = false
}
