// Package otel traces a router's messages with OpenTelemetry.
//
// [Middleware] makes a span for each message. A connection can last for days, so
// each message begins a trace of its own, with a link to the span of the handshake:
// see [Handler] and [Link].
package otel

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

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
		start := []trace.SpanStartOption{trace.WithSpanKind(trace.SpanKindServer)}
		stored, _ := c.GetFromSocket(linkKey)
		if handshake, linked := stored.(trace.SpanContext); linked && handshake.IsValid() {
			start = append(start, trace.WithLinks(trace.Link{SpanContext: handshake}))
		}
		ctx, span := tracer.Start(c, cmp.Or(c.Pattern(), unrouted), start...)
		defer end(span, c) // also after runtime.Goexit
		c.NextWith(ctx)
	}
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

// Link is an option for [router.Router.Upgrade]. It has the spans of the connection's
// messages linked to the span in r's context, which otelhttp and its kin put there.
func Link(r *http.Request) router.UpgradeOption {
	return router.Value(linkKey, trace.SpanContextFromContext(r.Context()))
}

// Handler serves ws as ws itself does, and upgrades with [Link].
func Handler(ws *router.Router) http.Handler {
	if ws == nil {
		panic("pollmux: Handler needs a router, got nil")
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if refusal, ok := errors.AsType[*router.HandshakeError](ws.Upgrade(w, r, Link(r))); ok {
			refusal.ServeHTTP(w, r)
		}
	})
}
