package schedule

import (
	"cmp"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
)

// entryOverhead stands for the memory of a queued message beside its payload.
const entryOverhead = 48

// Message is an entry of the queue. The Schedule owns its Payload until it gives
// the Message back.
type Message struct {
	Payload []byte
	Type    protocol.Type
	Role    Role
	// Task is set in place of the rest, to keep the place of an Early task.
	Task *Task
}

func (m *Message) size() int { return cap(m.Payload) + entryOverhead }

// Role says whom a Message is for.
type Role uint8

// The roles of a Message. Those for the library keep their place in the queue too.
const (
	ForHandlers   Role = iota
	AfterStarts        // for the library; it does not wait for the handlers before it
	AfterHandlers      // for the library
)

// Admission is what becomes of a message that has just arrived.
type Admission uint8

// The kinds of Admission.
const (
	StartNow Admission = iota
	Queue              // pass it to Enqueue
	TooLate            // the connection takes no more
)

// Admit decides about a message that has just arrived. An answer needs no Admission.
func (s *Schedule) Admit(link Link) Admission {
	switch {
	case s.phase != Open:
		return TooLate
	case len(s.queue) > 0 || s.holder != nil || !s.hasRoom(link):
		return Queue
	}
	return StartNow
}

func (s *Schedule) hasRoom(link Link) bool {
	return !link.Congested && len(s.running)-s.early < s.rules.MaxRunning
}

// Enqueue keeps m until its turn.
func (s *Schedule) Enqueue(m Message) {
	s.queue = append(s.queue, m)
	s.queueBytes += m.size()
}

// Queued reports whether any message waits for its turn.
func (s *Schedule) Queued() bool { return len(s.queue) > 0 }

// MayStartEarly bounds the tasks that StartEarly takes.
func (s *Schedule) MayStartEarly() bool { return s.phase < Refusing && s.early <= s.rules.MaxRunning }

// StartEarly takes a message that seems to answer a request, though only its
// handlers can tell. It starts out of turn, and keeps a place in the queue in case
// it proves to be none.
func (s *Schedule) StartEarly(t *Task, now time.Duration) {
	s.add(t, now)
	t.state = Early
	s.early++
	s.Enqueue(Message{Task: t})
}

// NoAnswer reports that an Early task is an ordinary message after all. If it
// returns true, the task must wait until a Step resumes it.
func (s *Schedule) NoAnswer(t *Task) (mustWait bool) {
	if t.state == Early {
		t.state = InLine
	}
	return t.state == InLine
}

// Receive gives a session the next message. If there is none, it is Receiving.
func (s *Schedule) Receive(t *Task, now time.Duration) (m Message, ok bool) {
	if len(s.queue) == 0 || s.phase >= Refusing {
		t.state = Receiving
		return Message{}, false
	}
	t.state = Working
	return s.pop(now), true
}

func (s *Schedule) pop(now time.Duration) Message {
	m := s.queue[0]
	s.queue[0] = Message{}
	s.queue = s.queue[1:]
	if len(s.queue) == 0 {
		s.queue = nil
	}
	s.queueBytes -= m.size()
	s.moved = now
	return m
}

func (s *Schedule) nextMessage(link Link, now time.Duration) Step {
	for len(s.queue) > 0 && s.queue[0].Task != nil && s.queue[0].Task.state == Returned {
		s.pop(now)
	}
	if len(s.queue) == 0 || s.inSession() {
		return Step{}
	}
	switch head := &s.queue[0]; {
	case head.Role == AfterStarts:
	case s.holder != nil:
		return s.lookAt(s.holder, now)
	case head.Task != nil && head.Task.state == Early:
		return Step{} // its codec will soon tell
	case head.Task != nil:
		s.holder = s.pop(now).Task
		s.giveTurn(s.holder, now)
		return Step{Do: Resume, Task: s.holder}
	case !s.hasRoom(link):
		return Step{}
	}
	return Step{Do: Start, Message: s.pop(now)}
}

func (s *Schedule) giveTurn(t *Task, now time.Duration) {
	s.early--
	t.work(now)
}

// lookAt decides whether the holder blocks. It takes two looks, because after a
// pause of the whole process the first comes before the holder has had time to run.
func (s *Schedule) lookAt(holder *Task, now time.Duration) Step {
	switch {
	case !s.mayOvertake(holder) || !holder.holds():
		return Step{}
	case !holder.observed:
		holder.observed = true
		return Step{Do: Observe, Task: holder, Until: cmp.Or(holder.soonest, holder.due)}
	case now < holder.due:
	case holder.state == Working:
		holder.state, holder.due = Overdue, now+Patience/20
	default:
		s.release(holder, Blocked)
		return Step{Do: Overtake, Task: holder}
	}
	return Step{Until: holder.due}
}

// dropQueue empties the queue, and returns the messages that it still held.
func (s *Schedule) dropQueue(now time.Duration) (dropped []Message) {
	for len(s.queue) > 0 {
		switch m := s.pop(now); {
		case m.Role != ForHandlers, m.Task != nil && m.Task.state == Returned:
		case m.Task != nil:
			s.giveTurn(m.Task, now)
			fallthrough
		default:
			dropped = append(dropped, m)
		}
	}
	return dropped
}
