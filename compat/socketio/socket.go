package socketio

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// socket is a client in one namespace, and the exec.Transport of its dispatch.Socket. It has a
// virtual netpoll.Conn, and so stays where it is when the session changes its transport.
type socket struct {
	core dispatch.Socket

	// Fixed.
	link      *link
	namespace *namespace
	auth      *string // a JSON object, or nil

	// Guarded by link.mu, though any goroutine may read the atomics.
	net    *netpoll.Conn
	inbox  []*buffer.Buffer
	unread atomic.Int32  // bytes of inbox
	phase  atomic.Uint32 // a socketState
}

// socketState only moves forward.
type socketState uint32

const (
	joining socketState = iota // the client has no answer yet
	joined
	tooSlow // its client must come back, whatever the status of the close
	left    // nothing more passes either way, though inbox is still handled
	closed
)

func (s *socket) state() socketState    { return socketState(s.phase.Load()) }
func (s *socket) become(to socketState) { s.phase.Store(uint32(max(s.state(), to))) }

// deliver needs link.mu, as pop does.
func (s *socket) deliver(m *buffer.Buffer) {
	s.inbox = append(s.inbox, m)
	s.unread.Add(int32(cap(m.B)))
	s.link.unread.Add(int64(cap(m.B)))
	s.net.Wake()
}

func (s *socket) pop() *buffer.Buffer {
	l, m := s.link, s.inbox[0]
	if s.inbox[0], s.inbox = nil, s.inbox[1:]; len(s.inbox) == 0 {
		s.inbox = nil
	}
	wasFull := l.Full()
	s.unread.Add(-int32(cap(m.B)))
	if l.unread.Add(-int64(cap(m.B))); wasFull && !l.Full() {
		l.session.Resume()
	}
	return m
}

// Read implements exec.Transport.
func (s *socket) Read(t *netpoll.Turn, want exec.Want, next *protocol.Message) exec.Input {
	conn := s.core.Conn()
	m, input, end, aborted := s.read(want, t.Closed())
	if aborted {
		s.link.session.Abort(errTooSlow)
	}
	if end != nil && !s.stopsWith(end) && conn.EndInput(end) {
		return exec.Skipped
	}
	*next = m
	return input
}

// stopsWith reports whether a router's shutdown has ended the session. The socket's handlers then
// have that shutdown's grace, whichever router they belong to.
func (s *socket) stopsWith(end *protocol.Ending) bool {
	if end.Code != protocol.GoingAway || end.ByClient {
		return false
	}
	for _, ns := range *s.link.server.namespaces.Load() {
		if group := ns.home.Group(); group != nil && group.Stop(s.core.Conn()) {
			return true
		}
	}
	return false
}

func (s *socket) read(want exec.Want, gone bool) (_ protocol.Message, _ exec.Input, end *protocol.Ending, aborted bool) {
	l := s.link
	l.mu.Lock()
	defer l.mu.Unlock()
	switch end = l.end; {
	case gone && s.state() < left: // its router has given the client up
		s.become(left)
		end, aborted = protocol.Lost, true
	case s.state() >= left:
		end = leftByClient
	}
	switch {
	case len(s.inbox) == 0:
		return protocol.Message{}, exec.Empty, end, aborted
	case s.core.Conn().Closed():
		s.pop().Release()
		return protocol.Message{}, exec.Skipped, nil, aborted
	case want == exec.Everything, want == exec.Nothing && end != nil: // the rest is little, and the close must not wait
		m := s.pop()
		return protocol.Message{Payload: m.B, Buffer: m, Type: protocol.Text}, exec.Received, nil, aborted
	}
	return protocol.Message{}, exec.Paused, nil, aborted
}

// Held implements exec.Transport.
func (s *socket) Held(*netpoll.Turn) int { return int(s.unread.Load()) }

// Tick implements exec.Transport. The session has all the timeouts.
func (s *socket) Tick(time.Duration) (wait time.Duration) { return netpoll.Never }

// Write implements exec.Transport.
func (s *socket) Write(t protocol.Type, payload []byte) error {
	frames := buffer.Get(len(payload) + len(s.namespace.name) + 16)
	defer frames.Release()
	frames.B = s.namespace.framing.AppendFrame(frames.B, t, payload)
	return s.send(frames.B, false)
}

// Offer implements exec.Transport.
func (s *socket) Offer(frames []byte) error { return s.send(frames, true) }

// send accepts a client whose open hooks still run: it must hear of that before anything else.
func (s *socket) send(frames []byte, offered bool) error {
	l := s.link
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case s.state() >= left, s.state() == joining && s.core.Conn().Closed():
		return protocol.ErrClosed
	case len(frames) == 0:
		return nil
	}
	if s.welcome(); !offered {
		return l.session.Send(frames)
	}
	err := l.session.Offer(frames)
	if errors.Is(err, netpoll.ErrFull) {
		s.become(tooSlow)
	}
	return err
}

// Framing implements exec.Transport.
func (s *socket) Framing() protocol.Framing { return s.namespace.framing }

// Queued implements exec.Transport.
func (s *socket) Queued() int {
	if s.state() == closed {
		return 0 // the link's queue is no longer its own
	}
	return s.link.session.Queued()
}
