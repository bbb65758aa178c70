package netpoll

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net"

	"github.com/pollmux/pollmux/internal/runner"
)

type onRunner = runner.Ref

// Turn is a handler's view of its connection during one call of OnReady. Only
// that call's goroutine may use it, and not after it has lost a Lease.
type Turn struct {
	onRunner // for runner.Of

	w    *worker
	lost bool
}

// Conn returns the connection being served.
func (t *Turn) Conn() *Conn { return t.w.current.conn }

// Data returns the input not yet consumed. The handler may change the bytes, and
// use them until it returns.
func (t *Turn) Data() []byte { return t.w.data }

// Consume marks the first n bytes of Data as dealt with. Leaving bytes is how a
// handler pauses: they are offered again at its next call, and nothing more is
// read until they are gone. A handler keeps a partial message in its own buffer.
func (t *Turn) Consume(n int) { t.w.data = t.w.data[n:] }

// Err returns why nothing will follow Data, or nil. After io.EOF the connection
// can still send, and the handler must close it.
func (t *Turn) Err() error {
	switch c := t.Conn(); c.ended {
	case endedByPeer:
		return io.EOF
	case endedByFailure:
		return c.err()
	}
	return nil
}

// HungUp reports that the peer is known to have stopped sending, though some of
// its input may be unread. A paused connection is told so too: on the fallback
// within a tick, and only if the socket can be reached or nothing else is unread.
func (t *Turn) HungUp() bool { return t.Conn().hungUp }

// Closed reports that the connection is gone. Further calls come only by Wake.
func (t *Turn) Closed() bool { return t.Conn().released }

// serveNext calls the handler of the batch's next connection, with output corked.
func (t *Turn) serveNext() {
	w := t.w
	v := w.batch.cork()
	w.current, w.data = v, v.input
	if v.conn.unread != nil {
		w.data = *v.conn.unread
	}
	if v.conn.virtual() {
		w.outbox.open() // its output goes to other connections; it is alone in its batch
	}
	t.finishServing()
}

// finishServing is also where the loop's next goroutine resumes.
func (t *Turn) finishServing() {
	w := t.w
	c, wasRead := w.current.conn, len(w.current.input) > 0
	c.handler.OnReady(t)
	if t.lost {
		return
	}
	if c.virtual() {
		w.outbox.write()
	}

	switch {
	case len(w.data) == 0:
		c.unread = nil
		if c.buffered.Load() && c.ended == notEnded {
			c.Wake()
		}
	case wasRead:
		c.unread = new(bytes.Clone(w.data))
	default:
		*c.unread = w.data
	}
	w.current, w.data = nil, nil
	if mayWait := w.batch.hold(); mayWait {
		return
	}
	w.batch.write()
	// A turn can last milliseconds, for which the collector would wait to go on
	// marking while every write of a pointer pays for it.
	if w.batch.unserved() || len(w.events) > 0 {
		w.yieldIfDue(monotonic())
	}
}

func (c *Conn) wantsInput() bool { return c.unread == nil && c.ended == notEnded }

// react needs mu. A connection that may read learns from the read how it broke.
func (c *Conn) react(ready readiness, mayRead bool) {
	if ready&(hangup|broken) != 0 {
		c.hungUp = true
	}
	if ready&broken != 0 && !mayRead && c.phase < deserted {
		c.writeFailed(cmp.Or(onSocket(c, writeError), errReset))
	}
	if ready&writable != 0 {
		c.drain()
	}
}

// readInto returns what it read, with no capacity that reaches into the rest of dst.
func (c *Conn) readInto(dst []byte) []byte {
	var n int
	var err error
	switch {
	case c.secure != nil:
		n, err = c.secure.read(dst)
	case c.fallback != nil:
		n, err = c.takeInput(dst)
	default:
		n, err = read(c.fd, dst)
	}
	if err != nil && !errors.Is(err, errWouldBlock) {
		c.endInput(err)
	}
	return dst[:n:n]
}

func (c *Conn) endInput(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended, c.hungUp = endedByPeer, true
	if !errors.Is(err, io.EOF) {
		c.ended = endedByFailure
		c.fail(err)
	}
}

// uncork writes what the visit gathered, and reports whether c closed just now.
func (c *Conn) uncork() (released bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.resting && !c.released {
		c.resting = false
		c.worker.slots.setDue(c.slot, 0)
	}
	c.flushCork()
	switch {
	case c.wantsInput():
		c.input = readable
	case c.phase == deserted && c.unread == nil:
		c.fail(net.ErrClosed)
	case c.hungUp:
		c.input = 0
	default:
		c.input = hangup
	}
	c.updateInterest()
	c.settle()
	if c.phase != dead || c.released {
		return false
	}
	c.worker.release(c)
	return true
}
