package exec

import (
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Session is the Run of a Job that takes all of a connection's messages, in place
// of the open hooks.
type Session struct {
	run     Run
	arrival chan struct{} // capacity 1
}

// Attach makes s the session of c, before that opens.
func (s *Session) Attach(c *Conn) {
	s.run.task.Kind, s.arrival = schedule.Session, make(chan struct{}, 1)
	Need(&c.extras).session = s
}

// Run returns what App.Job should.
func (s *Session) Run() *Run { return &s.run }

// Begin takes the Job off the loop for good.
func (s *Session) Begin() { s.run.leaveLoop(func(*schedule.Schedule, time.Duration) {}) }

// Receive returns the next message, in memory of its own. It reports false once
// the connection has closed and no message is left. One goroutine calls it at a time.
func (s *Session) Receive() (t protocol.Type, payload []byte, ok bool) {
	for c := s.run.conn; ; <-s.arrival {
		var m schedule.Message
		var wasClosed, wasFull bool
		pending := c.update(func(queue *schedule.Schedule, now time.Duration) {
			wasClosed, wasFull = c.Closed(), queue.QueueBytes() >= maxQueueBytes
			m, ok = queue.Receive(&s.run.task, now)
		})
		if wasFull || pending && !ok {
			c.net.Wake() // to read on, or to close
		}
		if ok || wasClosed {
			return m.Type, m.Payload, ok
		}
	}
}

// session returns nil if the connection has none.
func (c *Conn) session() *Session {
	if x := c.extras.Load(); x != nil {
		return x.session
	}
	return nil
}

// signal wakes a session that waits in Receive. It takes a nil Session too.
func (s *Session) signal() {
	if s != nil {
		signal(s.arrival)
	}
}
