package schedule

import (
	"slices"
	"time"
)

// Quiet is how long a connection that should close waits for messages that make no
// progress, before it takes them to be waiting for the close itself.
const Quiet = 100 * time.Millisecond

// Phase is how far a close has come. The package comment has the table.
type Phase uint8

// The phases, in their order.
const (
	Open Phase = iota
	Stopping
	Finishing
	Draining
	Refusing
	Closing
	Closed
	Finished
)

// Grace says how long a shutdown leaves a task its context: until the task is
// older than Age, and at least until NotBefore.
type Grace struct {
	Age       time.Duration
	NotBefore time.Duration
}

// Shutdown reports that the server wants the connection to end when its work has. It keeps grace.
func (s *Schedule) Shutdown(grace *Grace, now time.Duration) {
	if s.phase == Open {
		s.phase, s.grace, s.moved = Stopping, grace, now
	}
}

// EndInput reports that the client will send nothing more.
func (s *Schedule) EndInput(now time.Duration) {
	if s.phase < Finishing {
		s.phase, s.moved = Finishing, now
	}
}

// Refuse reports that the server has closed the connection, and cancelled every
// context. Messages that have not started never will.
func (s *Schedule) Refuse() { s.phase = max(s.phase, Refusing) }

// nextClose takes overtaking to mean that a waiting message has a time to start.
func (s *Schedule) nextClose(link Link, overtaking bool, now time.Duration) Step {
	switch s.phase {
	case Stopping:
		return s.stop(link, now)
	case Finishing:
		return s.finish(link, overtaking, now)
	case Draining:
		return s.drain(now)
	case Refusing:
		if len(s.queue) > 0 {
			dropped := s.dropQueue(now)
			return Step{Do: Drop, Dropped: dropped, Lost: len(dropped)}
		}
		return s.advanceUnless(s.runs(OpenHook), RunCloseHooks)
	case Closing:
		return s.advanceUnless(s.runs(CloseHook), SendClose)
	case Closed:
		return s.advanceUnless(len(s.running) > 0 || !link.Gone, Finish)
	}
	return Step{}
}

func (s *Schedule) advanceUnless(wait bool, action Action) Step {
	if wait {
		return Step{}
	}
	s.phase++
	return Step{Do: action}
}

func (s *Schedule) runs(kind Kind) bool {
	return slices.ContainsFunc(s.running, func(t *Task) bool { return t.Kind == kind })
}

// CloseHookWaits reports whether the close hooks wait inside the library.
func (s *Schedule) CloseHookWaits() bool {
	return slices.ContainsFunc(s.running, func(t *Task) bool { return t.Kind == CloseHook && t.state == Waiting })
}

// handled reports whether the client's messages need nothing more.
func (s *Schedule) handled() bool {
	return len(s.queue) == 0 && (len(s.running) == 0 || s.inSession() && s.holder.state == Receiving)
}

func (s *Schedule) finish(link Link, overtaking bool, now time.Duration) Step {
	inFirstWait := s.holder != nil && s.holder.state == Waiting && s.holder.waits == 1
	switch {
	case s.handled():
	case overtaking:
		return Step{} // no progress yet: a loop of sends comes here between any two waits
	case inFirstWait, link.Congested && len(s.queue) > 0:
		s.moved = now // what is in the way will pass
		return Step{}
	case now < s.moved+Quiet:
		return Step{Until: s.moved + Quiet}
	}
	s.phase = Draining
	return Step{Do: CloseForClient}
}

func (s *Schedule) drain(now time.Duration) Step {
	var limit time.Duration
	switch {
	case len(s.queue) > 0 || s.unfinished() > 0 || s.runs(OpenHook):
		limit = s.rules.Timeout
	case s.Running() > 0: // a last handler that has only just begun still goes first
		limit = Quiet
	}
	if now < s.moved+limit {
		return Step{Until: s.moved + limit}
	}
	return s.giveUp(Abandon, now)
}

func (s *Schedule) giveUp(action Action, now time.Duration) Step {
	lost := s.unfinished()
	s.phase = Refusing
	return Step{Do: action, Dropped: s.dropQueue(now), Lost: lost}
}

// unfinished counts the messages that have not reached their last handler.
func (s *Schedule) unfinished() (count int) {
	for _, t := range s.running {
		if t.Kind <= Answer && !t.last {
			count++
		}
	}
	for _, m := range s.queue {
		if m.Role == ForHandlers && m.Task == nil {
			count++
		}
	}
	return count
}

// stop cancels each task whose grace is over. When that is all of them, it closes
// the connection under them, provided that they would notice. Otherwise they may
// still send their replies.
func (s *Schedule) stop(link Link, now time.Duration) Step {
	var nextEnd time.Duration
	var toCancel *Task
	allWatch := true
	for _, t := range s.running {
		allWatch = allWatch && t.watch != unwatched
		if end := s.graceEnd(t); now < end {
			nextEnd = sooner(nextEnd, end)
		} else if t.watch == watched {
			toCancel = t
		}
	}
	allOver := nextEnd == 0 && len(s.running) > 0
	switch {
	case s.handled(), allOver && allWatch && len(s.queue) == 0:
	case toCancel != nil:
		toCancel.watch, s.moved = cancelled, now
		return Step{Do: Cancel, Task: toCancel}
	case !allOver || !allWatch && !link.Watched:
		return Step{Until: nextEnd}
	case now < s.moved+Quiet:
		return Step{Until: s.moved + Quiet}
	}
	return s.giveUp(CloseForShutdown, now)
}

func (s *Schedule) graceEnd(t *Task) time.Duration {
	switch {
	case t.state == Detached:
		return 0
	case t.Kind == Session:
		return s.grace.NotBefore
	}
	return max(t.started+s.grace.Age, s.grace.NotBefore)
}
