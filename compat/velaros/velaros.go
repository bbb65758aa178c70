// Package velaros is the API of github.com/RobertWHurst/velaros on pollmux's event
// loop. To migrate, replace that import prefix with this package's path; the
// packages under middleware follow along.
//
// Apart from [Router], the types are aliases of those of package router, so
// handlers and middleware written for either work with both.
// docs/migrating-from-velaros.md has the differences that need your attention. These
// are the rest, with what Velaros does in parentheses.
//
// # Contexts
//
//   - A Context is never reused, and goes on working for its own client after its handler
//     (pooled, so a late send may reach another client).
//   - A Request always ends at a close (goes on waiting under a foreign context), and is
//     answered in an open hook (times out).
//   - A panic with a value that is no error is formatted with %v (%s).
//
// # Routing
//
//   - A second Next does nothing (resumes past a guard). Nor does Next after the server has
//     closed, except in close hooks (goes on).
//   - Use without a path always runs, and with one for all below that prefix (paths with //
//     or no leading slash skip it).
//   - A child's /profile, mounted at /users/**, matches /users/profile (advertised so, but
//     never matches). Its /users/profile is advertised as it is (with the prefix doubled).
//   - An absent optional parameter is "" (panics).
//   - In /x/(d|e) the choice stays in its segment (also matches /x/dog and /zone).
//   - /:v(a|b)+ matches /a/b (does not).
//   - \*, \+ or \? ending a segment, \(, and \) in a regexp are literal (not escaped).
//   - The error for a bad parameter name names it (a regexp error). Also refused are text
//     after parentheses other than a modifier, a final lone backslash, invalid UTF-8 and
//     U+FFFD.
//
// # Closing and hooks
//
//   - A close from a handler delivers earlier sends, the close hooks' sends, and then the
//     status and reason (drops TCP with no Close frame).
//   - Hooks send in the connection's last codec, or the router's first (fail for lack of a
//     marshaller).
//   - After a lost link or an oversized message, the close hooks run and Done closes, with
//     1006 or 1009 (neither happens).
//   - The client's close reason is passed on (always empty).
//   - CloseWithStatus in a close hook replaces the status of a server close (ignored).
//
// # Handshake and codecs
//
//   - The codecs' subprotocols are confirmed (never, which browsers refuse).
//   - Several offered subprotocols are accepted if one names a codec (every message fails).
//     A router may have all three codecs.
//   - A refused handshake gets its HTTP status (panics).
//   - "Upgrade: WebSocket" and HTTP/1.0, as from nginx, are accepted (refused).
//   - Middleware ahead of the codec can answer a bad envelope (fails before a marshaller is
//     set).
//   - Error texts for bad input are our own (the libraries'), and very deep nesting is
//     refused.
//   - JSON after a byte-order mark is accepted (refused).
package velaros

import (
	"net/http"

	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/router"
)

// Context is one message on its way through the handlers. [ctx.Context] lists its
// methods, such as Unmarshal, Reply, Send and Next.
type Context = router.Context

// Socket is one client's connection. [ctx.Socket] lists its methods.
type Socket = router.Socket

// Handler is a value with the method Handle(*Context).
type Handler = router.Handler

// HandlerFunc is a handler in the form of a func(*Context).
type HandlerFunc = router.HandlerFunc

// OpenHandler is an open hook: a value with the method HandleOpen(*Context).
type OpenHandler = router.OpenHandler

// CloseHandler is a close hook: a value with the method HandleClose(*Context).
type CloseHandler = router.CloseHandler

// RouterHandler is a handler with routes of its own. See [router.RouterHandler].
type RouterHandler = router.RouterHandler

// RouteDescriptor describes a public route. See [router.RouteDescriptor].
type RouteDescriptor = router.RouteDescriptor

// Pattern is a parsed route pattern. [router.Pattern] lists its methods.
type Pattern = router.Pattern

// MessageParams maps the names of a route's parameters to their values. See [ctx.MessageParams].
type MessageParams = router.MessageParams

// MessageType is the frame type of a message: [MessageText] or [MessageBinary].
type MessageType = router.MessageType

// InboundMessage holds the ID, Path and Data that a custom unmarshaler is given.
type InboundMessage = router.InboundMessage

// OutboundMessage holds the ID and Data that a custom marshaller is given.
type OutboundMessage = router.OutboundMessage

// Status is a WebSocket close code, such as [StatusNormalClosure].
type Status = router.Status

// StatusSource says which side closed a connection.
type StatusSource = router.StatusSource

// The constants of package router.
const (
	DefaultRequestTimeout = router.DefaultRequestTimeout

	MessageText   = router.MessageText
	MessageBinary = router.MessageBinary

	StatusSourceServer = router.StatusSourceServer
	StatusSourceClient = router.StatusSourceClient

	StatusNormalClosure           = router.StatusNormalClosure
	StatusGoingAway               = router.StatusGoingAway
	StatusProtocolError           = router.StatusProtocolError
	StatusUnsupportedData         = router.StatusUnsupportedData
	StatusNoStatusRcvd            = router.StatusNoStatusRcvd
	StatusAbnormalClosure         = router.StatusAbnormalClosure
	StatusInvalidFramePayloadData = router.StatusInvalidFramePayloadData
	StatusPolicyViolation         = router.StatusPolicyViolation
	StatusMessageTooBig           = router.StatusMessageTooBig
	StatusMandatoryExtension      = router.StatusMandatoryExtension
	StatusInternalError           = router.StatusInternalError
	StatusServiceRestart          = router.StatusServiceRestart
	StatusTryAgainLater           = router.StatusTryAgainLater
	StatusBadGateway              = router.StatusBadGateway
	StatusTLSHandshake            = router.StatusTLSHandshake
)

// ErrContextFreed is never returned under this package's Router, where a Context
// keeps working after its handler has returned.
var ErrContextFreed = router.ErrContextFreed

// NewPattern parses a route pattern.
func NewPattern(patternStr string) (*Pattern, error) { return router.NewPattern(patternStr) }

// noConn leaves nil as the only connection that NewSocket can be given.
type noConn struct{}

// NewSocket returns a Socket without a connection, for testing middleware. The
// second argument must be nil. Sending on the Socket fails.
func NewSocket(requestHeaders http.Header, _ *noConn) *Socket { return ctx.NewSocket(requestHeaders) }

// NewContext returns a Context for testing middleware. Nothing runs until its Next
// is called; the handlers then run whatever the path.
func NewContext(sender *Socket, message *InboundMessage, handlers ...any) *Context {
	return ctx.NewContext(sender, message, handlers...)
}
