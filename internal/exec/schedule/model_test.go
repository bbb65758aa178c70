package schedule_test

// The model plays the part of a connection, in simulated time: a client, handlers of
// every habit, and a loop that asks the schedule only when the real one would.

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
)

const (
	ms      = time.Millisecond
	timeout = 2 * time.Second
	never   = time.Hour
)

// An act is one thing that a handler does.
type act int

const (
	work      act = iota // sleeps in its own code, or waits for a coroutine
	derive               // takes its context, and goes on
	expect               // is guessed to block
	park                 // until its context is cancelled
	detach               //
	ask                  // waits for the client
	sendSlow             // waits inside the library
	enterLast            // its middleware calls Next
	noAnswer             // its own codec finds that it is no answer
	panics               // and so ends early
	compute              // for a while, and so is never seen asleep
	outrun               // a stream, which waits for its client again and again until it is cancelled
	abandon              // middleware that returns, and leaves the rest of its chain running
	acts
)

type move struct {
	act   act
	takes time.Duration
}

// run is a message, or the hooks, with what the model itself knows about it.
type run struct {
	task   schedule.Task
	serial int
	script []move

	busyUntil time.Duration
	doing     *move
	since     time.Duration // when doing began
	began     time.Duration
	ownTime   time.Duration // in its current handler, before doing
	patience  time.Duration

	observed, last, cancelled, outOfTurn, detached, mayBeOvertaken bool
}

type world struct {
	*testing.T
	random *rand.Rand
	rules  schedule.Rules
	s      *schedule.Schedule
	link   schedule.Link
	trace  []string

	now, askAt, progress time.Duration
	grace                *schedule.Grace

	messages                    []*run
	running                     []*run
	turns                       int // serial of the last message that had its turn
	outcomes                    map[int]string
	inputEnded, refused         bool
	cancelled, barred, done     bool
	closeHooks, overtakenAsleep int
}

func (w *world) require(holds bool, format string, args ...any) {
	if w.Helper(); !holds {
		w.Fatalf("at %v: %s\nafter %q", w.now, fmt.Sprintf(format, args...), w.trace[max(len(w.trace)-30, 0):])
	}
}

func (w *world) note(what string, r *run) {
	w.trace = append(w.trace, fmt.Sprint(w.now, " ", what, " ", r.serial))
}

func (w *world) duration() time.Duration {
	return []time.Duration{0, 2 * ms, 20 * ms, 150 * ms, 700 * ms, 3 * time.Second}[w.random.IntN(1+w.random.IntN(6))]
}

func (w *world) newRun(kind schedule.Kind, serial int) *run {
	r := &run{serial: serial, patience: schedule.Patience}
	r.task.Kind, r.task.Owner, r.task.Size = kind, r, 10
	for range w.random.IntN(5) {
		r.script = append(r.script, move{act(w.random.IntN(int(acts))), w.duration()})
	}
	return r
}

func (w *world) start(r *run) {
	w.note("start", r)
	r.began, w.progress = w.now, w.now
	w.running = append(w.running, r)
	w.advance(r)
}

// advance takes a run up to its next wait, or to its end.
func (w *world) advance(r *run) {
	if r.doing != nil {
		if r.doing.act == sendSlow {
			w.s.EndWait(&r.task, w.now)
		} else {
			r.ownTime += w.now - r.since
		}
	}
	for r.doing = nil; len(r.script) > 0 && r.doing == nil; {
		next := r.script[0]
		r.script = r.script[1:]
		w.play(r, next)
	}
	if r.doing == nil {
		w.note("return", r)
		w.running = slices.DeleteFunc(w.running, func(other *run) bool { return other == r })
		w.s.Return(&r.task, w.now)
		w.progress = w.now
	}
}

func (w *world) play(r *run, m move) {
	wait := func(d time.Duration) { r.doing, r.since, r.busyUntil = &m, w.now, w.now+d }
	isMessage := r.task.Kind == schedule.Ordinary
	if m.act != derive && m.act != enterLast && m.act != panics {
		w.s.Track(&r.task, r.last, w.now)
	}
	switch m.act {
	case work, compute:
		wait(m.takes)
	case outrun:
		w.play(r, move{act: detach})
		if r.task.Watch(); isMessage && r.detached && !r.cancelled && !w.cancelled {
			w.play(r, move{sendSlow, 150*ms + m.takes})
			r.script = slices.Insert(r.script, 0, m)
		}
	case abandon:
		w.play(r, move{act: detach})
		wait(m.takes)
	case derive:
		r.task.Watch()
	case expect:
		w.s.Expect(&r.task, 4*ms, w.now)
		r.patience = min(r.patience, r.ownTime+4*ms)
	case park:
		if r.task.Watch(); !r.cancelled && !w.cancelled {
			wait(never)
		}
	case detach:
		w.s.Detach(&r.task)
		r.detached = r.detached || isMessage && !r.outOfTurn
	case ask:
		w.s.Ask(&r.task)
		r.mayBeOvertaken = r.mayBeOvertaken || !r.outOfTurn
		wait(m.takes)
	case sendSlow:
		w.s.BeginWait(&r.task, w.now)
		wait(m.takes)
	case enterLast:
		if r.last || r.outOfTurn {
			break
		}
		if w.barred && r.task.Kind != schedule.CloseHook {
			r.script = nil
			break
		}
		w.require(w.closeHooks == 0 || !isMessage, "message %d entered a handler after the close hooks", r.serial)
		r.last, r.ownTime, r.patience, w.progress = true, 0, schedule.Patience, w.now
		w.s.Enter(&r.task, true, w.now)
	case noAnswer:
		if w.s.NoAnswer(&r.task) {
			wait(never)
		}
	case panics:
		r.script = nil
	}
}

