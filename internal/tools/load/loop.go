package load

import (
	"context"
	"math"
	"sync"
	"time"
)

const (
	longestWait     = 20 * time.Millisecond // between looks at the clock and the context
	closeGrace      = time.Second
	writesPerTurn   = 64        // of a schedule that has fallen behind, so that replies are still read
	maxBacklogBytes = 256 << 20 // unanswered, at which a schedule waits
)

// traffic is one loop's side of a plan.
type traffic interface {
	// begin makes the first writes of a run that has no rate.
	begin()
	// write makes a schedule's nth write, which was due at the given time.
	write(n int, due time.Duration)
	// receive takes a message, which is only borrowed.
	receive(c *conn, message []byte)
	// abandon counts what c is still owed as lost: when it closes, or else
	// at the end of the run.
	abandon(c *conn)
	// owed returns the number of messages still expected.
	owed() int
}

// schedule says when a loop writes.
type schedule struct {
	duration time.Duration
	delay    time.Duration // of the first write
	depth    int
	gap      float64 // nanoseconds between writes; 0 writes when answered
	maxOwed  int
	spin     bool
}

func (s schedule) due(n int) time.Duration {
	return time.Duration(min(float64(s.delay)+float64(n)*s.gap, float64(s.duration)))
}

// loop serves some of a fleet's connections from one goroutine, which owns
// every field but tally.
type loop struct {
	poller  poller
	timeout time.Duration
	conns   []*conn
	open    int

	traffic   traffic
	following *following // nil unless connections that end are opened again
	start     time.Time
	now       time.Duration // since start, as of the latest read
	heard     time.Duration // when a message last paid off a debt
	refill    bool          // whether an answered write is followed by another
	closing   bool

	out      []byte // scratch for frames on their way out
	plain    []byte // scratch for decrypted bytes
	inflater inflater

	mu    sync.Mutex // guards tally; the loop holds it except while it waits
	tally tally
}

func newLoop(p poller, timeout time.Duration) *loop {
	return &loop{poller: p, timeout: timeout, traffic: silence{}, tally: newTally()}
}

func (l *loop) adopt(c *conn) error {
	err := l.watch(c)
	if err == nil {
		l.conns = append(l.conns, c)
	}
	return err
}

// replace adopts c for the ended connection with its id, on a fleet's only loop.
func (l *loop) replace(c *conn) error {
	err := l.watch(c)
	if err == nil {
		l.conns[c.id], c.fresh = c, false
	}
	return err
}

func (l *loop) watch(c *conn) error {
	socket, err := l.poller.adopt(c.wire.Conn, c)
	if err == nil {
		c.wire.socket, c.loop = socket, l
		l.open++
	}
	return err
}

// alive reports whether any connection is open, or may open again.
func (l *loop) alive() bool { return l.open > 0 || l.following != nil }

func (l *loop) tick() time.Duration {
	l.now = time.Since(l.start)
	return l.now
}

// turn waits up to the given time and handles what arrives. l.mu is held.
func (l *loop) turn(wait time.Duration) {
	l.mu.Unlock()
	l.poller.wait(min(wait, longestWait))
	l.mu.Lock()
	l.poller.dispatch()
	if l.following != nil {
		l.following.admit()
	}
}

// enter locks the loop and starts on what came in with the handshakes.
func (l *loop) enter(start time.Time, t traffic) {
	l.mu.Lock()
	l.start, l.heard, l.traffic = start, 0, silence{}
	for _, c := range l.conns {
		if c.fresh {
			c.fresh = false
			c.onBytes(nil)
		}
	}
	l.traffic = t
}

func (l *loop) run(ctx context.Context, start time.Time, t traffic, s schedule) {
	l.enter(start, t)
	defer l.mu.Unlock()

	if s.gap > 0 {
		l.sendOnSchedule(ctx, s)
	} else {
		l.sendWhenAnswered(ctx, s.duration)
	}
	stopped := l.tick()
	for t.owed() > 0 && l.tick()-max(l.heard, stopped) < l.timeout {
		l.turn(longestWait)
	}
	for _, c := range l.conns {
		if !c.closed {
			t.abandon(c)
		}
	}
	l.tally.elapsed = max(l.heard, stopped)
}

func (l *loop) sendWhenAnswered(ctx context.Context, duration time.Duration) {
	l.refill = true
	l.traffic.begin()
	for l.tick() < duration && l.alive() && ctx.Err() == nil {
		l.turn(duration - l.now)
	}
	l.refill = false
}

func (l *loop) sendOnSchedule(ctx context.Context, s schedule) {
	next := 0
	for l.alive() && ctx.Err() == nil {
		now := l.tick()
		for range writesPerTurn {
			if due := s.due(next); due <= now && due < s.duration && l.traffic.owed() < s.maxOwed {
				l.traffic.write(next, due)
				next++
			}
		}
		if now >= s.duration {
			planned := int(min(math.Ceil(float64(s.duration-s.delay)/s.gap), math.MaxInt32))
			l.tally.unsent += int64(max(planned-next, 0)) * int64(s.depth)
			return
		}
		switch {
		case l.traffic.owed() >= s.maxOwed:
			l.turn(longestWait)
		case s.spin:
			l.turn(0)
		default:
			l.turn(s.due(next) - l.tick())
		}
	}
}

func (l *loop) close() {
	if l.following != nil {
		l.following.redialer.close()
	}
	l.closing, l.following = true, nil
	l.enter(time.Now(), silence{})
	defer l.mu.Unlock()
	for _, c := range l.conns {
		if c.sendControl(opClose, normalClosure); c.events {
			c.onEnd(nil)
		}
	}
	for l.open > 0 && l.tick() < closeGrace {
		l.turn(longestWait)
	}
	for _, c := range l.conns {
		c.onEnd(nil)
	}
	l.poller.close()
}

// silence is the traffic that sends nothing and ignores what arrives.
type silence struct{}

func (silence) begin()                   {}
func (silence) write(int, time.Duration) {}
func (silence) receive(*conn, []byte)    {}
func (silence) abandon(*conn)            {}
func (silence) owed() int                { return 0 }
