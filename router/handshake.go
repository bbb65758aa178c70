package router

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"slices"

	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/transport/longpoll"
	"github.com/pollmux/pollmux/internal/transport/ws"
)

// HandshakeError is an upgrade that was refused. Nothing has been written, so the
// application can answer as it likes. Serving the error writes the usual answer.
type HandshakeError struct {
	Status int         // the HTTP status that fits
	Header http.Header // headers that belong with it, such as Allow; may be nil

	subject string // if it is no WebSocket upgrade
	reason  string
}

func (e *HandshakeError) Error() string {
	return cmp.Or(e.subject, "WebSocket upgrade") + " refused: " + cmp.Or(e.reason, http.StatusText(e.Status))
}

// ServeHTTP writes the status, the headers and the error's text.
func (e *HandshakeError) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	for name, values := range e.Header {
		w.Header()[name] = values
	}
	http.Error(w, e.Error(), e.Status)
}

// refuse takes headers as pairs of name and value.
func refuse(status int, reason string, headers ...string) *HandshakeError {
	e := &HandshakeError{Status: status, Header: http.Header{}, reason: reason}
	for pair := range slices.Chunk(headers, 2) {
		e.Header.Set(pair[0], pair[1])
	}
	return e
}

// noteRefusal counts and logs e, and returns it.
func (r *Router) noteRefusal(req *http.Request, e *HandshakeError) error {
	level := slog.LevelWarn
	if req.Header[handshake.VersionHeader] == nil && req.Header["Upgrade"] == nil {
		level = slog.LevelInfo // no WebSocket client sent it
	}
	r.ready().NoteRefusal(req, level, e.Status, e.reason)
	return e
}

// IsSupported reports whether w, or a writer that it unwraps to, can hand over its
// connection. Under HTTP/2 none can.
func IsSupported(w http.ResponseWriter) bool { return ws.Hijacker(w) != nil }

// IsUpgradeRequest reports whether r asks for a WebSocket, or is a request of the HTTP
// transport that stands in for one.
func IsUpgradeRequest(r *http.Request) bool {
	return asksForWebSocket(r) || longpoll.PurposeOf(r) != longpoll.None
}

func asksForWebSocket(r *http.Request) bool {
	return handshake.HasToken(r.Header, "Upgrade", "websocket") && handshake.HasToken(r.Header, "Connection", "upgrade")
}

// isExtendedConnect reports whether r asks for a WebSocket as RFC 8441 says.
func isExtendedConnect(r *http.Request) bool {
	return r.Method == http.MethodConnect && handshake.HasToken(r.Header, ":protocol", "websocket")
}

// RequestedProtocols returns the subprotocols that r offers, in its order.
func RequestedProtocols(r *http.Request) []string {
	if longpoll.PurposeOf(r) != longpoll.None {
		return longpoll.Offered(r)
	}
	return slices.Collect(handshake.Tokens(r.Header, handshake.ProtocolHeader))
}

// check returns the request's key, or why it cannot be upgraded. HTTP/1.0 passes,
// because that is what nginx speaks to a backend unless told otherwise.
func check(w http.ResponseWriter, r *http.Request, s *settings.Settings, u *settings.Upgrade) (string, *HandshakeError) {
	key, validKey := handshake.Key(r.Header)
	switch {
	case isExtendedConnect(r):
		return "", refuse(http.StatusNotImplemented,
			"WebSockets over HTTP/2 are not supported: remove http2xconnect=1 from GODEBUG, and browsers will use HTTP/1.1")
	case r.Method != http.MethodGet:
		return "", refuse(http.StatusMethodNotAllowed, "the method must be GET", "Allow", http.MethodGet)
	case !asksForWebSocket(r) && r.ProtoMajor > 1: // where the Upgrade header is forbidden
		return "", refuse(http.StatusUpgradeRequired, "a WebSocket needs an HTTP/1.1 request")
	case !asksForWebSocket(r):
		return "", refuse(http.StatusUpgradeRequired,
			"the request lacks the headers Upgrade: websocket and Connection: Upgrade", "Upgrade", "websocket", "Connection", "Upgrade")
	case !IsSupported(w):
		return "", refuse(http.StatusNotImplemented,
			fmt.Sprintf("the connection cannot be hijacked from %T: middleware must offer Hijack or Unwrap", w))
	case !handshake.HasToken(r.Header, handshake.VersionHeader, "13"):
		const reason = "Sec-WebSocket-Version must be 13"
		if s.NotUpgradeIs400 {
			return "", refuse(http.StatusBadRequest, reason, handshake.VersionHeader, "13")
		}
		return "", refuse(http.StatusUpgradeRequired, reason, handshake.VersionHeader, "13", "Upgrade", "websocket", "Connection", "Upgrade")
	case !validKey:
		return "", refuse(http.StatusBadRequest, "there must be one Sec-WebSocket-Key, of 16 bytes in base64")
	}
	return key, checkClient(r, s, u)
}

// checkClient has the checks that all transports share.
func checkClient(r *http.Request, s *settings.Settings, u *settings.Upgrade) *HandshakeError {
	switch {
	case (len(s.Origins) > 0 || !s.AnyOriginByDefault) && !handshake.OriginAllowed(r, s.Origins):
		return refuse(http.StatusForbidden, "the origin is not allowed; see router.WithOrigins")
	case u.Protocol != "" && !slices.Contains(u.Offered, u.Protocol):
		return refuse(http.StatusBadRequest, fmt.Sprintf("the client did not offer the subprotocol %q", u.Protocol))
	}
	return nil
}
