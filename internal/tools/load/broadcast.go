package load

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const probeInterval = 500 * time.Millisecond

// broadcast is the traffic in which the first connection publishes and all the
// others are members. A stamp holds the publish's time in microseconds and its
// number; a member's seq is the last number that it got. Whether the publisher
// hears itself is up to the server.
type broadcast struct {
	loop        *loop
	script      script
	depth       int
	publisher   *conn
	members     int // still open
	undelivered int
}

func newBroadcast(l *loop, s script, depth int) *broadcast {
	b := &broadcast{loop: l, script: s, depth: depth, publisher: l.conns[0]}
	for _, c := range l.conns[1:] {
		c.seq = b.publisher.seq
		if !c.closed {
			b.members++
		}
	}
	return b
}

func (b *broadcast) begin() { b.write(0, b.loop.tick()) }

func (b *broadcast) write(_ int, due time.Duration) {
	if b.publisher.closed {
		return
	}
	out := b.loop.out[:0]
	for range b.depth {
		b.publisher.seq++
		out = b.script.appendFrame(out, stamp{origin: uint32(due.Microseconds()), seq: b.publisher.seq})
	}
	b.undelivered += b.depth * b.members
	b.loop.out = out
	b.publisher.send(out)
}

func (b *broadcast) receive(c *conn, message []byte) {
	l := b.loop
	s, role, err := b.script.check(c, message)
	stamped := role == stampedReply
	switch {
	case c == b.publisher || stamped && s.seq == 0: // a late probe
		return
	case !stamped:
		l.tally.wrongReply(err)
		return
	case s.seq <= c.seq || s.seq > b.publisher.seq:
		l.tally.wrongReply(fmt.Errorf("a member got publish %d after publish %d", s.seq, c.seq))
		return
	case err != nil:
		l.tally.wrongReply(err)
	default:
		l.tally.delivered(time.Duration(uint32(l.now.Microseconds())-s.origin) * time.Microsecond)
	}
	l.tally.lost += int64(s.seq - c.seq - 1)
	l.heard = l.now
	b.settle(c, s.seq)
}

func (b *broadcast) abandon(c *conn) {
	if c == b.publisher {
		return
	}
	if c.closed {
		b.members--
	}
	b.loop.tally.lost += int64(b.publisher.seq - c.seq)
	b.settle(c, b.publisher.seq)
}

// settle stops waiting for c to get the publishes up to seq.
func (b *broadcast) settle(c *conn, seq uint32) {
	b.undelivered -= int(seq - c.seq)
	c.seq = seq
	if b.undelivered == 0 && b.loop.refill {
		b.write(0, b.loop.now)
	}
}

func (b *broadcast) owed() int { return b.undelivered }

// rollCall is the traffic that notes which members have not heard a probe yet.
type rollCall struct {
	silence
	script script
	absent map[*conn]bool
}

func (r rollCall) receive(c *conn, message []byte) {
	if _, role, _ := r.script.check(c, message); role == stampedReply {
		delete(r.absent, c)
	}
}

func (r rollCall) abandon(c *conn) { delete(r.absent, c) }

// awaitMembers publishes probes until each member has heard one, because a
// server may answer a handshake before it has put the connection in the room.
func awaitMembers(ctx context.Context, l *loop, s script) error {
	if len(l.conns) < 2 {
		return errors.New("a broadcast needs a publisher and at least one member")
	}
	call := rollCall{script: s, absent: make(map[*conn]bool, len(l.conns))}
	for _, c := range l.conns[1:] {
		if !c.closed && c.seq == 0 {
			call.absent[c] = true
		}
	}
	l.enter(time.Now(), call)
	defer l.mu.Unlock()
	for nextProbe := time.Duration(0); len(call.absent) > 0 && ctx.Err() == nil; l.turn(longestWait) {
		if l.tick() > l.timeout {
			return fmt.Errorf("%d of %d members heard no publish in %v: the server must pass each message on to all of its connections",
				len(call.absent), len(l.conns)-1, l.timeout)
		}
		if l.now >= nextProbe {
			l.conns[0].send(s.appendFrame(nil, stamp{}))
			nextProbe = l.now + probeInterval
		}
	}
	return nil
}
