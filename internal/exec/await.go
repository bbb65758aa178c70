package exec

import (
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/runner"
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
	begin := Now()
	r.timing.waitBegan.CompareAndSwap(0, int64(begin))
	r.leaveLoop(func(s *schedule.Schedule, _ time.Duration) { s.BeginWait(&r.task, begin) })
	defer r.conn.report(func(s *schedule.Schedule, now time.Duration) { s.EndWait(&r.task, now) })
	wait()
}

// The methods below tell of a wait in the user's own code. Any goroutine may call
// them, as long as it keeps the Job from being used again.

// Detach lets later messages start now.
func (r *Run) Detach() {
	r.leaveLoop(func(s *schedule.Schedule, _ time.Duration) { s.Detach(&r.task) })
}

// Ask says that r is about to wait for the client's answer.
func (r *Run) Ask() { r.leaveLoop(func(s *schedule.Schedule, _ time.Duration) { s.Ask(&r.task) }) }

// AwaitTurn is called on the chain's goroutine when a message proves to be no
// answer. If it started early, it waits here for the messages before it.
func (r *Run) AwaitTurn() {
	if r.turn == nil {
		return
	}
	mustWait := false
	r.timing.waitBegan.CompareAndSwap(0, int64(Now()))
	r.leaveLoop(func(s *schedule.Schedule, _ time.Duration) { mustWait = s.NoAnswer(&r.task) })
	if mustWait {
		<-r.turn
	}
}

func (r *Run) resume() { close(r.turn) }
