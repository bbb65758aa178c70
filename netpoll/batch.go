package netpoll

import (
	"slices"
	"time"
)

const (
	batchSize = 64

	// A read of a 64 KiB message with its header must fit in minReadSize. What a
	// buffer has beyond that is for the other reads of a batch.
	readBufferSize = 128 << 10
	minReadSize    = 80 << 10
	minBatchRoom   = minReadSize + 24<<10 // a buffer with less left is replaced

	corkSize = 64 << 10
	corkRoom = corkSize + 64 // for one more head

	// Output waits for no further handler once it is this old.
	maxHold = 250 * time.Microsecond
)

// visit is one call of a connection's handler.
type visit struct {
	conn   *Conn
	input  []byte // read for this visit; part of the batch's buffer
	output []byte // guarded by conn.mu while conn.cork points here
}

// batch is connections that were ready together. The loop reads for all, calls
// their handlers, and writes for all. Each step then finds its code in the
// processor's caches, which saves up to a tenth of a busy worker's time.
type batch struct {
	// A connection has one visit, and a second if it closes. So the array never moves.
	visits    []visit
	written   int           // visits before this one are over
	served    int           // those from written up to this one hold their output
	heldSince time.Duration // when the first of them was served

	in     []byte // the part of the read buffer that no handler holds
	filled int    // bytes of it that belong to visits
	pinned bool   // a handler that lost the loop holds some of them

	out  []byte // empty; all visits' output is in its array
	room []byte // empty; the part of that array that no visit has
}

func newBatch() batch {
	return batch{visits: make([]visit, 0, 2*batchSize), out: make([]byte, 0, 2*corkRoom)}
}

func (b *batch) unserved() bool { return b.served < len(b.visits) }

// reset needs every visit to be over.
func (b *batch) reset() {
	if b.pinned {
		b.in = b.in[b.filled:]
	}
	if len(b.in) < minBatchRoom {
		b.in = nil
	}
	b.visits, b.written, b.served, b.filled, b.pinned = b.visits[:0], 0, 0, 0, false
}

// gather starts a batch with the first of events, and returns those that are left.
func (b *batch) gather(events []event, slots *slots) []event {
	b.reset()
	for ; len(events) > 0; events = events[1:] {
		c := slots.conn(events[0].slot)
		if c == nil {
			continue
		}
		// kqueue has two events for a connection that can both read and write.
		if c.inBatch || len(b.visits) == batchSize || b.filled > 0 && len(b.in)-b.filled < minReadSize {
			break
		}
		b.add(c, events[0].ready)
	}
	return events
}

// add acts on what c is ready for, and gives it a visit.
func (b *batch) add(c *Conn, ready readiness) {
	mayRead := c.wantsInput()
	if ready&^readable != 0 {
		c.mu.Lock()
		c.react(ready, mayRead)
		c.mu.Unlock()
	}
	var input []byte
	if mayRead && (ready&(readable|broken) != 0 || c.buffered.Load()) {
		if b.in == nil {
			b.in = make([]byte, readBufferSize)
		}
		input = c.readInto(b.in[b.filled:])
		b.filled += len(input)
	}
	c.inBatch = true
	b.visits = append(b.visits, visit{conn: c, input: input})
}

// cork starts the next visit, and gathers in it what is sent to its connection.
func (b *batch) cork() *visit {
	if b.written == b.served {
		b.room = b.out
	}
	v := &b.visits[b.served]
	v.output = b.room
	v.conn.cork.Store(&v.output)
	return v
}

// hold ends the visit that cork started. It reports whether the output can wait
// for the next one.
func (b *batch) hold() bool {
	v := &b.visits[b.served]
	b.served++
	if !b.unserved() {
		return false
	}
	v.conn.mu.Lock()
	v.output, b.room = slices.Clip(v.output), v.output[len(v.output):]
	v.conn.mu.Unlock()
	now := monotonic()
	if b.served == b.written+1 {
		b.heldSince = now
	}
	return cap(b.room) >= corkRoom && now-b.heldSince < maxHold
}

// write ends the visits that have been served. A connection that closes gets one more.
func (b *batch) write() {
	for ; b.written < b.served; b.written++ {
		c := b.visits[b.written].conn
		c.inBatch = false
		if released := c.uncork(); released {
			b.add(c, 0)
		}
		b.visits[b.written] = visit{}
	}
}
