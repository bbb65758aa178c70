package exec

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/netpoll"
)

// Conn is one connection. Exported methods are safe from any goroutine unless
// they say otherwise. A zero Conn has no transport: it can be closed, but not sent to.
//
// Each byte here is paid for by every idle connection, and the fields are ordered
// so that none is padding.
type Conn struct {
	// Fixed before the first Job.
	*settings
	net       *netpoll.Conn
	worker    *workerState
	app       App
	transport Transport

	// Owned by the loop.
	transient *transient // nil while there is nothing in it
	output    outputState
	paused    bool // input is waiting for us, not we for it
	stopping  bool // the schedule has been told of a shutdown

	facts    atomic.Uint32            // a set of fact
	mu       sync.Mutex               // never held while calling app
	schedule atomic.Pointer[activity] // nil while idle; set and used under mu
	extras   atomic.Pointer[extras]   // set once, on demand
}

// fact is something that has become true of a connection, and stays so.
type fact uint32

const (
	closed    fact = 1 << iota // contexts are cancelled and sends fail; set under mu
	closeSent                  // the transport has been given the ending; set under mu
	barred                     // no handler but a close hook may be entered
	tooSlow                    // an Offer was refused
	watched                    // the application would notice a close, by Done or by Err
	finished                   // nothing of it counts any more
	ordered                    // whatever the group's limits say
)

func (c *Conn) is(f fact) bool { return fact(c.facts.Load())&f != 0 }
func (c *Conn) set(f fact)     { c.facts.Or(uint32(f)) }

// activity is the state of a connection that is not idle.
type activity struct {
	schedule.Schedule
	writing atomic.Int64 // time spent in the writes of Send
}

// transient is the loop's state that an idle connection does without.
type transient struct {
	greeting []byte // until it is sent
	heldIn   int    // bytes of input counted in group.buffered
	waitsAt  *gate  // while its hooks wait for their turn

	passed    int   // steps of input taken while the write queue was long
	takenSeen int64 // output.taken when passed was last reset

	since     time.Duration // when the close became due; before that, the last sign of life while paused
	allowance time.Duration // rate limit: when all messages so far are paid for
	wakeAt    time.Duration // when timer fires
	timer     *time.Timer
}

func (c *Conn) needTransient() *transient {
	if c.transient == nil {
		c.transient = new(transient)
	}
	return c.transient
}

// dropTransient frees c.transient if nothing in it is needed any more.
func (c *Conn) dropTransient(now time.Duration) {
	p := c.transient
	if p != nil && p.heldIn == 0 && p.waitsAt == nil && !c.paused && !c.queueIsLong() && max(p.allowance, p.wakeAt) < now {
		c.transient = nil
	}
}

// extras is what only some connections need, and then keep. Every close needs it, so it
// is kept to 64 bytes.
type extras struct {
	// Guarded by Conn.mu.
	end      *protocol.Ending // set with closed
	contexts contexts

	inputEnd *protocol.Ending // waits for the messages before it; owned by the loop

	session *Session // fixed before the first Job
	output  atomic.Pointer[output]
	expiry  atomic.Pointer[expiry]
}

// Need returns what p points to, which any goroutine may be the first to ask for.
func Need[T any](p *atomic.Pointer[T]) *T {
	if value := p.Load(); value != nil {
		return value
	}
	p.CompareAndSwap(nil, new(T))
	return p.Load()
}

// KeepOrder gives c the rules of Limits.Ordered. It must come before Open.
func (c *Conn) KeepOrder() { c.set(ordered) }

// Net returns the connection's place on its worker, which is nil before it opens.
func (c *Conn) Net() *netpoll.Conn { return c.net }

// Transport returns the one given to Open.
func (c *Conn) Transport() Transport { return c.transport }

// OnReady implements netpoll.Handler. Wherever a step reports false, the loop has
// gone to another goroutine, and this one must touch nothing more.
func (c *Conn) OnReady(t *netpoll.Turn) {
	isNew := c.net == nil
	if isNew {
		c.open(t)
	}
	w := c.worker
	w.runner = runner.Of(t)
	if w.current != nil {
		c.takeOver(w.current)
		w.current, w.slice.steps = nil, -1
	} else {
		w.slice = timeSlice{}
	}
	if isNew && !c.startHooks(t, &c.group.opening) {
		return
	}
	if x := c.extras.Load(); x != nil {
		c.noteProgress(x.output.Load())
		c.checkExpiry(x)
	}
	if grace := c.group.grace.Load(); grace != nil {
		c.stop(grace)
		if c.group.aborted.Load() && !c.Barred() { // Abort reaches only those that have a socket
			c.Close(shutdownClose.Code, shutdownClose.Reason)
		}
	}
	if !c.serve(t) {
		return
	}
	w.arrived = protocol.Message{}
	w.publishInput()
	c.accountMemory(c.transport.Held(t))
}

func (c *Conn) open(t *netpoll.Turn) {
	c.net = t.Conn()
	c.worker = &c.group.workers[c.net.Worker()]
	c.countOpen(1)
	c.worker.accepted.Add(1)
	if p := c.transient; p != nil {
		_ = c.net.Send(nil, p.greeting) // a failure comes back as a close
		c.transient = nil
	}
}
