package exec

import (
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec/placement"
	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

const (
	// A handler that blocks on a message in place keeps a whole read buffer alive.
	// While this many of a worker are blocked, messages are copied out before they start.
	maxPinning = 16
	// It also uses that buffer up. So after a hand-off, this many are copied too.
	copiesAfterHandOff = 16
	// A blocked handler's message counts as buffered from this size. Below it the
	// goroutine is the larger part, and the bound on blocked handlers covers both.
	minCounted = 4 << 10
	// One run in so many is timed, to find handlers that linger for too short a
	// time for the watchdog. A prime stays out of step with the traffic.
	timeEvery = 31
)

// Run is the state of one Job, and lives inside it. A zero Run belongs to no
// connection, and its methods do nothing.
type Run struct {
	// Fixed when it starts.
	conn    *Conn
	job     Job
	lease   netpoll.Lease
	turn    chan struct{} // closed when a message that started early has its turn
	inPlace bool          // its message lies in the loop's read buffer

	tracked atomic.Bool             // the schedule knows it; set under conn.mu
	handler atomic.Pointer[Handler] // the one that it is in
	timing  timing

	// Guarded by conn.mu, apart from task.Kind, which is fixed.
	task      schedule.Task
	scope     *connScope
	hasPlace  bool               // it left the loop while the group's bound had room
	countedIn *placement.Profile // of the handler that it is in, while it is a message off the loop
}

// Kind returns what the Run is for.
func (r *Run) Kind() schedule.Kind { return r.task.Kind }

// start runs the Job for m, which owns m's bytes from here on. Like run, it
// reports whether this goroutine still has the loop.
func (c *Conn) start(t *netpoll.Turn, kind schedule.Kind, m *protocol.Message) bool {
	r := c.prepareBorrowed(kind, m)
	return r == nil || c.run(t, r, m.Buffer)
}

// startEarly is start for a message that seems to be an answer.
func (c *Conn) startEarly(t *netpoll.Turn, m *protocol.Message) bool {
	r := c.prepareBorrowed(schedule.Ordinary, m)
	if r == nil {
		return true
	}
	r.turn = make(chan struct{})
	c.update(func(s *schedule.Schedule, now time.Duration) {
		r.task.Owner = r
		r.tracked.Store(true)
		s.StartEarly(&r.task, now)
	})
	return c.run(t, r, m.Buffer)
}

func (c *Conn) prepareBorrowed(kind schedule.Kind, m *protocol.Message) *Run {
	inPlace := m.Buffer == nil && len(m.Payload) > 0
	if inPlace && (c.worker.toCopy > 0 || c.worker.offLoop.Load() >= maxPinning) {
		c.worker.toCopy = max(c.worker.toCopy-1, 0)
		m.Buffer, inPlace = buffer.Copy(m.Payload), false
		m.Payload = m.Buffer.B
	}
	r := c.prepare(kind, m.Type, m.Payload)
	if r == nil {
		m.Buffer.Release()
		return nil
	}
	r.inPlace = inPlace
	return r
}

func (c *Conn) prepare(kind schedule.Kind, t protocol.Type, payload []byte) *Run {
	w := c.worker
	var spare Job
	if w.spare != nil {
		spare = w.spare.job
	}
	job, r := c.app.Job(spare, kind, t, payload)
	if job == nil {
		return nil
	}
	if r != w.spare {
		r.job = job
	}
	if r.task.Kind != schedule.Session {
		r.task.Kind = kind
	}
	w.spare, r.conn, r.task.Size, r.inPlace = nil, c, 0, false
	if len(payload) >= minCounted {
		r.task.Size = len(payload)
	}
	w.started++
	r.timing.nth, r.timing.on = w.started, w.started%timeEvery == 0
	return r
}

// run does a Job under a lease, and then releases its bytes.
func (c *Conn) run(t *netpoll.Turn, r *Run, bytes *buffer.Buffer) (kept bool) {
	w := c.worker
	goroutine := w.runner
	w.current, goroutine.Doing = r, r
	r.lease = t.Lend()
	exited, reusable := true, false
	defer func() {
		goroutine.Doing = nil
		if exited { // by runtime.Goexit
			r.lease.HandOver(true)
		}
		bytes.Release()
		kept = r.lease.Return()
		if kept {
			w.current = nil
		}
		if kept && reusable && !r.tracked.Load() {
			w.spare, r.conn = r, nil
		} else {
			r.end()
		}
	}()
	reusable = r.job.Do()
	exited = false
	return
}

// end tells all who may know of r that it has returned. The Job's goroutine calls it.
func (r *Run) end() {
	c := r.conn
	c.mu.Lock()
	r.returnScope()
	tracked := r.tracked.Load()
	if !tracked {
		r.task.Forget()
	}
	c.mu.Unlock()
	if tracked {
		c.report(func(s *schedule.Schedule, now time.Duration) {
			s.Return(&r.task, now)
			r.returnScope()
			r.countIn(nil)
		})
		if g := c.group.gateOf(r.task.Kind); g != nil {
			g.leave()
		}
	}
}

// takeOver is called by the goroutine that took the loop from r.
func (c *Conn) takeOver(r *Run) {
	c.worker.handoffs.Add(1)
	c.worker.toCopy = copiesAfterHandOff
	if r.tracked.Load() {
		return // it left of its own accord
	}
	r.timing.stalled.Store(true)
	if h := r.handler.Load(); h != nil {
		h.Profile.Stalled()
	}
	c.update(r.track)
}

// track makes r known to the schedule, unless it has returned. conn.mu is held.
func (r *Run) track(s *schedule.Schedule, now time.Duration) {
	if r.task.State() != schedule.Untracked {
		return
	}
	r.tracked.Store(true) // from here on, moves reports each change of handler
	h := r.handler.Load()
	r.task.Owner, r.hasPlace = r, !r.conn.group.full()
	s.Track(&r.task, h != nil && h.Last, now)
	if r.timing.calledDone.Load() != 0 {
		s.Expect(&r.task, afterDone, now)
	}
	r.countIn(h)
	if g := r.conn.group.gateOf(r.task.Kind); g != nil {
		g.offLoop.Add(1)
	}
}

// countIn counts a message among those off the loop in a handler, or with nil in none.
// conn.mu is held.
func (r *Run) countIn(h *Handler) {
	if r.countedIn != nil {
		r.countedIn.CountOffLoop(-1)
		r.countedIn = nil
	}
	if h != nil && r.task.Kind == schedule.Ordinary && r.task.State() != schedule.Returned {
		r.countedIn = h.Profile
		r.countedIn.CountOffLoop(1)
	}
}

// leaveLoop gives the loop to another goroutine, unless that has happened, and
// tells the schedule why. Any goroutine may call it.
func (r *Run) leaveLoop(event func(s *schedule.Schedule, now time.Duration)) {
	if r.conn == nil {
		return
	}
	pending := r.conn.update(func(s *schedule.Schedule, now time.Duration) {
		r.track(s, now)
		event(s, now)
	})
	if !r.lease.HandOver(r.inPlace) && pending {
		r.conn.net.Wake()
	}
}
