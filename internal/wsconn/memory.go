package wsconn

import "github.com/pollmux/pollmux/internal/frame"

// accountMemory runs on the loop. It brings group.buffered up to date with the
// write queue and with the input that is not yet a message; update does the rest.
func (c *Conn) accountMemory(unparsed int) {
	if c.net.Queued() > 0 || c.heldOut.Load() > 0 {
		c.accountOutput()
	}
	if more := unparsed - c.heldIn(); more != 0 {
		c.group.buffered.Add(int64(more))
		c.needTransient().heldIn = unparsed
	}
	if unparsed == 0 && c.schedule.Load() == nil || c.group.buffered.Load() <= int64(c.MaxBuffered) || c.barred.Load() {
		return
	}
	held := unparsed
	c.mu.Lock()
	if s := c.schedule.Load(); s != nil {
		held += s.Bytes()
	}
	c.mu.Unlock()
	if c.overShare(held) {
		c.Close(frame.TryAgainLater, "the server is short of memory for messages")
	}
}

func (c *Conn) heldIn() int {
	if c.transient == nil {
		return 0
	}
	return c.transient.heldIn
}

// accountOutput drops a client over its share: a Close frame would only wait
// behind the bytes that must be freed.
func (c *Conn) accountOutput() {
	c.mu.Lock()
	held := c.net.Queued()
	c.group.buffered.Add(int64(held) - c.heldOut.Swap(int64(held)))
	c.mu.Unlock()
	if c.overShare(held) {
		c.Close(frame.TryAgainLater, "the server is short of memory for write queues")
		c.net.Abort()
	}
}

// overShare picks who pays when the group is past its bound: those who hold more
// than an even share of it, and not whoever happens to need a buffer next.
func (c *Conn) overShare(held int) bool {
	limit := int64(c.MaxBuffered)
	return c.group.buffered.Load() > limit && int64(held) > limit/max(c.group.live.Load(), 1)
}
