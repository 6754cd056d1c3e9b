package config

import (
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/yamlfile"
)

const protocolThread = "thread"

// Thread holds the keys of a Thread network.
type Thread struct {
	// Seed is the dataset to begin with while none is stored: a complete one, or else only the channel
	// and the PAN ID, if any, that a new network is to have.
	Seed dataset.Dataset
	// Managed is set where Home Assistant provides the dataset, so that no network is formed without one.
	Managed bool
	// NCP says that the dongle runs the whole stack.
	NCP bool
	Commissioning
}

// IsThread reports whether the network speaks Thread.
func (n Network) IsThread() bool { return n.Protocol == protocolThread }

func (n *Network) readThreadKeys(keys map[string]yamlfile.Value) {
	n.Secured = true
	refuse(keys, "does not apply to a thread network", "rpl", "lwmesh", "pikrit", "riot_mic")
	refuse(keys, "does not apply to a thread network, whose key is a part of its dataset; "+
		"give that as thread: {dataset: HEX}, or leave both out for a new network", "key")
	refuse(keys, "does not apply to a thread network, which always uses level 5", "security_level")

	section := keys["thread"].Section("dataset", "joining_code", "border_agent")
	n.readCommissioning(section)
	n.readNCP(keys["ncp"], section)
	switch tlvs := section["dataset"]; {
	case tlvs.Given() && !tlvs.Is("auto"):
		refuse(keys, "is a part of the dataset; remove this line. `brd dataset channel` moves a running network", "channel")
		refuse(keys, "is a part of the dataset; remove this line", "pan_id")
		n.Thread.Seed = readDataset(tlvs)
	case !n.IsBorderRouter() && section["joining_code"].Given():
		refuse(keys, "does not apply to a node with a joining code, which looks on every channel", "channel", "pan_id")
	case !n.IsBorderRouter():
		tlvs.Errorf("a node needs the network's dataset, as thread: {dataset: HEX}, or a code, as thread: {joining_code: CODE}; " +
			"`brd dataset export` or `ot-ctl dataset active -x` prints the dataset on a border router")
	default:
		if channel := keys["channel"]; channel.Given() && !channel.Is("auto") {
			n.Thread.Seed = n.Thread.Seed.WithChannel(readChannel(channel))
		}
		if pan := keys["pan_id"]; pan.Given() && !pan.Is("auto") {
			n.Thread.Seed = n.Thread.Seed.WithPANID(readPAN(pan))
		}
	}
}

func readDataset(v yamlfile.Value) dataset.Dataset {
	text := v.Paragraph()
	if text == "" {
		return dataset.Dataset{}
	}
	d, err := dataset.ParseHex(text)
	if err == nil {
		err = d.CheckActive()
	}
	if err != nil {
		v.Errorf("%v", err)
	}
	return d
}
