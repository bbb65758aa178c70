package otel

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/pollmux/pollmux/router"
)

// Link is an option for [router.Router.Upgrade]. It has the spans of the connection's
// messages linked to the span in r's context, which otelhttp and its kin put there.
func Link(r *http.Request) router.UpgradeOption {
	return router.Value(linkKey, trace.SpanContextFromContext(r.Context()))
}

// Handler serves ws as ws itself does, but through [Upgrade].
func Handler(ws *router.Router) http.Handler {
	if ws == nil {
		panic("pollmux: Handler needs a router, got nil")
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if refusal, ok := errors.AsType[*router.HandshakeError](Upgrade(ws, w, r)); ok {
			refusal.ServeHTTP(w, r)
		}
	})
}

// Upgrade is ws.Upgrade with [Link]. After a WebSocket's handshake it also ends the server span in
// r's context, with the status 101. Left to itself, HTTP middleware records 200,
// because the response does not pass through its ResponseWriter.
func Upgrade(ws *router.Router, w http.ResponseWriter, r *http.Request, options ...router.UpgradeOption) error {
	err := ws.Upgrade(w, r, append(slices.Clip(options), Link(r))...)
	if span, ok := trace.SpanFromContext(r.Context()).(readableSpan); ok && err == nil && r.Method == http.MethodGet && span.SpanKind() == trace.SpanKindServer {
		// Middleware in front of the HTTP router would add the route only afterwards.
		if path := strings.IndexByte(r.Pattern, '/'); path >= 0 && span.Name() == r.Method {
			span.SetName(r.Method + " " + r.Pattern[path:])
		}
		span.SetAttributes(attribute.Int("http.response.status_code", http.StatusSwitchingProtocols))
		span.End()
	}
	return err
}

// readableSpan is a span of the SDK that is being recorded.
type readableSpan interface {
	trace.Span
	Name() string
	SpanKind() trace.SpanKind
}
