package wsconn

import (
	"time"

	"github.com/pollmux/pollmux/internal/placement"
	"github.com/pollmux/pollmux/internal/schedule"
)

// A call of Done proves nothing: the handler may wait on it, go on at once, or
// compute. This file finds out which, so that only the first is overtaken early.

// MayWait says that r has asked for Done. Any goroutine may call it, as long as it
// keeps the Job from being used again.
func (r *Run) MayWait() {
	h := r.handler.Load()
	if h == nil || !h.Profile.DoneMeansWaiting() || r.timing.announced.Load() != 0 || r.conn == nil || r.conn.Closed() {
		return
	}
	if r.OverBound() {
		return // the handler's other messages would be refused on no more evidence than this
	}
	r.announce(func(*schedule.Schedule) {})
	if h.Profile.WantsWatch() && callersRun() == r {
		r.endWatched()
		r.watched.Store(h.Profile.SampleNow(monotonic()))
	}
	if watch := h.Profile.Watch(monotonic()); watch != nil {
		r.expectOnceAsleep(watch, r.timing.announced.Load())
	} else {
		r.expect(afterDone)
	}
}

// endWatched is for the Job's own goroutine.
func (r *Run) endWatched() {
	if sample := r.watched.Load(); sample != nil {
		r.watched.Store(nil)
		sample.End()
	}
}

// expectOnceAsleep shortens the patience for the handler that called Done at the
// given time, when watch shows that it waits, unless r has gone on by then.
func (r *Run) expectOnceAsleep(watch *placement.Watch, announced int64) {
	stays := func() bool { return announced != 0 && r.timing.announced.Load() == announced }
	time.AfterFunc(afterDone, func() {
		now := monotonic()
		if !stays() || now-time.Duration(announced) > schedule.Patience {
			return
		}
		asleep := !r.waitsInLibrary() && watch.Look(now)
		if !asleep {
			r.expectOnceAsleep(watch, announced)
			return
		}
		r.conn.report(func(s *schedule.Schedule, now time.Duration) {
			if stays() {
				s.Expect(&r.task, whenCertain, now)
			}
		})
	})
}

func (r *Run) waitsInLibrary() bool {
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	return r.task.State() == schedule.Waiting
}
