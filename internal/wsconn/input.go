package wsconn

import (
	"bytes"
	"time"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/schedule"
	"github.com/pollmux/pollmux/netpoll"
)

// Reading pauses when waiting messages take this much memory. With the rest of one
// read, that makes 1 MiB.
const maxQueueBytes = 896 << 10

// inputState only moves forward.
type inputState uint8

const (
	parsing  inputState = iota
	ignoring            // after a fault, nothing can be parsed
	ended               // the client's Close frame or the end of its stream has come
)

const (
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
	now := monotonic()
	if s.end == 0 {
		s.end = now + sliceLength
	}
	return now > s.end
}

// serve does what the schedule says and takes in frames, until neither is possible
// or the other connections are due their turn.
func (c *Conn) serve(t *netpoll.Turn) bool {
	for slice := &c.worker.slice; ; {
		if slice.spend() {
			c.clock.paused = true
			c.net.Wake()
			return true
		}
		var until time.Duration
		if c.schedule.Load() != nil {
			step := c.nextStep(t)
			if step.Do != schedule.Wait {
				if !c.perform(t, &step) {
					return false
				}
				continue
			}
			until = step.Until
		}
		switch unread := len(t.Data()); {
		case unread > 0 && !c.mustPause(t):
			if !c.takeFrame(t) {
				return false
			}
		case unread > 0 && t.Closed():
			t.Consume(unread) // it failed, and its close must not wait
		case unread == 0 && c.input != ended && t.Err() != nil:
			c.endInput(ended, dropped)
		default:
			c.clock.paused = unread > 0
			if until != 0 {
				c.wakeIn(until - monotonic())
			}
			return true
		}
	}
}

func (c *Conn) congested() bool { return c.net.Queued() > c.pauseReading }

// mustPause reports whether the client has to wait. Its input then stays unread,
// and TCP slows it down.
func (c *Conn) mustPause(t *netpoll.Turn) bool {
	if c.closed.Load() || c.input != parsing {
		return false
	}
	return c.congested() && !c.app.Expecting() ||
		c.schedule.Load() != nil && c.queueIsFull(t.HungUp()) ||
		c.messageCost != 0 && !c.parser.AtControl(t.Data()) && c.throttled()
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

// takeFrame consumes one frame, and acts on the message that it completes.
func (c *Conn) takeFrame(t *netpoll.Turn) bool {
	c.clock.heard = true
	if c.input != parsing {
		t.Consume(len(t.Data()))
		return true
	}
	if c.closed.Load() {
		c.parser.Discard()
	}
	var m frame.Message
	n, fault := c.parser.Next(&m, t.Data(), c.MaxMessageSize)
	t.Consume(n)
	if fault == nil && m.Compressed {
		m, fault = frame.Inflate(m, c.MaxMessageSize)
		c.worker.slice.steps = -1 // that may have taken a whole slice
	}
	switch {
	case fault != nil:
		c.fault(fault)
	case m.Op.IsControl():
		c.control(&m)
		m.Buffer.Release()
	case m.Op != 0:
		return c.admit(t, &m)
	}
	return true
}

func (c *Conn) control(m *frame.Message) {
	if !c.parser.Unfinished() {
		c.clock.timing = false
	}
	switch m.Op {
	case frame.Ping:
		c.sendControl(frame.Pong, m.Payload)
	case frame.Close:
		code, reason, fault := frame.ParseClose(m.Payload)
		if fault != nil {
			c.fault(fault)
			return
		}
		c.endInput(ended, &Ending{Code: code, Reason: reason, ByClient: true})
	}
}

// admit decides the fate of a new message, once, and passes on its bytes: to a
// Job, to the schedule, or back to their pool.
func (c *Conn) admit(t *netpoll.Turn, m *frame.Message) bool {
	c.worker.fresh.messages++
	c.worker.fresh.bytes += uint64(len(m.Payload))
	c.clock.timing = false
	if cost := c.messageCost; cost != 0 {
		c.needTransient().allowance += cost
	}

	fate, mayStartEarly := schedule.StartNow, true
	if c.Busy() {
		fate, mayStartEarly = c.fateOfNext()
	}
	switch found := c.app.Inspect(m.Op, m.Payload, fate); {
	case found == Answer:
		return c.start(t, schedule.Answer, m)
	case found == Handled:
		m.Buffer.Release()
	case found == LaterControl:
		c.enqueue(m, true)
	case fate == schedule.StartNow && found == Ordinary:
		return c.start(t, schedule.Ordinary, m)
	case found == LikelyAnswer && mayStartEarly:
		return c.startEarly(t, m)
	case fate == schedule.TooLate:
		c.group.dropped.Add(1)
		m.Buffer.Release()
	default:
		c.enqueue(m, false)
	}
	return true
}

func (c *Conn) fateOfNext() (fate schedule.Fate, mayStartEarly bool) {
	c.update(func(s *schedule.Schedule, _ time.Duration) {
		fate, mayStartEarly = s.Admit(schedule.Link{Congested: c.congested()}), s.MayStartEarly()
	})
	return fate, mayStartEarly
}

// enqueue gives the schedule bytes that are the collector's to free.
func (c *Conn) enqueue(m *frame.Message, control bool) {
	waiting := schedule.Message{Payload: m.Payload, Text: m.Op == frame.Text, Control: control}
	if m.Buffer == nil {
		waiting.Payload = bytes.Clone(m.Payload)
	}
	c.update(func(s *schedule.Schedule, _ time.Duration) {
		s.Enqueue(waiting)
		c.signalSession()
	})
}
