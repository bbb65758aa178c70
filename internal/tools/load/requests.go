package load

import (
	"fmt"
	"slices"
	"time"
)

// request is a message that awaits its reply.
type request struct {
	seq  uint32
	sent time.Duration
}

// requests is the traffic in which each message gets one reply on its own
// connection. Replies may come in any order.
type requests struct {
	loop       *loop
	script     script
	depth      int
	unanswered int
}

func (r *requests) begin() {
	for _, c := range r.loop.conns {
		r.send(c, r.loop.tick())
	}
}

func (r *requests) write(n int, due time.Duration) {
	r.send(r.loop.conns[n%len(r.loop.conns)], due)
}

func (r *requests) send(c *conn, at time.Duration) {
	if c.closed {
		return
	}
	out := r.loop.out[:0]
	for range r.depth {
		c.seq++
		out = r.script.appendFrame(out, stamp{origin: c.id, seq: c.seq})
		c.pending = append(c.pending, request{seq: c.seq, sent: at})
	}
	r.unanswered += r.depth
	r.loop.out = out
	c.send(out)
}

func (r *requests) receive(c *conn, message []byte) {
	l := r.loop
	s, role, err := r.script.check(c, message)
	if role == push {
		l.tally.pushed(message)
		return
	}
	waiting := c.pending[c.answered:]
	index := 0
	if role == stampedReply {
		if s.origin != c.id {
			l.tally.wrongReply(fmt.Errorf("a reply reached the wrong connection: %s", excerpt(message)))
			return
		}
		index = slices.IndexFunc(waiting, func(q request) bool { return q.seq == s.seq })
	}
	if index < 0 || len(waiting) == 0 {
		l.tally.wrongReply(fmt.Errorf("a message came twice or unasked: %s", excerpt(message)))
		return
	}
	if err != nil {
		l.tally.wrongReply(err)
	} else {
		l.tally.delivered(l.now - waiting[index].sent)
	}
	copy(waiting[1:], waiting[:index])
	c.answered++
	if c.answered > len(c.pending)/2 {
		c.pending = c.pending[:copy(c.pending, c.pending[c.answered:])]
		c.answered = 0
	}
	r.unanswered--
	l.heard = l.now
	if len(c.pending) == 0 && l.refill {
		r.send(c, l.now)
	}
}

func (r *requests) abandon(c *conn) {
	r.loop.tally.lost += int64(r.forget(c))
}

// forget stops waiting for c's replies and returns how many there were.
func (r *requests) forget(c *conn) int {
	n := len(c.pending) - c.answered
	c.pending, c.answered = c.pending[:0], 0
	r.unanswered -= n
	return n
}

func (r *requests) owed() int { return r.unanswered }

// oneWay is the traffic that writes once on each connection and expects nothing.
type oneWay struct {
	silence
	requests *requests
}

func (o oneWay) begin() {
	for _, c := range o.requests.loop.conns {
		o.requests.send(c, 0)
		o.requests.forget(c)
	}
}
