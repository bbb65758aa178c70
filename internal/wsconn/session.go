package wsconn

import (
	"time"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/schedule"
)

// Session is the Run of a Job that takes all of a connection's messages, in place
// of the open hooks.
type Session struct {
	run     Run
	arrival chan struct{} // capacity 1
}

// Run prepares s, and returns what App.Job should.
func (s *Session) Run(c *Conn) *Run {
	s.run.task.Kind, s.arrival = schedule.Session, make(chan struct{}, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.needExtras().session = s
	return &s.run
}

// Begin takes the Job off the loop for good.
func (s *Session) Begin() { s.run.leaveLoop(func(*schedule.Schedule, time.Duration) {}) }

// Receive returns the next message, in memory of its own. It reports false once
// the connection has closed and no message is left. One goroutine calls it at a time.
func (s *Session) Receive() (op frame.Op, payload []byte, ok bool) {
	for c := s.run.conn; ; <-s.arrival {
		var m schedule.Message
		var closed, wasFull bool
		pending := c.update(func(queue *schedule.Schedule, now time.Duration) {
			closed, wasFull = c.closed.Load(), queue.QueueBytes() >= maxQueueBytes
			m, ok = queue.Receive(&s.run.task, now)
		})
		if wasFull || pending && !ok {
			c.net.Wake() // to read on, or to close
		}
		if ok || closed {
			return opOf(m), m.Payload, ok
		}
	}
}

// signalSession wakes a session that waits in Receive. mu is held.
func (c *Conn) signalSession() {
	if x := c.extras.Load(); x != nil && x.session != nil {
		signal(x.session.arrival)
	}
}

// signal leaves a token in a channel of capacity 1, unless one is there.
func signal(tokens chan<- struct{}) {
	select {
	case tokens <- struct{}{}:
	default:
	}
}
