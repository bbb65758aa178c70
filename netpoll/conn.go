package netpoll

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

var (
	// ErrFull reports a Send refused because the write queue is at its bound.
	ErrFull = errors.New("netpoll: write queue is full")
	// ErrWriteTimeout reports a peer that stopped reading.
	ErrWriteTimeout = errors.New("netpoll: write timed out: the peer is not reading")

	errReset      = errors.New("netpoll: connection reset")
	errWouldBlock = wouldBlock{}
)

// Handler serves one connection. Calls for one connection never overlap, except
// that a call which lost its Lease may still be finishing.
type Handler interface {
	// OnReady is called once at the start, and then when bytes arrive, the write
	// queue moves, input ends, the connection closes, or Wake was called. It may
	// also be called with nothing new.
	OnReady(t *Turn)
}

// HandlerFunc makes a function a Handler.
type HandlerFunc func(t *Turn)

// OnReady calls f.
func (f HandlerFunc) OnReady(t *Turn) { f(t) }

// Ticker is a Handler that keeps timeouts without a timer of its own.
type Ticker interface {
	// OnTick is called on the loop at least once per Config.Tick, and must not block.
	OnTick(now time.Time)
}

// DueTicker is a Handler that says when it next needs a tick, so that an idle
// connection costs nothing until then. It takes the place of Ticker.
type DueTicker interface {
	// OnDue is called on the loop within a Config.Tick after each call of OnReady, and
	// within one after the wait that it last returned. It may be called sooner, and
	// must not block. A wait of 0 asks for the next tick, and [Never] for none.
	OnDue(now time.Time) (wait time.Duration)
}

// Never is the wait of a DueTicker that has no timeout to keep.
const Never time.Duration = math.MaxInt64

// phase only moves forward.
type phase uint8

const (
	open      phase = iota
	sealed          // no more sends; half-close once flushed
	lingering       // half-closed; waiting for the peer
	closing         // no more sends; close once flushed
	departing       // closed by us, and half-closed; the kernel still has output
	deserted        // the peer closed in order: no output, but its input is still read
	dead            // waiting for the loop to release the descriptor
)

// inputEnd says why no more input will come.
type inputEnd uint8

const (
	notEnded inputEnd = iota
	endedByPeer
	endedByFailure // the phase is dead
)

// Conn is a connection on a worker. Its methods are safe from any goroutine, and
// stay safe after it has closed: they never reach a descriptor's next owner.
type Conn struct {
	// The fields fill 128 bytes, which every idle connection pays for.

	// Fixed by Add.
	worker   *worker
	config   *Config
	handler  Handler
	secure   *tlsLink  // set when TLS runs on the loop
	fallback *fallback // set when there is no descriptor
	fd       int32

	// Owned by the loop.
	slot     int32    // index in worker.slots; written under mu too
	unread   *[]byte  // input that the handler left, or nil
	ended    inputEnd // written under mu too
	hungUp   bool
	released bool
	inBatch  bool // it has a visit that is not over

	woken    atomic.Bool            // a task for this connection is posted
	cork     atomic.Pointer[[]byte] // where sends gather, for a visit or the outbox; used and cleared under mu
	queued   atomic.Int64           // bytes in backlog
	buffered atomic.Bool            // input waits outside the kernel

	// mu guards the rest, every write to the socket, and closing the descriptor.
	mu       sync.Mutex
	phase    phase
	input    readiness // what the loop wants to hear of the read side
	interest readiness // what the poller was last told
	moved    bool      // the write side made progress since the last sweep
	resting  bool      // the sweep leaves it out, until it is due or its handler is called
	backlog  *backlog
	delivery *delivery // nil unless a timeout depends on the peer's reading
	cause    *error    // why the phase is deserted or dead
}

// Handler returns the handler given to Add.
func (c *Conn) Handler() Handler { return c.handler }

// Worker returns the index of the connection's worker.
func (c *Conn) Worker() int { return c.worker.index }

// Fallback returns nil if the connection is polled, and otherwise the reason why
// it needs a goroutine.
func (c *Conn) Fallback() error {
	if c.fallback == nil {
		return nil
	}
	return c.fallback.reason
}

// Err returns why the connection is gone, or nil while it is not. Input from a
// peer that closed in order may still be on its way to the handler.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err()
}

// err needs mu, unless the caller has seen the dead phase.
func (c *Conn) err() error {
	if c.cause == nil {
		return nil
	}
	return *c.cause
}

// Wake asks for a call of the handler.
func (c *Conn) Wake() {
	if !c.woken.Swap(true) {
		c.worker.post(task{conn: c})
	}
}

// Post runs call on the connection's worker, after the calls and wake-ups that were
// posted before. call must not block. It does not run if the pool has been closed.
//
// What call itself posts runs only after the worker has served the connections that
// are ready. So a long job works for about a millisecond, and posts the rest.
func (c *Conn) Post(call func()) { c.worker.post(task{call: call}) }

// updateInterest tells the poller what the connection waits for. mu is held.
func (c *Conn) updateInterest() {
	want := c.input
	if c.backlog != nil {
		want |= writable
	}
	if want == c.interest || c.slot == noSlot || c.fallback != nil || c.phase == dead {
		return
	}
	if err := c.worker.poller.modify(c.fd, c.slot, c.interest, want); err != nil {
		c.fail(err)
	}
	c.interest = want
}
