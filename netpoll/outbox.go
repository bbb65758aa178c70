package netpoll

import (
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/buffer"
)

// outbox corks what other goroutines send while a busy loop makes way for them.
// The loop writes it all when it is back, which has the gain of a batch for
// handlers that reply from off the loop. It does the same during the visit of a
// virtual connection.
type outbox struct {
	mu     sync.Mutex   // taken after a Conn's
	isOpen atomic.Bool  // only while the loop has no socket corked; cleared under mu
	corked []corkedConn // at most batchSize; guarded by mu while open, and else the loop's
}

type corkedConn struct {
	conn   *Conn
	output *buffer.Buffer // guarded by conn.mu while conn.cork points to its bytes
}

// open is called by the loop, which must call write before it serves a connection.
func (o *outbox) open() { o.isOpen.Store(true) }

// cork makes c gather its output, if the outbox can take it. c.mu is held, and c
// is not corked.
func (o *outbox) cork(c *Conn, size int) {
	if !o.isOpen.Load() || size > joinLimit || c.backlog() != nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.isOpen.Load() && len(o.corked) < batchSize {
		output := buffer.Get(size)
		o.corked = append(o.corked, corkedConn{c, output})
		c.cork.Store(&output.B)
	}
}

// write closes the outbox and empties it.
func (o *outbox) write() {
	o.mu.Lock()
	o.isOpen.Store(false)
	o.mu.Unlock()
	for _, next := range o.corked {
		next.conn.mu.Lock()
		next.conn.flushCork()
		next.conn.settle()
		next.conn.mu.Unlock()
		next.output.Release()
	}
	clear(o.corked)
	o.corked = o.corked[:0]
}
