package netpoll

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/runner"
)

// readiness is a set of things that a poller reports or is asked to watch.
type readiness uint8

const (
	readable readiness = 1 << iota
	writable
	hangup // the peer will send no more
	broken // reported whether asked for or not
)

type event struct {
	slot  int32
	ready readiness
}

// step is how far a turn has come. A turn serves the poller's events, and then tasks.
type step uint8

const (
	servingEvents step = iota
	firstTask
	laterTasks
)

// worker is one event loop. "The loop" is whichever goroutine is in run now. All
// of its progress is in these fields, so that another can take its place.
type worker struct {
	pool   *Pool
	index  int
	poller *poller
	loop   func(*runner.Runner) // run, bound once

	// The goroutines that take turns at being the loop.
	runners runner.Pool

	// Owned by the loop.
	slots    slots
	step     step
	events   []event // of this turn, not yet in a batch
	tasks    taskQueue
	sliceEnd time.Duration // when this turn has had enough of them
	walks    []*walk       // the first is in progress
	batch    batch
	current  *visit // the one being served
	data     []byte // its input, not yet consumed
	slept    bool
	sharing  sharing
	sweeper  sweeper
	stopping bool

	// lease is odd while a handler holds a Lease. Whoever moves it on has the loop.
	lease atomic.Uint64
	load  atomic.Int32 // connections assigned

	lastSetup atomic.Pointer[setup] // for the next connection to share

	outbox outbox

	mu       sync.Mutex // guards the rest, and changes of asleep
	posted   taskQueue
	overflow taskQueue // of wake-ups
	taken    int       // the size of tasks at the start of the last slice
	stopped  bool
	asleep   atomic.Bool

	_ [64]byte // keeps the next worker off this cache line
}

func newWorker(p *Pool, index int) (*worker, error) {
	w := &worker{pool: p, index: index, batch: newBatch()}
	w.loop = w.run
	var err error
	w.poller, err = newPoller(w.maySleep)
	return w, err
}

// run is the loop. It returns when the worker stops or another goroutine takes over.
func (w *worker) run(r *runner.Runner) {
	t := &Turn{onRunner: runner.RefTo(r), w: w}
	if w.current != nil {
		w.outbox.write()
		w.batch.write() // the handler may lose the loop again
		t.finishServing()
		if !t.lost {
			w.batch.write() // no output waits through a yield
			w.yieldAfterHandOff()
		}
	}
	for !t.lost {
		switch {
		case w.batch.unserved():
			t.serveNext()
		case len(w.events) > 0:
			w.events = w.batch.gather(w.events, &w.slots)
		case w.step == servingEvents:
			w.takeTasks()
		case w.hasTask():
			w.performTask()
		case w.stopping && w.exit():
			w.runners.Close()
			return
		default:
			w.wait()
		}
	}
}

// maySleep is asked by the poller when it has no events. After true, the next
// post wakes the poller.
func (w *worker) maySleep() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.hasNoTasks() {
		return false
	}
	w.slept = true
	w.asleep.Store(true)
	return true
}

// wait starts a turn.
func (w *worker) wait() {
	w.yieldBetweenTurns()
	w.slept, w.step = false, servingEvents
	w.events = w.poller.wait()
	if w.slept {
		w.asleep.Store(false)
		w.sharing.rested(monotonic())
	}
}

// attach runs after the turn's events, so none of them can name the slot it takes.
func (w *worker) attach(c *Conn) {
	slot := w.slots.add(c)
	for _, k := range w.walks {
		k.leaveOut(slot)
	}
	w.startSweeping(c.tick())

	c.mu.Lock()
	defer c.mu.Unlock()
	c.slot, c.input, c.interest = slot, readable, readable
	switch {
	case c.fallback != nil:
		w.pool.running.Go(c.readBlocking)
	case c.polled():
		if err := w.poller.add(c.fd, slot); err != nil {
			c.fail(err)
		}
	}
	if w.stopping {
		c.fail(ErrPoolClosed)
	}
	c.updateInterest()
}

// release closes a dead connection's descriptor. c.mu is held.
func (w *worker) release(c *Conn) {
	if c.fallback != nil {
		close(c.fallback.taken)
		w.pool.running.Go(c.fallback.close)
	} else if c.polled() {
		w.poller.remove(c.fd)
		closeDescriptor(c.fd)
	}
	w.slots.remove(c.slot)
	w.sweeper.forget(c.tick())
	w.load.Add(-1)
	c.slot, c.released, c.hungUp = noSlot, true, true
	if c.ended == notEnded {
		c.ended = endedByFailure
	}
}

func (w *worker) stop() {
	w.stopping = true
	w.each(func(c *Conn) { c.abort(ErrPoolClosed) })
}

// exit ends a stopping worker once nothing is posted and every connection is
// released. The task of the last may be still to come, from a Wake in progress.
func (w *worker) exit() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.hasNoTasks() || w.slots.used > 0 {
		return false
	}
	w.stopped = true
	w.sweeper.stop()
	w.poller.close()
	w.pool.running.Done()
	return true
}
