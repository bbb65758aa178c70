package schedule

import "time"

// Patience is how long a task may stay in one handler before it counts as blocked.
// It is far longer than a pause for the garbage collector or for another process.
const Patience = 100 * time.Millisecond

// MinSleep is how long a task must have been in a handler for its sleep to tell of a habit.
const MinSleep = time.Millisecond

// Kind says what a Task is for.
type Kind uint8

// The kinds of Task.
const (
	Ordinary  Kind = iota // a message in its turn
	Answer                // the answer to a request, which has no turn
	OpenHook              // the open hooks
	CloseHook             // the close hooks
	Session               // a function that takes all of the connection's messages
)

// State is where a Task stands. The package comment has the table.
type State uint8

// The states of a Task.
const (
	Untracked State = iota // on the loop, and unknown to the Schedule
	Working
	Overdue
	Waiting
	Blocked
	Detached
	Early
	InLine
	Receiving
	Returned
)

// watch says whether cancelling a task's context would reach anyone.
type watch uint8

const (
	unwatched watch = iota
	watched
	cancelled
)

// Task is one run of a chain of handlers. Its owner sets the exported fields
// before Track, and leaves the rest to the Schedule.
type Task struct {
	Owner any
	Size  int // of its message, in bytes
	Kind  Kind

	state State
	watch watch
	last  bool  // the handler that it is in ends the chain
	index int32 // in Schedule.running
	waits int32 // how often it has waited inside the library

	observed bool // the caller looks whether it sleeps
	slept    bool // it was seen asleep in this handler, after a while

	started time.Duration
	since   time.Duration // when it last went into the code of a handler
	soonest time.Duration // from when it is Blocked if it is seen asleep, or 0
	due     time.Duration // when its Patience ends; while Waiting, what is left of it
}

// State returns where t stands.
func (t *Task) State() State { return t.state }

func (t *Task) holds() bool { return t.state == Working || t.state == Overdue }

func (t *Task) live() bool { return t.state != Untracked && t.state != Returned }

func (t *Task) work(now time.Duration) {
	t.state, t.since, t.soonest, t.due, t.slept = Working, now, 0, now+Patience, false
}

// Track reports that t has left the loop, in a handler that is its last or not.
// It does nothing if t is known already, or has returned.
func (s *Schedule) Track(t *Task, last bool, now time.Duration) {
	if t.state != Untracked {
		return
	}
	s.add(t, now)
	t.last = last
	switch t.Kind {
	case Answer:
		t.state = Blocked
	case CloseHook:
		t.work(now)
	case Session:
		t.watch = watched // it sees the close as an event
		fallthrough
	default:
		t.work(now)
		s.holder = t
	}
}

func (s *Schedule) add(t *Task, now time.Duration) {
	if s.running == nil {
		s.running = s.first[:0]
	}
	t.index, t.started = int32(len(s.running)), now
	s.running = append(s.running, t)
	s.runningBytes += t.Size
	s.moved = now
}

// Enter reports that t has gone on to another handler, or back to an outer one.
func (s *Schedule) Enter(t *Task, last bool, now time.Duration) {
	if t.live() {
		t.last, s.moved = last, now
	}
	if t.holds() {
		t.work(now)
	}
}

// Expect says that t is likely to block in the handler that it is in. Later messages
// may start after wait, if it is then seen asleep. A wait of 0 says nothing.
func (s *Schedule) Expect(t *Task, wait, now time.Duration) {
	if t.holds() && wait != 0 {
		t.soonest = sooner(t.soonest, now+wait)
	}
}

// Asleep reports that t did not run at some moment after at, and could not have. It
// returns true once for each handler in which that came after MinSleep.
func (s *Schedule) Asleep(t *Task, at time.Duration) (slept bool) {
	if t != s.holder || !t.holds() {
		return false
	}
	slept = !t.slept && at >= t.since+MinSleep
	t.slept = t.slept || slept
	if t.soonest != 0 && at >= t.soonest && s.mayOvertake(t) {
		s.release(t, Blocked)
	}
	return slept
}

// KeepObserving reports whether t's sleep still matters. If not, another Observe will
// come should that change.
func (s *Schedule) KeepObserving(t *Task) bool {
	t.observed = t == s.holder && t.holds()
	return t.observed
}

// BeginWait reports that the library makes t wait, until EndWait.
func (s *Schedule) BeginWait(t *Task, now time.Duration) {
	if t.holds() {
		t.state, t.due = Waiting, max(t.due-now, 0)
		t.waits++
	}
}

// EndWait ends what BeginWait began.
func (s *Schedule) EndWait(t *Task, now time.Duration) {
	if t.state != Waiting {
		return
	}
	if t.soonest != 0 {
		t.soonest += now - t.since
	}
	t.state, t.since, t.due = Working, now, now+t.due
	if t.waits == 1 { // a loop of sends must not keep a closing connection for ever
		s.moved = now
	}
}

// Ask reports that t waits for an answer from the client.
func (s *Schedule) Ask(t *Task) {
	if t == s.holder && s.mayOvertake(t) {
		s.release(t, Blocked)
	}
}

// Detach reports that t will run for long. Only a message in its turn can say so.
func (s *Schedule) Detach(t *Task) {
	if t.Kind == Ordinary && t.live() && t.state != Early && t.state != InLine {
		s.release(t, Detached)
	}
}

func (s *Schedule) mayOvertake(t *Task) bool { return t.Kind == Ordinary && !s.rules.Ordered }

func (s *Schedule) release(t *Task, state State) {
	t.state = state
	if s.holder == t {
		s.holder = nil
	}
}

// Watch reports that someone has t's context. It may come before Track.
func (t *Task) Watch() { t.watch = max(t.watch, watched) }

// Return reports the end of t, which need not have been tracked.
func (s *Schedule) Return(t *Task, now time.Duration) {
	if t.live() {
		last := len(s.running) - 1
		s.running[t.index], s.running[last].index = s.running[last], t.index
		s.running[last] = nil
		s.running = s.running[:last]
		s.runningBytes -= t.Size
		s.moved = now
	}
	if t.state == Early || t.state == InLine {
		s.early--
	}
	s.release(t, Returned)
}

// Forget is Return for a task that no Schedule knows.
func (t *Task) Forget() { t.state = Returned }
