package exec

import (
	"cmp"
	"math"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/exec/placement"
	"github.com/pollmux/pollmux/internal/exec/schedule"
)

const (
	// afterDone is how soon a handler that has called Done may be overtaken, if it sleeps.
	afterDone = 4 * time.Millisecond
	// So many runs of each handler may be off the loop even at the group's bound. That
	// is how quick routes go on, and how one that was slow is found to be quick again.
	spareRuns = 4

	never = math.MaxInt64
)

// Handler is one of the user's handlers, at one place in a chain.
type Handler struct {
	Profile *placement.Profile
	Last    bool // the chain is expected to end with it
}

// timing measures a handler's own time: from its start to Next, and from there to
// its end. It belongs to the goroutine that runs the chain, apart from the atomics.
type timing struct {
	nth        uint32 // of the worker's runs
	on         bool
	afterNext  bool
	since      time.Duration // 0 if this stretch is not being timed
	written    time.Duration // conn.timeWriting() at since
	threadTime time.Duration // at since, or 0 if it was not read

	began      atomic.Int64 // since when it has been in a handler's code; never, while ours may wait
	calledDone atomic.Int64 // when the handler first did so in this stretch
	waitBegan  atomic.Int64 // when the library first made it wait, which ends its own time
	stalled    atomic.Bool  // the watchdog has judged this stretch
}

// Enter comes before each handler, on the chain's goroutine, and may move the loop
// to another. If it reports false the handler must be skipped as busy. Leave
// follows in either case, with outer.
func (r *Run) Enter(h *Handler, outermost bool) (outer *Handler, admitted bool) {
	current := r.handler.Load()
	if !outermost {
		outer = current
	}
	if current != h {
		r.handler.Store(h)
	}
	if r.isPlain() && !h.Profile.Suspect() || r.conn == nil {
		return outer, true
	}
	return outer, r.enterTimed(h, outer)
}

// isPlain reports that there is nothing to time or to tell the schedule.
func (r *Run) isPlain() bool {
	return !r.timing.on && !r.tracked.Load() && r.timing.calledDone.Load() == 0
}

func (r *Run) enterTimed(h, outer *Handler) (admitted bool) {
	r.endStretch(outer)
	p, t := h.Profile, &r.timing
	suspect := p.Suspect()
	if suspect && p.OffLoop() >= min(spareRuns, r.conn.MaxBlocked) && r.OverBound() {
		return false
	}
	t.began.Store(never)
	r.moves(h)
	if wait := p.ExpectedToSleep(); wait != 0 || p.Leaves() && r.lease.Held() {
		r.leaveLoop(func(s *schedule.Schedule, now time.Duration) { s.Expect(&r.task, wait, now) })
	}
	if t.on = t.on || suspect; t.on {
		if p.WantsThreadTime(t.nth) {
			t.threadTime = placement.ThreadTime()
		}
		t.afterNext, t.written = false, r.conn.timeWriting()
	}
	now := Now()
	if t.on {
		t.since = now
	}
	t.began.Store(int64(now)) // nothing that may wait is left to do
	return true
}

// Leave comes after each handler, on the goroutine that called Enter. With split
// set, the chain runs on two goroutines, and nothing more is learned from it.
func (r *Run) Leave(h, outer *Handler, split bool) {
	if split {
		return
	}
	if outer != nil {
		r.handler.Store(outer)
	}
	if r.isPlain() || r.conn == nil {
		return
	}
	now, t := r.endStretch(h), &r.timing
	if outer != nil {
		r.moves(outer)
		t.since, t.afterNext, t.written = now, true, r.conn.timeWriting()
	}
}

// endStretch records the time that h has had until now. With a nil h it reads no clock.
func (r *Run) endStretch(h *Handler) (now time.Duration) {
	if h != nil {
		now = Now()
	}
	t := &r.timing
	since, threadTime := t.since, t.threadTime
	t.since, t.threadTime = 0, 0
	if called := time.Duration(t.calledDone.Load()); called != 0 {
		t.calledDone.Store(0)
		if h != nil && now-called < placement.Slow && !r.conn.Closed() {
			h.Profile.SetDoneIsBrief(true)
		}
	}
	end, stalled := now, false
	if r.tracked.Load() {
		end, stalled = cmp.Or(time.Duration(t.waitBegan.Swap(0)), now), t.stalled.Swap(false)
	}
	if h == nil || since == 0 || stalled {
		return now
	}
	if threadTime != 0 {
		t.began.Store(never) // a busy machine often suspends a thread in this call, which looks like sleep
		h.Profile.Used(placement.ThreadTime()-threadTime, now-since)
		t.began.Store(int64(Now()))
	}
	own := max(end-since, 0)
	writing := min(max(r.conn.timeWriting()-t.written, 0), own)
	if t.afterNext {
		h.Profile.TookAfterNext(own, writing)
	} else {
		h.Profile.Took(own, writing)
	}
	return now
}

// moves tells the schedule, if it knows r, that r is in h now.
func (r *Run) moves(h *Handler) {
	if r.tracked.Load() {
		r.conn.report(func(s *schedule.Schedule, now time.Duration) {
			s.Enter(&r.task, h.Last, now)
			r.countIn(h)
		})
	}
}

// OverBound reports whether r is a message that finds no place among the handlers
// that may be off the loop.
func (r *Run) OverBound() bool {
	if r.conn == nil || r.task.Kind != schedule.Ordinary || !r.conn.group.full() {
		return false
	}
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	return !r.hasPlace
}

// CalledDone says that r has asked for its Done channel, and so may be about to wait
// for it. Any goroutine may call it, as long as it keeps the Job from being used again.
func (r *Run) CalledDone() {
	h := r.handler.Load()
	if h == nil || r.conn == nil || h.Profile.DoneIsBrief() || r.timing.calledDone.Load() != 0 {
		return
	}
	r.timing.calledDone.Store(int64(Now()))
	if r.tracked.Load() { // otherwise track will see it
		r.conn.report(func(s *schedule.Schedule, now time.Duration) { s.Expect(&r.task, afterDone, now) })
	}
}

// Seen implements placement.Observed.
func (r *Run) Seen(at time.Time, asleep bool) (again bool) {
	c, overtaken := r.conn, false
	asleep = asleep && int64(at.Sub(epoch)) > r.timing.began.Load() // in its own code, not in ours
	c.update(func(s *schedule.Schedule, _ time.Duration) {
		if asleep && s.Asleep(&r.task, at.Sub(epoch)) && r.countedIn != nil {
			r.countedIn.Slept()
		}
		again, overtaken = s.KeepObserving(&r.task), r.task.State() == schedule.Blocked
	})
	if overtaken {
		c.net.Wake()
	}
	return again
}
