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

	errNoSocket   = errors.New("netpoll: a virtual connection has no socket to write to")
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
	// The fields fill 80 bytes, which every idle connection pays for. The pointers
	// come first, so that the collector skips the rest.

	*setup                          // fixed by Add
	handler Handler                 // fixed by Add
	unread  *[]byte                 // input that the handler left, or nil; the loop's
	cork    atomic.Pointer[[]byte]  // where sends gather, for a visit or the outbox; used and cleared under mu
	pending atomic.Pointer[pending] // set and cleared under mu

	fd       int32       // fixed by Add; noDescriptor unless it is polled
	woken    atomic.Bool // a task for this connection is posted
	buffered atomic.Bool // input waits outside the kernel

	// Owned by the loop.
	slot     int32    // in worker.slots; written under mu too
	ended    inputEnd // written under mu too
	hungUp   bool
	released bool
	inBatch  bool // it has a visit that is not over

	// mu guards the rest, every write to the socket, and closing the descriptor.
	mu       sync.Mutex
	phase    phase
	input    readiness // what the loop wants to hear of the read side
	interest readiness // what the poller was last told
	resting  bool      // the sweep leaves it out, until it is due or its handler is called
}

const noDescriptor = -1

// setup says where and how a connection runs. Those with neither TLS nor a fallback
// share one.
type setup struct {
	worker   *worker
	config   *Config
	secure   *tlsLink  // set when TLS runs on the loop
	fallback *fallback // set when there is a socket that cannot be polled
}

// pending is the state of output that waits for the peer, and of a close. An idle
// connection has none. Its connection's mu guards it.
type pending struct {
	queued   atomic.Int64 // bytes in backlog
	backlog  *backlog
	delivery *delivery // nil unless a timeout depends on the peer's reading
	cause    error     // why the phase is deserted or dead
	moved    bool      // the write side made progress since the last sweep
}

func (c *Conn) polled() bool  { return c.fd != noDescriptor }
func (c *Conn) virtual() bool { return !c.polled() && c.fallback == nil }

// needPending, backlog and delivery need mu.
func (c *Conn) needPending() *pending {
	if c.pending.Load() == nil {
		c.pending.Store(new(pending))
	}
	return c.pending.Load()
}

func (c *Conn) backlog() *backlog {
	if p := c.pending.Load(); p != nil {
		return p.backlog
	}
	return nil
}

func (c *Conn) delivery() *delivery {
	if p := c.pending.Load(); p != nil {
		return p.delivery
	}
	return nil
}

// Handler returns the handler given to Add.
func (c *Conn) Handler() Handler { return c.handler }

// Worker returns the index of the connection's worker.
func (c *Conn) Worker() int { return c.worker.index }

// Fallback returns nil if the connection is polled or virtual, and otherwise the reason why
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
	if p := c.pending.Load(); p != nil {
		return p.cause
	}
	return nil
}

// Wake asks for a call of the handler.
func (c *Conn) Wake() {
	if !c.woken.Swap(true) {
		c.worker.wake(c)
	}
}

// Post runs call on the connection's worker, after the calls that were posted before.
// call must not block. It does not run if the pool has been closed.
//
// What call itself posts runs only after the worker has served the connections that
// are ready. So a long job works for about a millisecond, and posts the rest.
func (c *Conn) Post(call func()) { c.worker.post(task{call: call}) }

// updateInterest tells the poller what the connection waits for. mu is held.
func (c *Conn) updateInterest() {
	want := c.input
	if c.backlog() != nil {
		want |= writable
	}
	if want == c.interest || c.slot == noSlot || !c.polled() || c.phase == dead {
		return
	}
	if err := c.worker.poller.modify(c.fd, c.slot, c.interest, want); err != nil {
		c.fail(err)
	}
	c.interest = want
}