func (w *world) decide(r *run, outcome string) {
	w.require(w.outcomes[r.serial] == "", "message %d is %s, and was %s", r.serial, outcome, w.outcomes[r.serial])
	w.outcomes[r.serial] = outcome
}

// checkTurn holds the rules on order and bounds, for a message that gets its turn.
func (w *world) checkTurn(r *run) {
	w.require(r.serial > w.turns, "message %d has its turn after %d", r.serial, w.turns)
	w.require(!w.barred, "message %d starts after the close", r.serial)
	w.turns = r.serial
	inTurn := 0
	for _, other := range w.running {
		if other == r || other.outOfTurn {
			continue
		}
		inTurn++
		if other.task.Kind == schedule.Answer {
			continue
		}
		w.require(other.task.Kind == schedule.Ordinary, "message %d starts during a hook", r.serial)
		w.require(other.detached || other.mayBeOvertaken && !w.rules.Ordered, "message %d overtakes %d", r.serial, other.serial)
	}
	w.require(r.outOfTurn || inTurn < w.rules.MaxRunning, "%d handlers run already", inTurn)
}

func (w *world) arrive() {
	r := w.newRun(schedule.Ordinary, len(w.messages)+1)
	w.messages = append(w.messages, r)
	switch outcome, kind := w.s.Admit(w.link), w.random.IntN(12); {
	case kind == 0:
		r.task.Kind = schedule.Answer
		w.decide(r, "run")
		w.start(r)
	case kind == 1 && w.s.MayStartEarly():
		r.outOfTurn, r.script = true, append(r.script, move{act: noAnswer}, move{work, w.duration()})
		w.decide(r, "run")
		w.s.StartEarly(&r.task, w.now)
		w.start(r)
	case outcome == schedule.TooLate:
		w.require(w.grace != nil, "message %d is too late for an open connection", r.serial)
		w.decide(r, "too late")
	case outcome == schedule.Queue:
		w.s.Enqueue(schedule.Message{Payload: []byte{byte(r.serial)}})
	default:
		w.checkTurn(r)
		w.decide(r, "run")
		w.start(r)
	}
}

// wake ends a wait that has no end of its own.
func (w *world) wake(r *run, from act) {
	if r.doing != nil && r.doing.act == from {
		r.busyUntil = w.now
	}
}

func (w *world) cancelAll() {
	w.cancelled = true
	for _, r := range w.running {
		w.wake(r, park)
	}
}

func (w *world) checkGrace(r *run) {
	over := w.now >= w.grace.NotBefore && w.now-r.began >= w.grace.Age
	w.require(over || r.detached, "message %d loses its context within its grace", r.serial)
}

func (w *world) giveTurn(r *run) {
	r.outOfTurn, r.ownTime, r.patience = false, 0, schedule.Patience
	r.since = w.now
	w.wake(r, noAnswer)
}

func (w *world) perform(step schedule.Step) {
	var r *run
	if step.Task != nil {
		r = step.Task.Owner.(*run)
	}
	w.trace = append(w.trace, fmt.Sprint(w.now, " step ", step.Do))
	switch step.Do {
	case schedule.Start:
		r = w.messages[step.Message.Payload[0]-1]
		w.require(!w.link.Congested, "a message starts while its client does not read")
		w.checkTurn(r)
		w.decide(r, "run")
		w.start(r)
	case schedule.Resume:
		w.checkTurn(r)
		w.giveTurn(r)
	case schedule.Overtake:
		w.checkOvertaking(r, schedule.Patience)
	case schedule.Observe:
		w.require(!r.observed, "message %d is observed twice", r.serial)
		r.observed = true
	case schedule.Cancel:
		w.checkGrace(r)
		r.cancelled = true
		w.wake(r, park)
	case schedule.CloseForClient:
		w.require(w.inputEnded, "closed for a client that has not")
		w.require(len(w.running) == 0 && !w.s.Queued() || w.now-w.progress >= schedule.Quiet, "contexts end %v after progress", w.now-w.progress)
		w.cancelAll()
	case schedule.CloseForShutdown:
		for _, r := range w.running {
			w.checkGrace(r)
		}
		w.barred = true
		w.cancelAll()
	case schedule.Abandon:
		inMiddleware := slices.ContainsFunc(w.running, func(r *run) bool { return !r.last && r.task.Kind <= schedule.Answer })
		w.require(step.Lost > 0 == (inMiddleware || len(step.Dropped) > 0), "%d messages are said to be lost", step.Lost)
		w.require(step.Lost == 0 || w.now-w.progress >= timeout, "messages are given up %v after progress", w.now-w.progress)
		w.barred = true
	case schedule.Drop:
		w.require(w.refused, "messages are dropped, though the server has not closed")
	case schedule.RunCloseHooks:
		w.require(w.barred && w.cancelled, "the close hooks run on an open connection")
		w.require(!slices.ContainsFunc(w.running, func(r *run) bool { return r.task.Kind == schedule.OpenHook }), "the open hooks still run")
		w.closeHooks++
		w.start(w.newRun(schedule.CloseHook, -1))
	case schedule.SendClose:
		w.require(w.closeHooks == 1 && !slices.ContainsFunc(w.running, func(r *run) bool { return r.serial == -1 }), "the Close frame precedes the hooks' end")
		w.link.Gone = true
	case schedule.Finish:
		w.require(len(w.running) == 0, "%d handlers still run", len(w.running))
		w.done = true
	}
	for _, m := range step.Dropped {
		if m.Task != nil {
			w.giveTurn(m.Task.Owner.(*run))
		} else {
			w.decide(w.messages[m.Payload[0]-1], "dropped")
		}
	}
}

