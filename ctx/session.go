package ctx

import "iter"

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
