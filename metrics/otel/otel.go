// Package otel traces a router's messages with OpenTelemetry.
//
// [Middleware] makes a span for each message. A connection can last for days, so
// each message begins a trace of its own, with a link to the span of the handshake:
// see [Handler] and [Upgrade].
package otel

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/pollmux/pollmux/router"
)

const (
	scope    = "github.com/pollmux/pollmux/metrics/otel"
	linkKey  = scope + ".link" // in a socket's storage
	unrouted = "message"
)

// Option configures [Middleware].
type Option func(*config)

type config struct{ provider trace.TracerProvider }

// WithTracerProvider sets where spans go. The default is the global provider.
func WithTracerProvider(provider trace.TracerProvider) Option {
	return func(c *config) { c.provider = provider }
}

// Middleware returns middleware that makes a server span for each message, and
// passes it on: a query made with the later handlers' Context is its child. Use it
// ahead of the codec, so that it also sees the messages that the codec refuses.
//
// The span's name is [router.Context.Pattern], or "message" if no route matched. It
// has the attributes pollmux.socket.id and, after an error, pollmux.error.code. Its
// status is an error only for the server's own faults: the codes "internal",
// "timeout" and "busy".
//
// So that a sampler sees that name, the span is made when something first asks the
// context for it, or else at the end, with the message's time as its start. If
// middleware asks before a route has matched, the sampler sees "message".
func Middleware(options ...Option) func(*router.Context) {
	var config config
	for _, option := range options {
		option(&config)
	}
	if config.provider == nil {
		config.provider = otel.GetTracerProvider()
	}
	tracer := config.provider.Tracer(scope)
	return func(c *router.Context) {
		m := &messageContext{Context: c, message: c, tracer: tracer, began: time.Now()}
		defer func() { end(m.span(), c) }() // also after runtime.Goexit
		c.NextWith(m)
	}
}

// messageContext holds a message's span, which any goroutine may be the first to ask for.
type messageContext struct {
	context.Context
	message *router.Context
	tracer  trace.Tracer
	began   time.Time

	start   sync.Once
	started trace.Span
}

// onlySpan has a value for the key under which package trace keeps spans, and for no other.
var onlySpan = trace.ContextWithSpan(context.Background(), noop.Span{})

func (m *messageContext) Value(key any) any {
	if onlySpan.Value(key) != nil {
		return m.span()
	}
	return m.Context.Value(key)
}

func (m *messageContext) span() trace.Span {
	m.start.Do(func() {
		options := []trace.SpanStartOption{trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(m.began)}
		stored, _ := m.message.GetFromSocket(linkKey)
		if handshake, linked := stored.(trace.SpanContext); linked && handshake.IsValid() {
			options = append(options, trace.WithLinks(trace.Link{SpanContext: handshake}))
		}
		_, m.started = m.tracer.Start(m.message, cmp.Or(m.message.Pattern(), unrouted), options...)
	})
	return m.started
}

func end(span trace.Span, c *router.Context) {
	defer span.End()
	if !span.IsRecording() {
		return
	}
	span.SetName(cmp.Or(c.Pattern(), unrouted))
	span.SetAttributes(attribute.String("pollmux.socket.id", c.SocketID()))
	code := c.ErrorCode()
	if code == "internal" && c.Socket().Err() != nil && (errors.Is(c.Error, router.ErrClosed) || errors.Is(c.Error, context.Canceled)) {
		code = "closed"
	}
	if code != "" {
		span.SetAttributes(attribute.String("pollmux.error.code", code))
	}
	if code == "internal" || code == "timeout" || code == "busy" {
		var stack []attribute.KeyValue
		if c.ErrorStack != "" {
			stack = append(stack, attribute.String("exception.stacktrace", c.ErrorStack))
		}
		span.RecordError(c.Error, trace.WithAttributes(stack...))
		span.SetAttributes(attribute.String("error.type", code))
		span.SetStatus(codes.Error, code)
	}
}