func (w *world) checkOvertaking(r *run, patience time.Duration) {
	own := r.ownTime + w.now - r.since
	w.require(r.doing.act != sendSlow && own >= patience, "message %d is overtaken after %v in its own code", r.serial, own)
	r.mayBeOvertaken = true
}

// look is the observer, which sees the runs asleep only when none computes.
func (w *world) look() {
	asleep := !slices.ContainsFunc(w.running, func(r *run) bool { return r.doing.act == compute })
	for _, r := range w.running {
		if !r.observed {
			continue
		}
		if before := r.task.State(); asleep {
			if w.s.Asleep(&r.task, w.now); before != schedule.Blocked && r.task.State() == schedule.Blocked {
				w.checkOvertaking(r, r.patience)
				w.overtakenAsleep++
			}
		}
		r.observed = w.s.KeepObserving(&r.task)
	}
}

// serve is the loop's turn, which comes only if the schedule says that it may be needed.
func (w *world) serve() {
	for w.askAt = 0; w.s.Pending(); {
		step := w.s.Next(w.link, w.now)
		if step.Do == schedule.Wait {
			w.require(step.Until == 0 || step.Until > w.now, "told to wait until %v", step.Until)
			w.askAt = step.Until
			break
		}
		w.perform(step)
	}
	w.require(w.s.Running() == len(w.running), "%d tasks are counted, and %d run", w.s.Running(), len(w.running))
}

// pass lets time go by, up to a limit.
func (w *world) pass(limit time.Duration) {
	for {
		next, due := limit, (*run)(nil)
		if w.askAt != 0 {
			next = min(next, w.askAt)
		}
		for _, r := range w.running {
			if r.busyUntil <= next {
				next, due = r.busyUntil, r
			}
		}
		if w.now = next; due != nil {
			w.advance(due)
		} else if next != w.askAt {
			return
		}
		w.serve()
	}
}

func (w *world) end(how int) {
	switch {
	case how == 0 && !w.inputEnded:
		w.inputEnded, w.progress = true, w.now
		w.s.EndInput(w.now)
	case how == 1 && w.grace == nil:
		w.grace = &schedule.Grace{Age: w.duration() + ms, NotBefore: w.now + time.Second}
		w.s.Shutdown(w.grace, w.now)
	case how == 2:
		w.refused, w.barred = true, true
		w.cancelAll()
		w.s.Refuse()
	}
}

func TestRulesHoldForRandomHandlers(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(6000) {
		w := &world{T: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Second, outcomes: map[int]string{}}
		w.trace = []string{fmt.Sprint("seed ", seed)}
		w.rules = schedule.Rules{Ordered: seed%2 == 0, MaxRunning: 1 + w.random.IntN(5), Timeout: timeout}
		w.s, w.link.Watched = new(schedule.New(&w.rules)), seed%3 == 0
		w.start(w.newRun(schedule.OpenHook, 0))
		for range w.random.IntN(40) {
			switch event := w.random.IntN(40); {
			case event < 3:
				w.end(event)
			case event < 6:
				w.link.Congested = !w.link.Congested
			case event < 18:
				w.pass(w.now + w.duration())
				w.look()
			case !w.inputEnded && !w.cancelled:
				w.arrive()
			}
			w.serve()
		}
		w.link.Congested = false
		w.end(w.random.IntN(3))
		w.serve()
		w.pass(w.now + never/2)

		w.require(w.done && w.closeHooks == 1 && w.s.Bytes() == 0, "phase %d, %d close hooks, %d bytes", w.s.Phase(), w.closeHooks, w.s.Bytes())
		w.require(len(w.outcomes) == len(w.messages), "%d of %d messages have an outcome", len(w.outcomes), len(w.messages))
		for _, outcome := range w.outcomes {
			seen[outcome]++
		}
		if w.overtakenAsleep > 0 {
			seen["overtaken asleep"]++
		}
	}
	if len(seen) != 4 {
		t.Errorf("the model reached only these outcomes: %v", seen)
	}
}
