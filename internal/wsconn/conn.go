package wsconn

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/internal/schedule"
	"github.com/pollmux/pollmux/netpoll"
)

// Conn is one connection. Exported methods are safe from any goroutine unless
// they say otherwise. A zero Conn has no socket: it can be closed, but not sent to.
//
// Each byte here is paid for by every idle connection, and the fields are ordered
// so that none is padding.
type Conn struct {
	// Fixed before the first Job.
	*settings
	net    *netpoll.Conn
	worker *workerState
	app    App

	// Owned by the loop.
	transient *transient // nil while there is nothing in it
	parser    frame.Parser
	clock     clock
	input     inputState
	output    outputState
	stopping  bool // the schedule has been told of a shutdown

	closeSent bool        // guarded by mu
	closed    atomic.Bool // contexts are cancelled and sends fail; set under mu
	barred    atomic.Bool // no handler but a close hook may be entered
	slow      atomic.Bool // an Offer was refused

	mu       sync.Mutex               // never held while calling app
	schedule atomic.Pointer[activity] // nil while idle; set and used under mu
	end      *Ending                  // set with closed; guarded by mu
	extras   atomic.Pointer[extras]   // set once, on demand
	heldOut  atomic.Int64             // bytes of output counted in group.buffered; set under mu
}

// activity is the state of a connection that is not idle.
type activity struct {
	schedule.Schedule
	writing atomic.Int64 // time spent in the writes of Send
}

// transient is the loop's state that an idle connection does without.
type transient struct {
	response []byte  // the 101, until it is sent
	ending   *Ending // how the input ended, which waits for the messages before it
	heldIn   int     // bytes of unparsed input counted in group.buffered

	messageSince time.Duration // first sweep that saw the unfinished message, while clock.timing
	allowance    time.Duration // rate limit: when all messages so far are paid for
	wakeAt       time.Duration // when timer fires
	timer        *time.Timer
}

func (c *Conn) needTransient() *transient {
	if c.transient == nil {
		c.transient = new(transient)
	}
	return c.transient
}

// dropTransient frees c.transient if nothing in it is needed any more.
func (c *Conn) dropTransient(now time.Duration) {
	if p := c.transient; p != nil && p.ending == nil && p.heldIn == 0 && !c.clock.timing && max(p.allowance, p.wakeAt) < now {
		c.transient = nil
	}
}

// extras is what only some connections need, and then keep.
type extras struct {
	contexts contexts // guarded by Conn.mu
	session  *Session // guarded by Conn.mu
	line     atomic.Pointer[line]
	expiry   atomic.Pointer[expiry]
}

func (c *Conn) needExtras() *extras {
	if c.extras.Load() == nil {
		c.extras.CompareAndSwap(nil, new(extras))
	}
	return c.extras.Load()
}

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
	if isNew && !c.start(t, schedule.OpenHook, new(frame.Message)) {
		return
	}
	if x := c.extras.Load(); x != nil {
		x.line.Load().nudge()
		c.checkExpiry(x)
	}
	if grace := c.group.grace.Load(); grace != nil {
		c.stop(*grace)
	}
	if !c.serve(t) {
		return
	}
	w.publishInput()
	if c.input == ended && c.output == closeQueued {
		c.net.Close()
	}
	c.accountMemory(c.parser.Held() + len(t.Data()))
}

func (c *Conn) open(t *netpoll.Turn) {
	c.net = t.Conn()
	c.worker = &c.group.workers[c.net.Worker()]
	c.countOpen(1)
	c.group.accepted.Add(1)
	c.clock.heard = true
	_ = c.net.Send(nil, c.transient.response) // a failure comes back as a close
	c.transient = nil
}
