package ncp

import (
	"errors"
	"slices"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/firmware"
	"github.com/brd-mesh/brd/spinel"
)

const reflash = "flash a current OpenThread NCP firmware"

var (
	errForgot = errors.New("the radio lost its settings")
	errErased = errors.New("the dongle restarts for another network")
)

// startSteps learn what the firmware is, and which network it has in its flash.
func (n *Node) startSteps() []step {
	steps := firmware.Identification{
		Status: &n.radio, Journal: &n.journal, Swapped: n.count.swapped, Cure: reflash, CheckKind: n.checkKind,
	}.Steps()
	flash := get("its dataset", propActiveDataset, func(value []byte) error {
		// One that does not parse is still there, and has to go.
		n.datasets.inFlash, _ = dataset.Parse(value)
		n.datasets.flashUsed = len(value) > 0
		return nil
	})
	flash.Lacking = func() {
		n.steps = []step{get("its version", spinel.PropFirmwareVersion, func([]byte) error {
			return errors.New("the NCP firmware is too old to take a dataset as TLVs: " + reflash)
		})}
	}
	return append(steps, flash)
}

func (n *Node) checkKind(has map[uint32]bool) error {
	n.capabilities = has
	switch {
	case n.config.Radio.SkipsChecks():
	case has[spinel.CapConfigRadio]:
		return errors.New("the dongle runs RCP firmware, which has no Thread stack: remove ncp: true, or " + reflash)
	case n.config.BorderRouter && !has[capBorderRouter]:
		return errors.New("the NCP firmware is built without the border router feature: " +
			"flash one with OT_BORDER_ROUTER=ON, or RCP firmware and remove ncp: true")
	}
	return nil
}

func offSteps() []step {
	return []step{set("to stop Thread", propStackUp, 0), set("to switch off", propInterfaceUp, 0)}
}

// install brings the dongle into brd's network. A dongle that has it already keeps its flash, and so
// its place in the mesh and its children.
func (n *Node) install() {
	d := &n.datasets
	n.adoptFlash()
	if d.flashUsed && !d.inFlash.Equal(d.active) && !d.erased {
		// The restart clears what the firmware has loaded of the old network, a pending dataset too.
		erase := step{What: "to erase its network", Request: spinel.Frame{Command: cmdErase}}
		n.run(append(offSteps(), erase), func() {
			d.erased = true
			n.client.Reset(errErased)
		})
		return
	}
	switch {
	case !d.active.IsZero():
		n.startThread()
	case n.config.BorderRouter:
		n.run(n.onSteps(), n.startScan)
	default:
		n.run(n.onSteps(), n.started)
	}
}

func (n *Node) onSteps() []step {
	// The host has no mesh-local address, and so could not answer every ping.
	steps := []step{set("to switch on", propInterfaceUp, 1), set("to answer pings", propAnswersPings, 1).Optional()}
	if power := n.config.TxPower; power != nil {
		steps = append(steps, n.journal.Wish(set("the transmit power", spinel.PropTxPower, byte(*power))))
	}
	for _, setting := range n.config.Radio.Settings() {
		steps = append(steps, n.journal.Wish(set(setting.Parameter, setting.Property, setting.Value...)))
	}
	return steps
}

func (n *Node) startThread() {
	var steps []step
	if d := &n.datasets; !d.inFlash.Equal(d.active) {
		steps = append(offSteps(), set("the dataset", propActiveDataset, d.active.Bytes()...))
	}
	n.run(slices.Concat(steps, n.onSteps(), []step{set("to start Thread", propStackUp, 1)}), n.started)
}

func (n *Node) started() {
	n.datasets.erased = false
	n.setReady(true)
	n.look()
}

// aliveStep asks for a setting that every kind of reset clears.
func (n *Node) aliveStep() step {
	property := propStackUp
	if n.datasets.active.IsZero() {
		property = propInterfaceUp
	}
	return get("its state", property, func(value []byte) error {
		if len(value) == 0 || value[0] == 0 {
			return errForgot
		}
		return nil
	})
}
