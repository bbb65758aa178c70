package netpoll

import (
	"errors"
	"net"

	"github.com/pollmux/pollmux/internal/buffer"
)

const (
	defaultMaxQueue = 4 << 20
	// A body up to joinLimit is copied behind its head: cheaper than a vectored write.
	joinLimit = 8 << 10
	chunkSize = 64 << 10
)

// Send writes head and then body, with nothing in between, and keeps neither.
// It never blocks: what the socket cannot take is queued. If earlier sends are
// queued and this one would take them past Config.MaxQueue, Send writes nothing
// and returns ErrFull.
func (c *Conn) Send(head, body []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase != open || c.virtual() {
		return c.whyNoSend()
	}
	if c.backlog() != nil && !c.fits(c.sent(), len(head)+len(body)) {
		return ErrFull
	}
	if c.cork.Load() == nil {
		c.worker.outbox.cork(c, len(head)+len(body))
	}
	c.put(head, body)
	return c.err()
}

// Offer is Send for a caller that cannot wait for room, such as a broadcast. Its
// bytes keep their place in the one queue, but count towards a Config.MaxQueue of
// their own. So senders that fill the queue never make an Offer fail.
func (c *Conn) Offer(data []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase != open || c.virtual() {
		return c.whyNoSend()
	}
	if c.backlog() == nil {
		c.put(nil, data)
		if c.backlog() != nil {
			c.backlog().markOffered(min(len(data), c.Queued()))
		}
		return c.err()
	}
	if !c.fits(c.backlog().offered, len(data)) {
		return ErrFull
	}
	if cork := c.cork.Load(); cork != nil {
		c.transmitCork(cork, nil)
	}
	before := c.Queued()
	c.transmit(data, nil)
	if c.backlog() != nil {
		c.backlog().markOffered(c.Queued() - before)
	}
	return c.err()
}

// WaitRoom blocks until a Send of size bytes is worth another try. On the loop
// it may be called only under a Lease.
func (c *Conn) WaitRoom(size int) {
	c.mu.Lock()
	if c.backlog() == nil || c.fits(c.sent(), size) {
		c.mu.Unlock()
		return
	}
	if c.backlog().room == nil {
		c.backlog().room = make(chan struct{})
	}
	room := c.backlog().room
	c.mu.Unlock()
	<-room
}

// Queued returns the number of bytes, sent or offered, that the kernel has not taken yet.
func (c *Conn) Queued() int {
	if p := c.pending.Load(); p != nil {
		return int(p.queued.Load())
	}
	return 0
}

func (c *Conn) maxQueue() int { return orDefault(c.config.MaxQueue, defaultMaxQueue) }

func (c *Conn) fits(queued, size int) bool { return queued == 0 || queued+size <= c.maxQueue() }

func (c *Conn) whyNoSend() error {
	if err := c.err(); err != nil {
		return err
	}
	if c.phase == open {
		return errNoSocket
	}
	return net.ErrClosed
}

// The methods below are called with mu held.

// sent returns the bytes of the backlog that did not come from Offer.
func (c *Conn) sent() int { return c.Queued() - c.backlog().offered }

// put gathers the bytes if c is corked, and otherwise transmits them.
func (c *Conn) put(head, body []byte) {
	if cork := c.cork.Load(); cork != nil {
		*cork = append(*cork, head...)
		if len(body) <= joinLimit && len(*cork)+len(body) <= corkSize {
			*cork = append(*cork, body...)
			return
		}
		c.transmitCork(cork, body)
		return
	}
	if len(head) == 0 {
		c.transmit(body, nil)
		return
	}
	joined := buffer.Get(len(head) + min(len(body), joinLimit))
	joined.B = append(joined.B, head...)
	if len(body) <= joinLimit {
		joined.B, body = append(joined.B, body...), nil
	}
	c.transmit(joined.B, body)
	joined.Release()
}

func (c *Conn) transmitCork(cork *[]byte, then []byte) {
	c.transmit(*cork, then)
	*cork = (*cork)[:0]
}

// flushCork ends the gathering, and writes what it has.
func (c *Conn) flushCork() {
	output := c.sendFarewell(*c.cork.Swap(nil))
	if len(output) > 0 {
		c.transmit(output, nil)
	}
}

func (c *Conn) transmit(first, second []byte) {
	if c.secure != nil {
		c.secure.write(first, second)
	} else {
		c.push(first, second)
	}
}

// push gives wire bytes to the socket, and queues those that it does not take.
func (c *Conn) push(first, second []byte) {
	total := len(first) + len(second)
	if total == 0 || c.phase >= deserted || c.virtual() {
		return
	}
	if c.backlog() == nil && c.fallback == nil {
		n, err := write(c.fd, first, second)
		c.delivery().add(n)
		if n == total {
			return
		}
		if err != nil && !errors.Is(err, errWouldBlock) {
			c.writeFailed(err)
			return
		}
		first, second = first[min(n, len(first)):], second[max(n-len(first), 0):]
	}
	if c.backlog() == nil {
		p := c.needPending()
		p.backlog, p.moved = new(backlog), true
		c.needTicks()
		c.startDraining()
	}
	if c.phase != dead {
		queued := int(c.pending.Load().queued.Add(int64(len(first) + len(second))))
		c.backlog().append(first, queued)
		c.backlog().append(second, queued)
	}
}

func (c *Conn) startDraining() {
	if c.fallback != nil {
		c.worker.pool.running.Go(c.writeBlocking)
	} else {
		c.updateInterest()
	}
}

// drain writes as much of a polled connection's backlog as the socket takes.
func (c *Conn) drain() {
	for c.backlog() != nil {
		n, err := write(c.fd, c.backlog().next(), nil)
		if err != nil {
			if !errors.Is(err, errWouldBlock) {
				c.writeFailed(err)
			}
			return
		}
		c.wrote(n)
	}
}

// wrote takes n bytes off the front of the backlog.
func (c *Conn) wrote(n int) {
	p := c.pending.Load()
	p.moved = true
	c.delivery().add(n)
	c.backlog().advance(n)
	switch left := p.queued.Add(int64(-n)); {
	case left == 0:
		c.dropBacklog()
		c.updateInterest()
		c.settle()
	case c.sent() <= c.maxQueue()/2:
		c.backlog().wakeSenders()
	}
}

func (c *Conn) dropBacklog() {
	if b := c.backlog(); b != nil {
		// A fallback's writer may be reading a chunk, so those go to the collector.
		if c.fallback == nil {
			b.release()
		}
		b.wakeSenders()
		p := c.pending.Load()
		p.backlog = nil
		p.queued.Store(0)
	}
}
