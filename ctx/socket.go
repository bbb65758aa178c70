package ctx

import (
	"context"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// Socket is one client's connection. It may be kept, and used from any goroutine.
// After the connection has closed, sends return ErrClosed and the rest still works.
// As a context.Context it is done when the connection closes.
type Socket struct {
	conn wsconn.Conn

	// Fixed before the connection opens.
	endpoint *endpoint
	facts    handshake.Facts
	serial   uint64
	chosen   codec.Kind // the router's codec that the subprotocol names
	refused  uint8      // a bit for each codec that the offered subprotocols rule out

	messages uint32                   // owned by the loop
	lastType atomic.Uint32            // MessageType received last
	encoding atomic.Pointer[encoding] // used last
	member   rooms.Member
	storage  atomic.Pointer[storage] // set once, on demand
}

// ID returns a UUID that is the same for the life of the connection.
func (s *Socket) ID() string { return derivedID(s.serial) }

// Headers returns a new copy of the headers of the upgrade request.
func (s *Socket) Headers() http.Header { return s.facts.Header() }

// RemoteAddr returns the RemoteAddr of the upgrade request.
func (s *Socket) RemoteAddr() string { return s.facts.Get(handshake.RemoteAddr) }

// Protocol returns the agreed subprotocol, or "".
func (s *Socket) Protocol() string { return s.facts.Get(handshake.Protocol) }

// URL returns the host, path and query that the client asked for.
func (s *Socket) URL() *url.URL {
	target, err := url.ParseRequestURI(s.facts.Get(handshake.RequestURI))
	if err != nil {
		target = new(url.URL)
	}
	target.Host = s.facts.Get(handshake.Host)
	return target
}

// PathValue returns a value of the HTTP route that was upgraded. It has those that
// the request's Pattern names and its PathValue gave.
func (s *Socket) PathValue(name string) string { return s.facts.PathValue(name) }

// Close is CloseWithStatus with StatusNormalClosure. In a close hook it does nothing.
func (s *Socket) Close() { s.conn.Close(int(StatusNormalClosure), "") }

// CloseWithStatus closes the connection and returns at once. The first close wins,
// except that a close hook can replace the status of one that the server began.
// The client gets what was sent before, what the close hooks send, and then the
// status with up to 123 bytes of the reason. Messages that have not started never will.
func (s *Socket) CloseWithStatus(status Status, reason string) {
	if s.conn.InCloseHooks() && s.conn.CallersJob() != nil {
		s.conn.Restate(int(status), reason)
	} else {
		s.conn.Close(int(status), reason)
	}
}

// CloseAt has the connection closed at t, as by CloseWithStatus. Another call
// replaces this one, and the zero time clears it. It suits a token that expires.
func (s *Socket) CloseAt(t time.Time, status Status, reason string) {
	s.conn.CloseAt(t, int(status), reason)
}

// CloseStatus says how the connection closed. While it is open the status is 0.
// A connection that was lost has StatusAbnormalClosure and StatusSourceClient.
func (s *Socket) CloseStatus() (Status, string, StatusSource) {
	switch end := s.conn.Ending(); {
	case end == nil:
		return 0, "", StatusSourceServer
	case end.ByClient:
		return Status(end.Code), end.Reason, StatusSourceClient
	default:
		return Status(end.Code), end.Reason, StatusSourceServer
	}
}

var _ context.Context = (*Socket)(nil)

// Deadline reports that there is none.
func (s *Socket) Deadline() (time.Time, bool) { return time.Time{}, false }

// Done returns a channel that is closed when the connection closes.
func (s *Socket) Done() <-chan struct{} { return s.conn.Scope().Done() }

// Err returns context.Canceled once the connection has closed, and nil before.
func (s *Socket) Err() error {
	if s.conn.Closed() && s.conn.Ending() != nil { // Ending waits until Done is closed
		return context.Canceled
	}
	return nil
}

// Value returns a value that router.ContextValues kept from the upgrade request, or nil.
func (s *Socket) Value(key any) any {
	if value, ok := s.stored().inherited[key]; ok {
		return value
	}
	return s.conn.Value(key)
}
