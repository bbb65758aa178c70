package router

import (
	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/internal/rooms"
)

// Context is one message on its way through the handlers, and a context.Context
// that ends with its connection. `go doc ctx.Context` lists every method. The main ones:
//
//   - read the message: [ctx.Context.Unmarshal], [ctx.Context.Params], [ctx.Context.Data]
//   - answer it: [ctx.Context.Reply], or set the field Error to an [Error]
//   - go on to the next handler: [ctx.Context.Next], [ctx.Context.NextWith]
//   - push to the client, or ask it: [ctx.Context.Send], [ctx.Context.RequestInto]
//   - use rooms: [ctx.Context.Join], [ctx.Context.Follow], [ctx.Context.Publish]
//   - keep values: [ctx.Context.Set], [ctx.Context.SetOnSocket]
//   - reach the connection: [ctx.Context.Socket], [ctx.Context.Close]
type Context = ctx.Context

// Socket is one client's connection. It may be kept, and used from any goroutine
// to send, join rooms, store values and close. [ctx.Socket] lists the methods.
type Socket = ctx.Socket

// Handler is a value with the method Handle(*Context). Wherever one is registered,
// a plain func(*Context) will do too, and so will a func(*Context) error.
type Handler = ctx.Handler

// HandlerFunc is a handler in the form of a func(*Context).
type HandlerFunc = ctx.HandlerFunc

// OpenHandler is an open hook: a value with the method HandleOpen(*Context).
// Registering one with Use or Bind also adds it to [Router.UseOpen].
type OpenHandler = ctx.OpenHandler

// CloseHandler is a close hook: a value with the method HandleClose(*Context).
// Registering one with Use or Bind also adds it to [Router.UseClose].
type CloseHandler = ctx.CloseHandler

// MessageParams maps the names of a route's parameters to their values. Read one
// with [ctx.MessageParams.Get], which ignores case.
type MessageParams = ctx.MessageParams

// MessageType is the frame type of a message: [MessageText] or [MessageBinary].
type MessageType = ctx.MessageType

// InboundMessage holds the ID, Path and Data that a custom codec's unmarshaler is
// given. See [ctx.Context.SetMessageUnmarshaler].
type InboundMessage = ctx.InboundMessage

// OutboundMessage holds the ID and Data that a custom codec's marshaller is given.
// See [ctx.Context.SetMessageMarshaller].
type OutboundMessage = ctx.OutboundMessage

// Status is a WebSocket close code, such as [StatusNormalClosure]. Applications may
// use 4000 to 4999 as they like.
type Status = ctx.Status

// StatusSource says which side closed a connection: [StatusSourceServer] or
// [StatusSourceClient].
type StatusSource = ctx.StatusSource

// SessionFunc is a func(*Socket, iter.Seq[Event]) error that serves a whole
// connection for [UpgradeFunc]. See [ctx.SessionFunc].
type SessionFunc = ctx.SessionFunc

// Event is what a [SessionFunc] ranges over. It has a Kind, and either the Data of
// a message or the Status and Reason of the close.
type Event = ctx.Event

// EventKind says what an [Event] is: [EventText], [EventBinary] or [EventClose].
type EventKind = ctx.EventKind

// Errors that handlers may meet. Test for them with errors.Is.
var (
	ErrClosed       = ctx.ErrClosed         // a send on a connection that has closed
	ErrBusy         = ctx.ErrBusy           // a handler was skipped at the bound of WithMaxBlocked
	ErrUnavailable  = rooms.ErrUnavailable  // the broker failed a Join, a Follow or a Keyed Publish
	ErrContextFreed = ctx.ErrContextFreed   // Unmarshal after the handler has returned
	ErrRoomName     = rooms.ErrRoomName     // a room's name is too long, or unfit for the call
	ErrTooManyRooms = rooms.ErrTooManyRooms // a connection is in 1,024 rooms already
)

// How long a request waits, frame types, kinds of event, the two sides of a close,
// and the registered close codes.
const (
	DefaultRequestTimeout = ctx.DefaultRequestTimeout

	MessageText   = ctx.MessageText
	MessageBinary = ctx.MessageBinary

	EventText   = ctx.EventText
	EventBinary = ctx.EventBinary
	EventClose  = ctx.EventClose

	StatusSourceServer = ctx.StatusSourceServer
	StatusSourceClient = ctx.StatusSourceClient

	StatusNormalClosure           = ctx.StatusNormalClosure
	StatusGoingAway               = ctx.StatusGoingAway
	StatusProtocolError           = ctx.StatusProtocolError
	StatusUnsupportedData         = ctx.StatusUnsupportedData
	StatusNoStatusRcvd            = ctx.StatusNoStatusRcvd
	StatusAbnormalClosure         = ctx.StatusAbnormalClosure
	StatusInvalidFramePayloadData = ctx.StatusInvalidFramePayloadData
	StatusPolicyViolation         = ctx.StatusPolicyViolation
	StatusMessageTooBig           = ctx.StatusMessageTooBig
	StatusMandatoryExtension      = ctx.StatusMandatoryExtension
	StatusInternalError           = ctx.StatusInternalError
	StatusServiceRestart          = ctx.StatusServiceRestart
	StatusTryAgainLater           = ctx.StatusTryAgainLater
	StatusBadGateway              = ctx.StatusBadGateway
	StatusTLSHandshake            = ctx.StatusTLSHandshake
)

// The compiler inlines a method into a program that does not import its package
// only if a package in between has inlined it. Params allocates unless it is inlined.
var _ = func(c *Context) string { return c.Params().Get("") }
