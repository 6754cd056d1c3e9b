package spinel

import (
	"context"
	"fmt"
)

// search goes through the plan until the radio answers.
func (c *Client) search(ctx context.Context, s *session) (lineSettings, error) {
	for turn, line := range s.plan {
		answered, err := c.try(ctx, s, line)
		if err != nil {
			return line, err
		}
		if answered {
			return c.confirm(ctx, s, line)
		}
		if turn == 0 && !c.silent {
			c.loop.Do(func() { c.disconnect(fmt.Errorf("waiting for an answer from %s", s.name)) })
		}
	}
	c.silent = true
	return lineSettings{}, c.diagnoseSilence(ctx, s)
}

// confirm gives the likeliest setting another turn: a radio that has just woken up may also answer
// with the wrong flow control, or answer an earlier probe late.
func (c *Client) confirm(ctx context.Context, s *session, line lineSettings) (lineSettings, error) {
	likeliest := s.plan[0]
	if line == likeliest || line.dtr != likeliest.dtr {
		return line, nil
	}
	if answered, err := c.try(ctx, s, likeliest); answered || err != nil {
		return likeliest, err
	}
	return line, s.setLine(line)
}

func (c *Client) try(ctx context.Context, s *session, line lineSettings) (answered bool, err error) {
	if err := s.setLine(line); err != nil {
		return false, fmt.Errorf("%s: %w", s.name, err)
	}
	return c.exchange(ctx, s, probe, s.answers, probeWait)
}
