package netpoll

import (
	"net"
	"time"
)

// smallQueue is more than a kernel counts for a few control messages.
const smallQueue = 4 << 10

// sendQueue is what the kernel holds of a socket's output. It is zero where the
// kernel cannot be asked.
type sendQueue struct {
	size   int // bytes that the peer has not acknowledged
	unsent int // those of them that wait for the peer or the link to make room
}

// guessSendQueue is for a kernel that tells only the size.
func guessSendQueue(size int) sendQueue { return sendQueue{size, max(size-smallQueue, 0)} }

// pending reports whether there is more than a farewell on its way.
func (q sendQueue) pending() bool { return q.unsent > 0 || q.size > smallQueue }

// onSocket calls ask with the descriptor of a connection that is not released. It
// returns zero if none can be reached.
func onSocket[T any](c *Conn, ask func(fd int) T) T {
	if c.polled() {
		return ask(int(c.fd))
	}
	var answer T
	if c.fallback != nil && c.fallback.socket != nil {
		_ = c.fallback.socket.Control(func(fd uintptr) { answer = ask(int(fd)) }) // fails once the socket is closed
	}
	return answer
}

// delivery follows output to the peer, from sweep to sweep. A write proves little,
// since the kernel takes megabytes. It exists only while there is a backlog, a
// close, or a caller of CatchingUp, and is guarded by its connection's mu.
type delivery struct {
	queue   sendQueue     // at the last look
	written int           // bytes given to the kernel since
	window  int           // the peer's receive window, if queue is empty
	unread  int           // bytes of paused input at the last sweep
	since   time.Duration // the last sweep that found progress

	lagged     bool // output has had to wait for the peer
	catchingUp bool
	asked      bool // CatchingUp was called since the last sweep
}

func (d *delivery) add(written int) {
	if d != nil {
		d.written += written
	}
}

// CatchingUp reports that the peer is still working through earlier output: the
// kernel saw it read during the last tick, or it has a queue here, which
// Config.WriteTimeout watches.
//
// It is for a Ticker that waits for an answer, and must be called in every OnTick
// while it waits. Those ticks can cost system calls.
func (c *Conn) CatchingUp() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase >= deserted {
		return c.phase == deserted
	}
	if c.delivery() == nil {
		c.look(c.watchDelivery())
	}
	c.delivery().asked = true
	return c.delivery().catchingUp
}

// SetAckTimeout has the kernel end a TCP connection whose peer acknowledges nothing of its
// output for that long. Where a peer has no way to answer, nothing else tells that it has
// vanished. It works on Linux, and elsewhere does nothing.
func (c *Conn) SetAckTimeout(limit time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase < deserted {
		_ = onSocket(c, func(fd int) error { return setAckTimeout(fd, limit) }) // other sockets have no need
	}
}

// watchDelivery needs mu.
func (c *Conn) watchDelivery() *delivery {
	p := c.needPending()
	if p.delivery == nil {
		p.delivery, p.moved = new(delivery), true
	}
	return p.delivery
}

// checkDelivery keeps the write timeout and the linger. It runs in the sweep.
func (c *Conn) checkDelivery(now time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.backlog() != nil && c.fallback == nil {
		// The poller reports room only when much is free; a slow reader frees little.
		c.drain()
		if c.pending.Load().moved {
			c.Wake()
		}
	}
	if c.phase == dead {
		return
	}
	waiting := c.backlog() != nil || c.phase != open
	if !waiting && (c.delivery() == nil || !c.delivery().asked) {
		c.pending.Store(nil)
		return
	}
	d := c.watchDelivery()
	d.asked = false
	if p := c.pending.Load(); c.progressed(d) || p.moved {
		p.moved, d.since = false, now
	}
	if limit, cause := c.patience(d); waiting && now-d.since >= limit {
		c.fail(cause)
	}
}

// progressed brings d up to date, and reports whether the peer has taken output
// since the last sweep, or the handler input from a peer that has left.
func (c *Conn) progressed(d *delivery) bool {
	if c.phase == deserted {
		before := d.unread
		d.unread = 0
		if c.unread != nil {
			d.unread = len(*c.unread)
		}
		return d.unread != before
	}
	before, stuck := *d, c.backlog() != nil && c.backlog().swept
	if c.backlog() != nil {
		c.backlog().swept = true
	}
	c.look(d)
	took := before.queue.size+before.written > d.queue.size
	// The kernel of a peer that has frozen still acknowledges, while it has room. So
	// reading shows only in output that had to wait, or in room that grows by itself.
	madeRoom := before.queue.size+before.written == 0 && d.window > before.window
	d.catchingUp = stuck || took && before.queue.unsent > 0 || madeRoom
	d.lagged = d.lagged || stuck || d.queue.unsent > 0
	return took || madeRoom
}

func (c *Conn) look(d *delivery) {
	d.written, d.window = 0, 0
	d.queue = onSocket(c, readSendQueue)
	if d.queue.size == 0 {
		d.window = onSocket(c, peerWindow)
	}
}

// patience returns how long the connection may now go without progress, and why
// it ends after that.
func (c *Conn) patience(d *delivery) (time.Duration, error) {
	timeout := orDefault(c.config.WriteTimeout, defaultWriteTimeout)
	linger := orDefault(c.config.Linger, defaultLinger)
	switch {
	case c.phase != lingering && c.phase != departing || d.queue.pending():
		return timeout, ErrWriteTimeout
	case c.phase == lingering && d.lagged:
		// The peer's own buffer is probably full, and little shows of its being read.
		return max(timeout, timeout+linger), net.ErrClosed // the sum may overflow
	case c.phase == lingering || d.lagged:
		return linger, net.ErrClosed
	}
	return 0, net.ErrClosed
}
