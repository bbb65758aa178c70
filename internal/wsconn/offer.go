package wsconn

import (
	"errors"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/netpoll"
)

// Offer writes whole frames and never waits: a client with no room is closed.
func (c *Conn) Offer(frames []byte, messages, payloadBytes int) {
	if c.slow.Load() {
		return // what follows a gap would hide it
	}
	switch err := c.net.Send(nil, frames); {
	case err == nil:
		c.countSent(messages, payloadBytes)
	case errors.Is(err, netpoll.ErrFull):
		c.slow.Store(true)
		c.Close(frame.PolicyViolation, "too slow to read published messages")
	}
}
