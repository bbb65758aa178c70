package exec

import (
	"bytes"
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

const (
	// Reading pauses when waiting messages take this much memory. With the rest of one
	// read, that makes 1 MiB.
	maxQueueBytes = 896 << 10
	// A client whose write queue is long gets this many steps of input, and as many again
	// each time that it takes some output. The queue may be no doing of its own.
	stepsPerProgress = 4

	sliceLength   = time.Millisecond
	stepsPerCheck = 8
)

// timeSlice is how long one connection has had the worker, over any number of
// goroutines.
type timeSlice struct {
	steps int           // the clock is read whenever this reaches a multiple of stepsPerCheck
	end   time.Duration // set by the first reading
}

func (s *timeSlice) spend() (over bool) {
	s.steps++
	return s.steps%stepsPerCheck == 0 && s.isOver()
}

func (s *timeSlice) isOver() bool {
	now := Now()
	if s.end == 0 {
		s.end = now + sliceLength
	}
	return now > s.end
}

// serve does what the schedule says and takes in messages, until neither is possible
// or the other connections are due their turn.
func (c *Conn) serve(t *netpoll.Turn) bool {
	if c.waitsAtGate() && !c.startHooks(t, c.transient.waitsAt) {
		return false
	}
	for slice := &c.worker.slice; ; {
		if c.waitsAtGate() {
			c.paused = true
			return true
		}
		if slice.spend() {
			c.paused = true
			c.net.Wake()
			return true
		}
		var until time.Duration
		if c.Busy() {
			step := c.nextStep(t)
			if step.Do != schedule.Wait {
				if !c.perform(t, &step) {
					return false
				}
				continue
			}
			until = step.Until
		}
		want, congested := c.want(t)
		switch input := c.transport.Read(t, want, &c.worker.arrived); input {
		case Received:
			if !c.admit(t, &c.worker.arrived, congested) {
				return false
			}
		case Skipped:
			c.countStep()
		default:
			c.paused = input == Paused
			if c.paused && want == ControlOnly {
				c.wakeIn(c.rateWait())
			}
			if until != 0 {
				c.wakeIn(until - Now())
			}
			return true
		}
	}
}

// Paused reports that the client's input waits for the server. Only the loop may call it.
func (c *Conn) Paused() bool { return c.paused }

// want says whether the client has to wait. Its input then stays unread, which slows it down.
func (c *Conn) want(t *netpoll.Turn) (_ Want, congested bool) {
	congested = c.queueIsLong() && c.owesProgress()
	switch {
	case c.Closed():
	case congested && !c.app.Expecting(), c.Busy() && c.queueIsFull(t.HungUp()):
		return Nothing, congested
	case c.messageCost != 0 && c.rateWait() > 0:
		return ControlOnly, congested
	}
	return Everything, congested
}

func (c *Conn) queueIsLong() bool { return c.transport.Queued() > c.MaxWriteQueue/2 }

// owesProgress reports whether a client with a long queue is congested: it must take some
// output before a message starts.
func (c *Conn) owesProgress() bool {
	p, taken := c.needTransient(), c.needOutput().taken.Load()
	if taken != p.takenSeen {
		p.takenSeen, p.passed = taken, 0
	}
	return p.passed >= stepsPerProgress
}

// countStep counts input that may have caused output.
func (c *Conn) countStep() {
	if p := c.transient; p != nil && c.queueIsLong() {
		p.passed++
	}
}

// queueIsFull leaves more room for a client that has hung up, to get to its close.
func (c *Conn) queueIsFull(hungUp bool) bool {
	limit := maxQueueBytes
	if hungUp {
		limit = 4 << 20
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.schedule.Load()
	return s != nil && s.QueueBytes() >= limit
}

// admit decides, once, what becomes of a new message, and passes on its bytes: to a
// Job, to the schedule, or back to their pool.
func (c *Conn) admit(t *netpoll.Turn, m *protocol.Message, congested bool) bool {
	w := c.worker
	w.fresh.messages++
	w.fresh.bytes += uint64(len(m.Payload))
	if m.Buffer != nil && len(m.Payload) >= minCounted {
		w.slice.steps = -1 // inflating it may have taken a whole slice
	}
	if c.messageCost != 0 {
		c.payRate()
	}

	admission, mayStartEarly := schedule.StartNow, true
	if c.Busy() || congested {
		admission, mayStartEarly = c.admission(congested)
	}
	switch found := c.app.Inspect(m.Type, m.Payload, admission == schedule.StartNow); {
	case found == Ordinary && admission == schedule.StartNow:
		c.countStep()
		return c.start(t, schedule.Ordinary, m)
	case found == Answer:
		return c.start(t, schedule.Answer, m)
	case found == LikelyAnswer && mayStartEarly:
		return c.startEarly(t, m)
	case found == Handled:
		c.countStep()
		m.Buffer.Release()
	case found == AfterStarts:
		c.enqueue(m, schedule.AfterStarts)
	case admission == schedule.TooLate:
		c.group.dropped.Add(1)
		m.Buffer.Release()
	case found == AfterHandlers:
		c.enqueue(m, schedule.AfterHandlers)
	default:
		c.enqueue(m, schedule.ForHandlers)
	}
	return true
}

func (c *Conn) admission(congested bool) (admission schedule.Admission, mayStartEarly bool) {
	c.update(func(s *schedule.Schedule, _ time.Duration) {
		admission, mayStartEarly = s.Admit(schedule.Link{Congested: congested}), s.MayStartEarly()
	})
	return admission, mayStartEarly
}

// enqueue gives the schedule bytes that are the collector's to free.
func (c *Conn) enqueue(m *protocol.Message, role schedule.Role) {
	waiting := schedule.Message{Payload: m.Payload, Type: m.Type, Role: role}
	if m.Buffer == nil {
		waiting.Payload = bytes.Clone(m.Payload)
	}
	c.update(func(s *schedule.Schedule, _ time.Duration) {
		s.Enqueue(waiting)
		c.session().signal()
	})
}
