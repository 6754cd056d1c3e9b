package commissioner

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	maxAnswers = 256
	// energyDwell spans a beacon interval of Wi-Fi, and beaconDwell is what OpenThread takes for a channel.
	energyDwell = 110 * time.Millisecond
	beaconDwell = 300 * time.Millisecond
	// answerTime covers the pauses before and after a router's scan, and one repetition of its answer.
	answerTime = 5 * time.Second
	// startTime bounds the wait for the leader.
	startTime = 20 * time.Second
)

var allRouters = netip.AddrPortFrom(netip.MustParseAddr("ff03::2"), commission.ManagementPort)

// survey is a question to all routers about their surroundings.
type survey struct {
	path     string
	query    tlv.List // nil once it is sent
	duration time.Duration
	timer    *loop.Timer
	answers  []joining.Answer
}

// ScanEnergy has every router measure the channels of a mask. The answers come in Report.
func (c *Commissioner) ScanEnergy(mask uint32) error {
	return c.planSurvey(commission.PathEnergyScan, energyDwell, commission.ChannelMask(mask).AppendU8(commission.TypeCount, 1).
		AppendU16(commission.TypePeriod, 0).AppendU16(commission.TypeScanDuration, uint16(energyDwell.Milliseconds())))
}

// QueryPAN has every router look for a PAN ID on the channels of a mask. Those that find it answer.
func (c *Commissioner) QueryPAN(pan mac.PANID, mask uint32) error {
	return c.planSurvey(commission.PathPANQuery, beaconDwell, commission.ChannelMask(mask).AppendU16(uint8(dataset.PANID), uint16(pan)))
}

func (c *Commissioner) planSurvey(path string, dwell time.Duration, query tlv.List) error {
	switch {
	case !c.node.Attached():
		return errDetached
	case c.survey.running():
		return errors.New("the routers are still answering an earlier question")
	}
	s := &survey{path: path, query: query, duration: answerTime + dwell*time.Duration(len(commission.Channels(query)))}
	s.timer = c.node.Loop.After(startTime, func() {
		if s.query != nil {
			c.cause = "the leader does not answer"
		}
		c.Update()
	})
	c.survey, c.cause = s, ""
	c.Update()
	return nil
}

func (c *Commissioner) startSurvey() {
	if s := c.survey; s.running() && s.query != nil {
		query := s.query.AppendU16(commission.TypeSessionID, c.session)
		c.node.TMF.Post(coap.Message{To: allRouters, Path: s.path, Payload: query}, nil)
		c.node.Notify(c.agent, s.path, query) // a node does not hear its own multicast
		s.query = nil
		s.timer.Reset(s.duration)
	}
}

func (c *Commissioner) serveAnswer(r *coap.Request) {
	r.Respond(coap.Changed, nil)
	s, a := c.survey, joining.Answer{From: r.From.Addr()}
	levels, measured := tlv.List(r.Payload).Find(commission.TypeEnergyList)
	for i, channel := range commission.Channels(r.Payload) {
		if i < len(levels) {
			a.Energy = append(a.Energy, int8(levels[i]))
		}
		a.Channels = append(a.Channels, int(channel))
	}
	switch {
	case !s.running() || measured != (s.path == commission.PathEnergyScan):
	case len(a.Channels) == 0 || measured && len(a.Energy) != len(a.Channels):
		c.count.malformed.Inc()
	case len(s.answers) == maxAnswers:
		c.count.answersFull.Inc()
	case !slices.ContainsFunc(s.answers, func(other joining.Answer) bool { return other.From == a.From }):
		s.answers = append(s.answers, a)
	}
}

func (s *survey) running() bool { return s != nil && s.timer.Running() }

func (s *survey) end() {
	if s != nil {
		s.timer.Stop()
	}
}

func (s *survey) report() *joining.Survey {
	if s == nil {
		return nil
	}
	answers := append([]joining.Answer{}, s.answers...)
	slices.SortFunc(answers, func(a, b joining.Answer) int { return a.From.Compare(b.From) })
	return &joining.Survey{Running: s.running(), Answers: answers}
}
