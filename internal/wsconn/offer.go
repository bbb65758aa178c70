package wsconn

import (
	"errors"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/netpoll"
)

// Queued returns the number of bytes that wait for the client to read.
func (c *Conn) Queued() int { return c.net.Queued() }

// Offer writes whole frames and never waits: a client with no room is closed.
// What Send has queued takes none of that room.
func (c *Conn) Offer(frames []byte, messages, payloadBytes int) {
	if c.slow.Load() {
		return // what follows a gap would hide it
	}
	switch err := c.net.Offer(frames); {
	case err == nil:
		c.countSent(messages, payloadBytes)
	case errors.Is(err, netpoll.ErrFull):
		c.slow.Store(true)
		c.Close(frame.PolicyViolation, "too slow to read published messages")
	}
}
