// Package velaros is the API of github.com/RobertWHurst/velaros on pollmux's event
// loop. To migrate, replace that import prefix with this package's path; the
// packages under middleware follow along.
//
// Apart from [Router], the types are aliases of those of package router, so
// handlers and middleware written for either work with both.
// docs/migrating-from-velaros.md lists every difference from Velaros.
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
