package wsconn

import (
	"time"

	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/internal/schedule"
)

// callersRun returns the Run whose Job the calling goroutine is doing, or nil.
// It takes some microseconds.
func callersRun() *Run {
	var r *Run
	if goroutine := runner.Current(); goroutine != nil {
		r, _ = goroutine.Doing.(*Run)
	}
	return r
}

// CallersJob returns the Job of c that the calling goroutine is doing, or nil.
// It takes some microseconds.
func (c *Conn) CallersJob() Job {
	if r := callersRun(); r != nil && r.conn == c {
		return r.job
	}
	return nil
}

// Await implements runner.Work.
func (r *Run) Await(wait func()) {
	begin := monotonic()
	r.timing.excused.CompareAndSwap(0, int64(begin))
	r.leaveLoop(func(s *schedule.Schedule, _ time.Duration) { s.BeginWait(&r.task, begin) })
	defer r.conn.report(func(s *schedule.Schedule, now time.Duration) { s.EndWait(&r.task, now) })
	wait()
}

// The methods below tell of a wait in the user's own code. Any goroutine may call
// them, as long as it keeps the Job from being used again.

// Detach lets later messages start now.
func (r *Run) Detach() { r.announce(func(s *schedule.Schedule) { s.Detach(&r.task) }) }

// Ask says that r is about to wait for the client's answer.
func (r *Run) Ask() { r.announce(func(s *schedule.Schedule) { s.Ask(&r.task) }) }

func (r *Run) announce(event func(*schedule.Schedule)) {
	if r.conn == nil {
		return
	}
	r.leaveLoop(func(s *schedule.Schedule, now time.Duration) {
		if h := r.handler.Load(); h != nil && r.task.State() != schedule.Returned {
			h.Profile.Announce()
			r.timing.announced.Store(int64(now))
		}
		event(s)
	})
}

// AwaitTurn is called on the chain's goroutine when a message proves to be no
// answer. If it started early, it waits here for the messages before it.
func (r *Run) AwaitTurn() {
	if r.turn == nil {
		return
	}
	mustWait := false
	r.timing.excused.CompareAndSwap(0, int64(monotonic()))
	r.leaveLoop(func(s *schedule.Schedule, _ time.Duration) { mustWait = s.NoAnswer(&r.task) })
	if mustWait {
		<-r.turn
	}
}

func (r *Run) resume() { close(r.turn) }
