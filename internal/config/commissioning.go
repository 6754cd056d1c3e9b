package config

import (
	"fmt"
	"math"
	"strconv"

	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/yamlfile"
)

// Commissioning holds the keys by which devices get into a Thread network.
type Commissioning struct {
	// JoiningCode is a node's way to a dataset.
	JoiningCode joining.Code
	// Agent says that a border router serves commissioners on the LAN, on AgentPort unless that is 0.
	Agent     bool
	AgentPort uint16
}

func (n *Network) readCommissioning(keys map[string]yamlfile.Value) {
	c, code, agent := &n.Thread.Commissioning, keys["joining_code"], keys["border_agent"]
	if n.IsBorderRouter() {
		refuse(keys, "is for role: node; give a border router the network's dataset", "joining_code")
		c.Agent = !agent.Is("off") && !agent.Is("false") && !agent.Is("no")
		if c.Agent && agent.Given() && !agent.Is("auto") && !agent.Is("on") && !agent.Is("true") && !agent.Is("yes") {
			port, err := strconv.ParseUint(agent.Text(), 10, 16)
			if c.AgentPort = uint16(port); err != nil || port == 0 {
				agent.Errorf("must be auto, off, or a UDP port from 1 to %d", math.MaxUint16)
			}
		}
		return
	}
	refuse(keys, "does not apply to a node, which has no LAN side", "border_agent")
	if tlvs := keys["dataset"]; code.Given() && tlvs.Given() && !tlvs.Is("auto") {
		code.Errorf("is of no use beside a dataset; remove one of them")
	} else if text := code.Text(); text != "" {
		var err error
		if c.JoiningCode, err = joining.ParseCode(text); err != nil {
			code.Errorf("%v", err)
		}
	}
}

type shownCommissioning struct {
	JoiningCode string `json:"joining_code,omitempty" yaml:"joining_code,omitempty"`
	BorderAgent string `json:"border_agent,omitempty" yaml:"border_agent,omitempty"`
}

func (n Network) showCommissioning() (s shownCommissioning) {
	switch c := n.Thread.Commissioning; {
	case !c.JoiningCode.IsZero():
		s.JoiningCode = fmt.Sprint(c.JoiningCode)
	case !n.IsBorderRouter():
	case !c.Agent:
		s.BorderAgent = "off"
	case c.AgentPort == 0:
		s.BorderAgent = "auto"
	default:
		s.BorderAgent = fmt.Sprint(c.AgentPort)
	}
	return s
}
