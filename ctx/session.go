package ctx

import (
	"errors"
	"iter"
	"log/slog"
	"runtime/debug"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// EventKind says what an Event is.
type EventKind int

// The kinds of Event.
const (
	EventText EventKind = iota + 1
	EventBinary
	EventClose // the last event
)

// Event is something that happened on a connection.
type Event struct {
	Kind EventKind
	// Data is the message of EventText and EventBinary, and the caller's to keep.
	Data []byte
	// Status and Reason belong to EventClose.
	Status Status
	Reason string
}

// SessionFunc serves a whole connection on a goroutine of its own. While it does
// not take events, the client is slowed down. When it returns the connection
// closes: with StatusNormalClosure, or after an error or a panic with StatusInternalError.
type SessionFunc func(s *Socket, events iter.Seq[Event]) error

type session struct {
	wsconn.Session
	socket *Socket
	serve  SessionFunc
	ended  bool // EventClose has been yielded
}

func (n *session) Do() (reusable bool) {
	s := n.socket
	n.Begin()
	defer func() {
		if value := recover(); value != nil {
			s.endpoint.log.Log(slog.LevelError, "pollmux: handler panicked",
				slog.Any("error", value), slog.String("stack", string(debug.Stack())))
		}
		s.CloseWithStatus(StatusInternalError, "")
	}()
	if err := n.serve(s, n.events); err == nil {
		s.Close()
	} else if !errors.Is(err, ErrClosed) {
		s.endpoint.log.Log(slog.LevelError, "pollmux: unhandled error", slog.Any("error", err))
	}
	return false
}

func (n *session) events(yield func(Event) bool) {
	for !n.ended {
		op, payload, ok := n.Receive()
		event := Event{Kind: EventBinary, Data: payload}
		switch {
		case !ok:
			n.ended, event.Kind = true, EventClose
			event.Status, event.Reason, _ = n.socket.CloseStatus()
		case op == frame.Text:
			event.Kind = EventText
		}
		if !yield(event) {
			return
		}
	}
}
