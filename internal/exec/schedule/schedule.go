package schedule

import "time"

// Rules are what a Schedule takes from its router's options.
type Rules struct {
	Ordered    bool
	MaxRunning int           // tasks of one connection
	Timeout    time.Duration // for which Draining waits without progress
}

// Schedule is the state of one connection that is not idle. It is not safe for
// concurrent use. Times count from any fixed moment in the past.
type Schedule struct {
	rules *Rules
	phase Phase
	moved time.Duration // when a message last made progress
	grace *Grace        // set by Shutdown

	running      []*Task
	first        [1]*Task // room for running
	holder       *Task    // the task that later messages wait for, or nil
	early        int      // tasks that are Early or InLine
	runningBytes int

	queue      []Message
	queueBytes int
}

// New returns the Schedule of a connection that is open and has nothing to do.
func New(rules *Rules) Schedule { return Schedule{rules: rules} }

// Link is what the caller knows of the socket.
type Link struct {
	Congested bool // the client must read before it is sent more
	Watched   bool // someone has the connection's own context
	Gone      bool
}

// Action is what a Step asks of the caller.
type Action uint8

// The actions. After any but Wait, the caller asks again.
const (
	Wait             Action = iota // until the next event, or until Until if it is not 0
	Start                          // run Message, on the loop
	Resume                         // Task has its turn now
	Observe                        // call Asleep for Task now and then, which may count from Until on
	Overtake                       // Task has outlasted its Patience, and holds nothing back any more
	Cancel                         // cancel the context of Task
	CloseForClient                 // cancel every context, and answer the client's close
	CloseForShutdown               // cancel every context, and enter no more handlers
	Abandon                        // enter no more handlers
	Drop                           // the queue, after Refuse
	RunCloseHooks                  // on the loop
	SendClose                      // the close, unless it has been sent
	Finish                         // forget the connection
)

// Step is one decision.
type Step struct {
	Do      Action
	Until   time.Duration
	Task    *Task
	Message Message

	// Of CloseForShutdown, Abandon and Drop:
	Dropped []Message // what was in the queue; those with a Task are to be resumed
	Lost    int       // messages that will not reach their last handler
}

// Next returns what to do now. The caller must not be running a handler on the loop.
func (s *Schedule) Next(link Link, now time.Duration) Step {
	var step Step
	if s.phase < Refusing {
		step = s.nextMessage(link, now)
	}
	if step.Do != Wait || s.phase == Open {
		return step
	}
	closing := s.nextClose(link, step.Until != 0, now)
	if closing.Do == Wait {
		closing.Until = sooner(closing.Until, step.Until)
	}
	return closing
}

// sooner takes 0 for never.
func sooner(a, b time.Duration) time.Duration {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

// Phase returns how far the close has come.
func (s *Schedule) Phase() Phase { return s.phase }

// Pending reports whether Next may have something to do after the next event.
func (s *Schedule) Pending() bool { return len(s.queue) > 0 || s.phase != Open && s.phase != Finished }

// Idle reports whether s is as New made it, and so can be let go.
func (s *Schedule) Idle() bool { return s.phase == Open && len(s.queue)+len(s.running) == 0 }

// Running counts the tasks, apart from a session.
func (s *Schedule) Running() int {
	if s.inSession() {
		return len(s.running) - 1
	}
	return len(s.running)
}

// QueueBytes returns the memory of the messages that have not started.
func (s *Schedule) QueueBytes() int { return s.queueBytes }

// Bytes returns the memory of all messages, waiting or running.
func (s *Schedule) Bytes() int { return s.queueBytes + s.runningBytes }

func (s *Schedule) inSession() bool { return s.holder != nil && s.holder.Kind == Session }
