package ctx

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/handshake"
)

// Socket is one client's connection. It may be kept, and used from any goroutine.
// After the connection has closed, sends return ErrClosed and the rest still works.
// As a context.Context it is done when the connection closes.
type Socket dispatch.Socket

func (s *Socket) core() *dispatch.Socket { return (*dispatch.Socket)(s) }

// ID returns a UUID that is the same for the life of the connection.
func (s *Socket) ID() string { return s.core().ID() }

// Headers returns a new copy of the headers of the upgrade request.
func (s *Socket) Headers() http.Header { return s.core().Headers() }

// RemoteAddr returns the RemoteAddr of the upgrade request.
func (s *Socket) RemoteAddr() string { return s.core().RemoteAddr() }

// Protocol returns the agreed subprotocol, or "".
func (s *Socket) Protocol() string { return s.core().Protocol() }

// URL returns the host, path and query that the client asked for.
func (s *Socket) URL() *url.URL {
	target, err := url.ParseRequestURI(s.core().Facts().Get(handshake.RequestURI))
	if err != nil {
		target = new(url.URL)
	}
	target.Host = s.core().Facts().Get(handshake.Host)
	return target
}

// PathValue returns a value of the HTTP route that was upgraded. It has those that
// the request's Pattern names and its PathValue gave.
func (s *Socket) PathValue(name string) string { return s.core().Facts().PathValue(name) }

// Close is CloseWithStatus with StatusNormalClosure. In a close hook it does nothing.
func (s *Socket) Close() { s.core().Conn().Close(int(StatusNormalClosure), "") }

// CloseWithStatus closes the connection and returns at once. The first close wins,
// except that a close hook can replace the status of one that the server began.
// The client gets what was sent before, what the close hooks send, and then the
// status with up to 123 bytes of the reason. Messages that have not started never will.
//
// 1005 and 1006 go out as no status, and others that RFC 6455 forbids as 1011.
func (s *Socket) CloseWithStatus(status Status, reason string) { s.core().Close(int(status), reason) }

// CloseAt has the connection closed at t, as by CloseWithStatus. Another call
// replaces this one, and the zero time clears it. It suits a token that expires.
func (s *Socket) CloseAt(t time.Time, status Status, reason string) {
	s.core().Conn().CloseAt(t, int(status), reason)
}

// CloseStatus says how the connection closed. While it is open the status is 0.
// A connection that was lost has StatusAbnormalClosure and StatusSourceClient.
func (s *Socket) CloseStatus() (Status, string, StatusSource) {
	switch end := s.core().Conn().Ending(); {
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
func (s *Socket) Done() <-chan struct{} { return s.core().Conn().Scope().Done() }

// Err returns context.Canceled once the connection has closed, and nil before.
func (s *Socket) Err() error { return s.core().Conn().Err() }

// Value returns a value that router.ContextValues kept from the upgrade request, or nil.
func (s *Socket) Value(key any) any { return s.core().Value(key) }
