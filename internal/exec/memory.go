package exec

import "github.com/pollmux/pollmux/internal/protocol"

// accountMemory runs on the loop. It brings group.buffered up to date with the
// output and with the input that is not yet a message; update does the rest.
func (c *Conn) accountMemory(unread int) {
	if c.transport.Queued() > 0 || c.heldOut() > 0 {
		c.accountOutput(0)
	}
	if more := unread - c.heldIn(); more != 0 {
		c.group.buffered.Add(int64(more))
		c.needTransient().heldIn = unread
	}
	if unread == 0 && !c.Busy() || !c.group.overBuffered() || c.Barred() {
		return
	}
	held := unread
	c.mu.Lock()
	if s := c.schedule.Load(); s != nil {
		held += s.Bytes()
	}
	c.mu.Unlock()
	if c.group.overShare(held) {
		c.Close(protocol.TryAgainLater, "the server is short of memory for messages")
	}
}

func (c *Conn) heldIn() int {
	if c.transient == nil {
		return 0
	}
	return c.transient.heldIn
}

// heldOut returns the bytes of the write queue at the last look.
func (c *Conn) heldOut() int64 {
	if o := c.knownOutput(); o != nil {
		return o.queued.Load()
	}
	return 0
}

// accountOutput counts the write queue, and so many more bytes that senders hold while
// they wait. It drops a client over its share: a close would only wait behind the
// bytes that must be freed.
func (c *Conn) accountOutput(moreWaiting int) {
	o := c.needOutput()
	c.mu.Lock()
	queued := int64(c.transport.Queued())
	o.taken.Add(max(o.queued.Swap(queued)-queued, 0))
	o.waiting += moreWaiting
	held := int(queued) + o.waiting
	if c.is(finished) {
		held = 0 // a sender may not have noticed yet
	}
	c.group.buffered.Add(int64(held - o.counted))
	o.counted = held
	c.mu.Unlock()
	if c.group.overShare(held) {
		c.Close(protocol.TryAgainLater, "the server is short of memory for write queues")
		c.net.Abort()
	}
}

func (g *Group) overBuffered() bool { return g.buffered.Load() > int64(g.settings.Load().MaxBuffered) }

// overShare picks who pays when the group is past its bound: those who hold more
// than an even share of it, and not whoever happens to need a buffer next.
func (g *Group) overShare(held int) bool {
	return g.overBuffered() && int64(held) > int64(g.settings.Load().MaxBuffered)/max(g.live.Load(), 1)
}
