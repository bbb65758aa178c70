package wsconn

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/placement"
	"github.com/pollmux/pollmux/internal/schedule"
)

// The patience for a handler that is likely to block. It is also the pace at which
// one connection's messages to such a handler start.
const (
	afterDone   = 4 * time.Millisecond
	afterStreak = time.Millisecond
	whenCertain = 50 * time.Microsecond
)

// Handler is one of the user's handlers, at one place in a chain.
type Handler struct {
	Profile *placement.Profile
	Last    bool // the chain is expected to end with it
}

// timing measures a handler's own time: from its start to Next, and from there to
// its end. It belongs to the goroutine that runs the chain, apart from the atomics.
type timing struct {
	on        bool
	afterNext bool
	since     time.Duration     // 0 if this stretch is not being timed
	written   time.Duration     // conn.timeWriting() at since
	sample    *placement.Sample // of this stretch

	announced atomic.Int64 // when the handler said that it may wait
	excused   atomic.Int64 // when the library first made it wait, which ends its own time
	stalled   atomic.Bool  // the watchdog has judged this stretch
}

// Call is what Enter leaves for Leave.
type Call struct {
	outer  *Handler
	sample *placement.Sample
}

// Enter comes before each handler, on the chain's goroutine, and may move the loop
// to another. If it reports false the handler must be skipped as busy. Leave
// follows in either case.
func (r *Run) Enter(h *Handler, outermost bool) (call Call, admitted bool) {
	current := r.handler.Load()
	if !outermost {
		call.outer = current
	}
	if current != h {
		r.handler.Store(h)
	}
	if !r.timing.on && !r.tracked.Load() && !h.Profile.Suspect() || r.conn == nil {
		return call, true
	}
	return r.enterWatched(h, call)
}

// enterWatched is the rest of Enter for a Run that is timed, tracked or suspect.
func (r *Run) enterWatched(h *Handler, call Call) (_ Call, admitted bool) {
	now := monotonic()
	r.endStretch(call.outer, now)
	suspect := h.Profile.Suspect()
	advice := placement.Stay
	if suspect {
		advice = h.Profile.Advise(r.OverBound(), now)
	}
	if advice == placement.Refuse {
		return call, false
	}
	r.moves(h)
	if advice != placement.Stay && r.lease.Held() {
		r.leaveLoop(func(*schedule.Schedule, time.Duration) {})
	}
	switch advice {
	case placement.LeaveToWait:
		r.expect(afterStreak)
	case placement.LeaveToBlock:
		r.expect(whenCertain)
	}
	if suspect {
		call.sample = h.Profile.BeginSample(now)
	}
	r.timing.on = r.timing.on || suspect
	if r.timing.on {
		r.timing.since, r.timing.afterNext, r.timing.sample = monotonic(), false, call.sample
		r.timing.written = r.conn.timeWriting()
	}
	return call, true
}

// Leave comes after each handler, on the goroutine that called Enter. With split
// set, the chain runs on two goroutines, and nothing more is learned from it.
func (r *Run) Leave(h *Handler, call Call, split bool) {
	if !split && call.outer != nil {
		r.handler.Store(call.outer)
	}
	if !split && (r.timing.on || r.tracked.Load()) && r.conn != nil {
		now := monotonic()
		r.endStretch(h, now)
		if call.outer != nil {
			r.moves(call.outer)
			r.timing.since, r.timing.afterNext, r.timing.written = now, true, r.conn.timeWriting()
		}
	}
	if call.sample != nil {
		call.sample.End()
	}
}

// endStretch records the time that h, which may be nil, has just had.
func (r *Run) endStretch(h *Handler, now time.Duration) {
	t := &r.timing
	since, sample := t.since, t.sample
	t.since, t.sample = 0, nil
	end, stalled := now, false
	if r.tracked.Load() {
		announced := time.Duration(t.announced.Swap(0))
		if since == 0 {
			since, t.written = announced, 0
		}
		end = cmp.Or(time.Duration(t.excused.Swap(0)), now)
		stalled = t.stalled.Swap(false)
		if r.watched.Load() != nil && callersRun() == r {
			r.endWatched()
		}
	}
	if h == nil || since == 0 {
		return
	}
	own := max(end-since, 0)
	writing := min(max(r.conn.timeWriting()-t.written, 0), own)
	if sample != nil {
		sample.Took(own, writing)
	}
	switch {
	case stalled:
	case t.afterNext:
		h.Profile.TookAfterNext(own, writing)
	default:
		h.Profile.Took(own, writing, now)
	}
}

// moves tells the schedule, if it knows r, that r is in h now.
func (r *Run) moves(h *Handler) {
	if r.tracked.Load() {
		r.conn.report(func(s *schedule.Schedule, now time.Duration) {
			s.Enter(&r.task, h.Last, now)
			if r.overdrawn != nil {
				r.overdraw(h.Profile)
			}
		})
	}
}

// expect comes after the loop has moved on, so that the patience is not used up
// by waking another thread.
func (r *Run) expect(patience time.Duration) {
	r.conn.report(func(s *schedule.Schedule, now time.Duration) { s.Expect(&r.task, patience, now) })
}

// OverBound reports whether r is a message that finds no place among the handlers
// that may be off the loop.
func (r *Run) OverBound() bool {
	if r.conn == nil || r.task.Kind != schedule.Ordinary || !r.conn.group.full() {
		return false
	}
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	return !r.tracked.Load() || r.overdrawn != nil
}

func (r *Run) noteBlocked() {
	if h := r.handler.Load(); h != nil {
		h.Profile.Blocked(monotonic())
	}
}
