package dispatch

import (
	"net/http"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/rooms"
)

// Socket is one client's connection. Any goroutine may use it, also after it has closed.
type Socket struct {
	conn exec.Conn

	// Fixed before the connection opens.
	endpoint      *Endpoint
	facts         handshake.Facts
	serial        uint64
	chosen        uint8 // 1 + the index of the endpoint's encoding that is its own, or 0
	noHandlers    bool  // neither hooks nor routes are for it
	offeredOthers bool  // it offered subprotocols, and none is that of a codec known then

	messages  uint32        // counts those that have started; owned by the loop
	lastType  atomic.Uint32 // the protocol.Type received last
	hasPinged atomic.Bool
	encoding  atomic.Pointer[Encoding] // used last
	member    rooms.Member
	storage   atomic.Pointer[storage] // set once, on demand
}

// Conn returns what runs the socket's handlers.
func (s *Socket) Conn() *exec.Conn { return &s.conn }

// Facts returns what is kept of the request that opened the socket.
func (s *Socket) Facts() handshake.Facts { return s.facts }

// ID returns a UUID that is the same for the life of the connection.
func (s *Socket) ID() string { return derivedID(s.serial) }

// Headers returns a new copy of the request's headers.
func (s *Socket) Headers() http.Header { return s.facts.Header() }

// RemoteAddr returns that of the request.
func (s *Socket) RemoteAddr() string { return s.facts.Get(handshake.RemoteAddr) }

// Protocol returns the agreed subprotocol, or "".
func (s *Socket) Protocol() string { return s.facts.Get(handshake.Protocol) }

// Close closes the connection. In a close hook it restates the status.
func (s *Socket) Close(code int, reason string) {
	if s.conn.InCloseHooks() && s.conn.CallersJob() != nil {
		s.conn.Restate(code, reason)
	} else {
		s.conn.Close(code, reason)
	}
}

// Value returns a value that was kept from the request's context, or nil.
func (s *Socket) Value(key any) any {
	if value := s.inherited(key); value != nil {
		return value
	}
	return s.conn.Value(key)
}

func (s *Socket) inherited(key any) any {
	if values := s.stored().inherited; values != nil {
		return values[key]
	}
	return nil
}
