package netpoll

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net"
)

// Turn is a handler's view of its connection during one call of OnReady. Only
// that call's goroutine may use it, and not after it has lost a Lease.
type Turn struct {
	w    *worker
	lost bool
}

// Conn returns the connection being served.
func (t *Turn) Conn() *Conn { return t.w.current }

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
	switch c := t.w.current; c.ended {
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
func (t *Turn) HungUp() bool { return t.w.current.hungUp }

// Closed reports that the connection is gone. Further calls come only by Wake.
func (t *Turn) Closed() bool { return t.w.current.released }

// serve reads for c and calls its handler with output corked.
func (t *Turn) serve(c *Conn, ready readiness) {
	w := t.w
	w.data, w.filled = nil, 0
	if c.unread != nil {
		w.data = *c.unread
	}
	mayRead := c.wantsInput()
	if ready&^readable != 0 {
		c.mu.Lock()
		c.react(ready, mayRead)
		c.mu.Unlock()
	}
	if mayRead && (ready&(readable|broken) != 0 || c.buffered.Load()) {
		w.read(c)
	}
	w.current = c
	c.corked.Store(true)
	t.finishServing()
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

func (w *worker) read(c *Conn) {
	if len(w.buf) < minReadSize {
		w.buf = make([]byte, readBufferSize)
	}
	var err error
	switch {
	case c.secure != nil:
		w.filled, err = c.secure.read(w.buf)
	case c.fallback != nil:
		w.filled, err = c.takeInput(w.buf)
	default:
		w.filled, err = read(c.fd, w.buf)
	}
	w.data = w.buf[:w.filled]
	if err == nil || errors.Is(err, errWouldBlock) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended, c.hungUp = endedByPeer, true
	if !errors.Is(err, io.EOF) {
		c.ended = endedByFailure
		c.fail(err)
	}
}

// finishServing is also where the loop's next goroutine resumes.
func (t *Turn) finishServing() {
	w := t.w
	c := w.current
	c.handler.OnReady(t)
	if t.lost {
		return
	}

	switch {
	case len(w.data) == 0:
		c.unread = nil
		if c.buffered.Load() && c.ended == notEnded {
			c.Wake()
		}
	case w.filled > 0:
		c.unread = new(bytes.Clone(w.data))
	default:
		*c.unread = w.data
	}
	if w.pinned {
		w.buf, w.pinned = w.buf[w.filled:], false
	}
	w.current, w.data = nil, nil
	if w.uncork(c) {
		t.serve(c, 0)
	}
}

// uncork writes what the turn gathered, and reports whether c closed just now.
func (w *worker) uncork(c *Conn) (released bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.corked.Store(false)
	c.sendFarewell()
	if len(w.cork) > 0 {
		c.transmitCork(nil)
	}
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
	w.release(c)
	return true
}
