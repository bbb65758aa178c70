package netpoll

import "net"

// CloseWrite sends last, whatever the queue's bound, and refuses later sends.
// Once all is written the peer sees the end of the stream. Input goes on
// arriving until Close, or until Config.Linger after the peer has had it all. A
// peer that had fallen behind gets Config.WriteTimeout on top of that.
func (c *Conn) CloseWrite(last []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == open {
		c.phase = sealed
		c.needTicks()
		c.put(nil, last)
		c.settle()
	}
}

// Close refuses later sends, and closes the connection once earlier ones have
// reached the peer or nothing can stop them. It does not wait.
func (c *Conn) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.phase < closing:
		c.phase = closing
		c.needTicks()
		c.settle()
	case c.phase == deserted:
		c.fail(net.ErrClosed)
	}
}

// Abort closes the connection and drops what is not yet written.
func (c *Conn) Abort() { c.abort(net.ErrClosed) }

func (c *Conn) abort(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fail(err)
}

// The methods below are called with mu held.

// fail leaves the descriptor to the loop, which may be reading it.
func (c *Conn) fail(err error) { c.endOutput(dead, err) }

// writeFailed spares the input of a peer that closed in order: it is complete,
// and was sent before the close.
func (c *Conn) writeFailed(err error) {
	switch {
	case !isOrderlyClose(err) || c.phase == closing:
		c.fail(err)
	case c.phase == lingering || c.phase == departing:
		// Our own half-close gives the same error, and the peer may still be reading.
	default:
		c.endOutput(deserted, err)
		c.updateInterest()
	}
}

func (c *Conn) endOutput(next phase, err error) {
	if c.phase >= next {
		return
	}
	p := c.needPending()
	if p.cause == nil {
		p.cause = err
	}
	c.phase, p.moved = next, true
	c.dropBacklog()
	c.Wake()
}

// settle takes the next step of a close, if all is written.
func (c *Conn) settle() {
	switch {
	case c.phase == open || c.backlog() != nil || c.cork.Load() != nil:
	case c.phase == sealed || c.phase == closing:
		c.endStream()
	case c.phase == departing && c.ended != notEnded:
		c.fail(net.ErrClosed)
	}
}

// endStream follows the last write. A kernel answers input for a closed socket
// with a reset, and drops the output that it still has. So the descriptor is kept
// while there is such output and more input may come.
func (c *Conn) endStream() {
	if c.secure != nil {
		c.secure.closeNotify()
		if c.backlog() != nil || c.phase >= deserted {
			return
		}
	}
	var queue sendQueue
	if c.ended == notEnded {
		queue = onSocket(c, readSendQueue)
	}
	switch {
	case c.phase == sealed && !c.virtual():
		c.phase = lingering
	case queue.pending():
		c.phase = departing
	default:
		c.fail(net.ErrClosed)
		return
	}
	c.needPending().moved = true
	if queue.unsent > 0 {
		c.watchDelivery().lagged = true
	}
	if c.fallback != nil {
		c.worker.pool.running.Go(c.fallback.closeWrite)
	} else {
		closeWrite(c.fd)
	}
}
