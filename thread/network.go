package thread

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/mac"
)

// applyDataset brings radio, keys and addresses into line with the active dataset.
func (n *Node) applyDataset(previous, active dataset.Dataset) {
	moved := previous.Channel() != active.Channel() || previous.PANID() != active.PANID()
	n.configureRadio()
	if !active.IsZero() {
		n.keys.SetNetworkKey(active.NetworkKey())
		n.keys.SetRotation(time.Duration(active.Policy().RotationHours) * time.Hour)
		n.setMeshLocal(active.MeshLocalPrefix())
		if n.border != nil {
			n.border.SetNetwork(active.ExtPANID(), active.MeshLocalPrefix())
		}
	}
	if previous.NetworkKey() != active.NetworkKey() {
		for _, p := range n.peers() {
			p.restartCounters()
		}
	}
	if n.routing() && moved {
		n.announceMove(previous.Channel())
	}
	if n.routing() && !n.eligible() {
		n.changeRoleSoon()
	}
	n.updateAddresses()
	n.updateDNSOffer()
	n.updateCommissioningSoon()
	n.rememberSoon()
	n.startSoon()
}

// replaceDataset moves this node alone to another network.
func (n *Node) replaceDataset(active dataset.Dataset) error {
	if err := active.CheckComplete(); err != nil {
		return err
	}
	if err := n.forgetPlace("this host has moved to another network"); err != nil {
		return err
	}
	return n.datasets.Replace(active)
}

// forgetPlace leaves the network, so that the node begins anew.
func (n *Node) forgetPlace(cause string) error {
	n.stopCommissioning(cause)
	n.leave()
	n.announcer.trial = nil
	n.started, n.search.failures, n.memory.loaded = false, 0, storedPlace{}
	n.startSoon()
	n.configureRadio()
	return n.netdata.Set(0, 0, nil, false)
}

// tuning returns the channel and PAN ID in use.
func (n *Node) tuning() (uint8, mac.PANID) {
	switch active, trial := n.datasets.Active(), n.announcer.trial; {
	case trial != nil:
		return trial.channel, trial.pan
	case active.IsZero():
		return dataset.FirstChannel, mac.BroadcastPAN
	default:
		return active.Channel(), active.PANID()
	}
}

func (n *Node) configureRadio() {
	channel, pan := n.tuning()
	short := n.rloc
	if n.hasStoredPlace() {
		// The restart waits for the disk. A child whose polls went unacknowledged meanwhile would leave.
		short = n.memory.loaded.RLOC16
	}
	n.link.Configure(mac.RadioConfig{
		Channel: channel, PAN: pan, Ext: n.config.Ext, Short: mac.ShortAddr(short), TxPower: n.config.TxPower,
	})
}

// channelsOf lists the channels of a mask, or all if it names none.
func channelsOf(mask uint32) (channels []uint8) {
	if mask&dataset.AllChannels == 0 {
		mask = dataset.AllChannels
	}
	for channel := uint8(dataset.FirstChannel); channel <= dataset.LastChannel; channel++ {
		if mask&(1<<channel) != 0 {
			channels = append(channels, channel)
		}
	}
	return channels
}

// form makes a border router without a dataset begin a network on the quietest channel.
func (n *Node) form() {
	// dwell spans a beacon interval of Wi-Fi.
	const dwell = 110 * time.Millisecond
	if !n.config.BorderRouter || n.config.AwaitDataset || !n.link.RadioUp() {
		return
	}
	channels := channelsOf(n.config.Seed.ChannelMask())
	if n.config.Seed.Has(dataset.Channel) {
		channels = []uint8{n.config.Seed.Channel()}
	}
	n.link.ScanEnergy(channels, dwell, func(dBm []int8) {
		if n.stopped || n.disabled || !n.datasets.Active().IsZero() || !n.link.RadioUp() {
			return
		}
		n.datasets.Form(threadrule.Quietest(channels, dBm))
		n.started = true
		n.lead() // nobody else has these keys
	})
}

func (n *Node) commissionerSession() (id uint16, active bool) {
	const borderAgentLocator = 9
	tlvs := n.netdata.Data().Commissioning
	id, found := tlvs.U16(uint8(dataset.SessionID))
	return id, found && tlvs.Has(borderAgentLocator)
}

func (n *Node) setMeshLocal(prefix netip.Prefix) {
	old := n.own.meshLocal
	if prefix == old {
		return
	}
	n.own.meshLocal = prefix
	n.link.SetContext(0, prefix, true)
	n.updateSeed()
	for _, p := range n.children.all() {
		moved := slices.Clone(p.addresses)
		for i, a := range moved {
			if old.Contains(a) {
				moved[i] = n.meshLocalAddr(iidOf(a))
			}
		}
		n.setChildAddresses(p, moved)
	}
}
