package events

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// Conn implements exec.Transport for a response on the event loop.
type Conn struct {
	// Fixed by Open.
	conn *exec.Conn

	lastBeat time.Duration // owned by the loop

	mu     sync.Mutex // guards the rest, and is held during a write
	cursor cursor
	held   *[]byte // all that waits for Begin, from the head on; nil after it

	heldBytes atomic.Int64 // of the events in held
}

// Open starts conn, with s as its transport, in a place that group has admitted, and returns
// when it can join rooms. Both must be zero. Nothing is written before Begin or a close.
// fallback says why the connection is on the fallback, if it is.
func (s *Conn) Open(group *exec.Group, conn *exec.Conn, app exec.App, stream Stream, own http.Header, attach exec.Attach) (fallback, err error) {
	s.conn, s.cursor, s.held, s.lastBeat = conn, newCursor(stream.Kept, stream.Since), new(head(own)), exec.Now()
	added, err := group.Open(conn, app, s, nil, attach)
	if err != nil {
		return nil, err
	}
	added.SetAckTimeout(max(conn.PingTimeout, conn.WriteTimeout))
	group.AwaitOpen(added)
	return added.Fallback(), nil
}

// Begin starts the response. It comes after the joins, so that a client whose stream has
// opened gets every later message.
func (s *Conn) Begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held != nil {
		_ = s.conn.Net().Send(nil, *s.held) // a failure comes back as a close
		s.held = nil
		s.heldBytes.Store(0)
		s.conn.Net().Wake()
	}
}

// Read drops what the client sends, and ends with its stream.
func (s *Conn) Read(t *netpoll.Turn, _ exec.Want, _ *protocol.Message) exec.Input {
	t.Consume(len(t.Data()))
	if t.Err() != nil && s.conn.EndInput(protocol.Lost) {
		return exec.Skipped
	}
	return exec.Empty
}

// Held implements exec.Transport.
func (s *Conn) Held(*netpoll.Turn) int { return 0 }

// Tick sends a comment now and then, which keeps proxies from cutting a quiet stream.
func (s *Conn) Tick(now time.Duration) (wait time.Duration) {
	interval := s.conn.PingInterval
	if interval == 0 {
		return netpoll.Never
	}
	if now-s.lastBeat >= interval {
		s.lastBeat = now
		s.mu.Lock()
		_ = s.put(heartbeat, s.conn.Net().Offer) // a full queue is the write timeout's to judge
		s.mu.Unlock()
	}
	return s.lastBeat + interval - now
}

// Close implements exec.Transport.
func (s *Conn) Close(end *protocol.Ending) {
	s.Begin()
	s.conn.Net().CloseWrite(farewell(end))
	s.conn.Net().Close()
}

// Write implements exec.Transport.
func (s *Conn) Write(t protocol.Type, payload []byte) error {
	return s.putFrames(s.Framing().AppendFrame(nil, t, payload), func(events []byte) error { return s.conn.Net().Send(nil, events) })
}

// Offer implements exec.Transport.
func (s *Conn) Offer(frames []byte) error { return s.putFrames(frames, s.conn.Net().Offer) }

func (s *Conn) putFrames(frames []byte, write func([]byte) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cursor == nil {
		return s.put(frames, write)
	}
	scratch := buffer.Get(2 * len(frames))
	defer scratch.Release()
	scratch.B = s.cursor.appendEvents(scratch.B, frames)
	return s.put(scratch.B, write)
}

// put needs mu.
func (s *Conn) put(events []byte, write func([]byte) error) error {
	if s.held == nil {
		return write(events)
	}
	if int(s.heldBytes.Load()) > s.conn.MaxWriteQueue {
		return netpoll.ErrFull
	}
	*s.held = append(*s.held, events...)
	s.heldBytes.Add(int64(len(events)))
	return nil
}

// Framing implements exec.Transport.
func (s *Conn) Framing() protocol.Framing {
	if s.cursor == nil { // which never changes
		return ownPosition{}
	}
	return withoutID{}
}

// Queued implements exec.Transport.
func (s *Conn) Queued() int { return s.conn.Net().Queued() + int(s.heldBytes.Load()) }
