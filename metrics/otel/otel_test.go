package otel_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/pollmux/pollmux/codecs/json"
	pollmuxotel "github.com/pollmux/pollmux/metrics/otel"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func TestMessageIsATraceLinkedToItsHandshake(t *testing.T) {
	f := start(t)
	f.ws.Bind("/items/:id", router.Timeout(time.Minute), func(c *router.Context) {
		f.query(c)
		c.Error = c.Reply(c.SocketID())
	})
	client := routertest.Dial(t, otelhttp.NewHandler(pollmuxotel.Handler(f.ws), "handshake", otelhttp.WithTracerProvider(f.provider)))
	handshake := f.next().SpanContext()

	traces := map[trace.TraceID]bool{handshake.TraceID(): true}
	for range 2 {
		reply := client.Call("/items/7", nil)
		query, message := f.next(), f.next()
		if message.Name() != "/items/:id" || message.SpanKind() != trace.SpanKindServer || message.Parent().IsValid() {
			t.Errorf("the span is %q, of kind %v, under %v", message.Name(), message.SpanKind(), message.Parent())
		}
		if links := message.Links(); len(links) != 1 || !links[0].SpanContext.Equal(handshake) {
			t.Errorf("its links are %v, want one to %v", links, handshake)
		}
		if !query.Parent().Equal(message.SpanContext()) {
			t.Error("the query is not its child")
		}
		if id := valueOf(message, "pollmux.socket.id"); id == "" || !strings.Contains(reply.String(), id) {
			t.Errorf("its socket is %q, and the handler's %s", id, reply)
		}
		traces[message.SpanContext().TraceID()] = true
	}
	if len(traces) != 3 {
		t.Errorf("a handshake and two messages made %d traces", len(traces))
	}
}

func TestHandshakeRecordsItsStatus(t *testing.T) {
	f := start(t)
	routes := http.NewServeMux()
	routes.Handle("GET /", pollmuxotel.Handler(f.ws))
	handler := otelhttp.NewHandler(routes, "", otelhttp.WithTracerProvider(f.provider))
	expect := func(status int64) {
		span := f.next()
		all := attribute.NewSet(span.Attributes()...)
		if got, _ := all.Value("http.response.status_code"); got.AsInt64() != status || span.Name() != "GET /" {
			t.Errorf("the span %q has the status %d, want %d", span.Name(), got.AsInt64(), status)
		}
	}
	routertest.Dial(t, handler)
	expect(http.StatusSwitchingProtocols)
	handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
	expect(http.StatusUpgradeRequired)

	overHTTP := router.New(router.WithHTTPTransport())
	t.Cleanup(func() { _ = overHTTP.Shutdown(t.Context()) })
	routes.Handle("POST /", pollmuxotel.Handler(overHTTP))
	handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/?pollmux=open", nil))
	all := attribute.NewSet(f.next().Attributes()...)
	if got, _ := all.Value("http.response.status_code"); got.AsInt64() != http.StatusOK {
		t.Errorf("an opening over HTTP has the status %d", got.AsInt64())
	}
}

// dropping is a sampler that drops the traces of one name.
type dropping string

func (dropping) Description() string { return "by name" }

func (name dropping) ShouldSample(p sdktrace.SamplingParameters) sdktrace.SamplingResult {
	if p.Name == string(name) {
		return sdktrace.SamplingResult{Decision: sdktrace.Drop}
	}
	return sdktrace.SamplingResult{Decision: sdktrace.RecordAndSample}
}

func TestSamplerSeesTheRoute(t *testing.T) {
	f := start(t, sdktrace.WithSampler(sdktrace.ParentBased(dropping("/cursor/:how"))))
	f.ws.Bind("/cursor/:how", router.Timeout(time.Minute), func(c *router.Context) {
		if c.Params().Get("how") == "query" {
			f.query(c)
		}
		c.Error = c.Reply("moved")
	})
	f.ws.Bind("/save", func(c *router.Context) { c.Error = c.Reply(time.Now()) })
	client := routertest.Dial(t, f.ws)
	client.Call("/cursor/query", nil)
	client.Call("/cursor/plain", nil)
	var handled time.Time
	client.Call("/save", nil).Decode(&handled)
	if span := f.next(); span.Name() != "/save" || span.StartTime().After(handled) {
		t.Errorf("the first span is %q, from %v; the handler ran at %v", span.Name(), span.StartTime(), handled)
	}
}

func TestAnyGoroutineMayAskForTheSpanFirst(t *testing.T) {
	f := start(t)
	f.ws.Use(func(c *router.Context) {
		go f.query(c)
		c.Next()
	})
	f.ws.Bind("/save", func(c *router.Context) { c.Error = c.Reply("saved") })
	client := routertest.Dial(t, f.ws)
	for range 50 {
		client.Call("/save", nil)
		query, message := f.next(), f.next()
		if query.Name() != "query" {
			query, message = message, query
		}
		if message.Name() != "/save" || !query.Parent().Equal(message.SpanContext()) {
			t.Fatalf("the query is under %v, and the message's span is %q", query.Parent(), message.Name())
		}
	}
}

func TestHandshakeWithoutASpanGivesNoLink(t *testing.T) {
	f := start(t)
	for _, handler := range []http.Handler{f.ws, pollmuxotel.Handler(f.ws)} {
		routertest.Dial(t, handler).Call("/nowhere", nil)
		if links := f.next().Links(); len(links) > 0 {
			t.Errorf("%T: links %v", handler, links)
		}
	}
}

func TestHandlerAnswersRefusals(t *testing.T) {
	response := httptest.NewRecorder()
	pollmuxotel.Handler(start(t).ws).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	if response.Code != http.StatusUpgradeRequired {
		t.Errorf("status %d", response.Code)
	}
}

func TestOnlyTheServersFaultsAreErrors(t *testing.T) {
	f := start(t)
	f.ws.Bind("/number", router.Typed(func(_ *router.Context, n int) (int, error) { return n, nil }))
	f.ws.Bind("/missing", func(c *router.Context) { c.Error = router.Errorf("not_found", "no secret here") })
	f.ws.Bind("/slow", router.Timeout(time.Millisecond), func(c *router.Context) { <-c.Done(); c.Error = c.Err() })
	f.ws.Bind("/fail", func(c *router.Context) { c.Error = errors.New("disk full") })
	f.ws.Bind("/panic", func(*router.Context) { panic("oops") })
	f.ws.Bind("/exit", func(*router.Context) { runtime.Goexit() })
	client := routertest.Dial(t, f.ws)

	for _, test := range []struct{ frame, name, code, exception string }{
		{`{"path":"/number","data":1}`, "/number", "", ""},
		{`{"path":"/number","data":"secret"}`, "/number", "bad_data", ""},
		{`{"path":"/missing"}`, "/missing", "not_found", ""},
		{`{"path":"/secret"}`, "message", "no_route", ""},
		{`secret`, "message", "bad_envelope", ""},
		{`{"path":"/slow"}`, "/slow", "timeout", "deadline exceeded"},
		{`{"path":"/fail"}`, "/fail", "internal", "disk full"},
		{`{"path":"/panic"}`, "/panic", "internal", "otel_test.go"},
		{`{"path":"/exit"}`, "/exit", "internal", "Goexit"},
	} {
		client.WriteText(test.frame)
		client.Receive()
		span := f.next()
		if code := valueOf(span, "pollmux.error.code"); span.Name() != test.name || code != test.code {
			t.Errorf("%s: the span is %q with the code %q", test.frame, span.Name(), code)
		}
		if failed := span.Status().Code == codes.Error; failed != (test.exception != "") {
			t.Errorf("%s: status %v", test.frame, span.Status())
		}
		recorded := attribute.NewSet(span.Attributes()...)
		text := recorded.Encoded(attribute.DefaultEncoder())
		for _, event := range span.Events() {
			for _, pair := range event.Attributes {
				text += fmt.Sprintln(pair.Value.AsString())
			}
		}
		if !strings.Contains(text, test.exception) || strings.Contains(text, "secret") {
			t.Errorf("%s: recorded %s", test.frame, text)
		}
	}
}

func TestClientThatLeavesIsNoFault(t *testing.T) {
	f := start(t)
	f.ws.Bind("/query", func(c *router.Context) { _ = c.Send("begun"); <-c.Done(); c.Error = c.Err() })
	f.ws.Bind("/reply", func(c *router.Context) { _ = c.Send("begun"); <-c.Done(); c.Error = c.Reply("late") })
	for _, path := range []string{"/query", "/reply"} {
		client := routertest.Dial(t, f.ws)
		client.Send(path, nil)
		client.Receive()
		client.Drop()
		if span := f.next(); span.Status().Code == codes.Error || valueOf(span, "pollmux.error.code") != "closed" {
			t.Errorf("%s: status %v, code %q", path, span.Status(), valueOf(span, "pollmux.error.code"))
		}
	}
}

func TestStreamIsOneSpanAndCanBeCancelled(t *testing.T) {
	f := start(t)
	f.ws.Bind("/export", router.Stream(func(c *router.Context, _ struct{}, send func(int) error) error {
		f.query(c)
		_ = send(1)
		<-c.Done()
		return c.Err()
	}))
	stream := routertest.Dial(t, f.ws).Stream("/export", nil)
	stream.Next()
	stream.Cancel()
	query, message := f.next(), f.next()
	if !query.Parent().Equal(message.SpanContext()) || message.Name() != "/export" || message.Status().Code == codes.Error {
		t.Errorf("the span is %q with status %v, and the query is under %v", message.Name(), message.Status(), query.Parent())
	}
}

// As in a main function that sets up tracing after its routes.
func TestGlobalProviderMayComeLater(t *testing.T) {
	f, ws := start(t), router.New()
	ws.Use(pollmuxotel.Middleware(), json.Middleware())
	ws.Bind("/hello", func(c *router.Context) { c.Error = c.Reply("hello") })
	otel.SetTracerProvider(f.provider)
	routertest.Dial(t, ws).Call("/hello", nil)
	if name := f.next().Name(); name != "/hello" {
		t.Errorf("the span is %q", name)
	}
}

type fixture struct {
	t        *testing.T
	ws       *router.Router
	provider *sdktrace.TracerProvider
	ended    spans
}

func start(t *testing.T, options ...sdktrace.TracerProviderOption) fixture {
	ended := make(spans, 100)
	provider := sdktrace.NewTracerProvider(append(options, sdktrace.WithSyncer(ended))...)
	ws := router.New(router.WithLogger(slog.New(slog.DiscardHandler)))
	ws.Use(pollmuxotel.Middleware(pollmuxotel.WithTracerProvider(provider)), json.Middleware())
	return fixture{t, ws, provider, ended}
}

// query does what an instrumented database driver does.
func (f fixture) query(ctx context.Context) {
	_, span := f.provider.Tracer("driver").Start(ctx, "query")
	span.End()
}

func (f fixture) next() sdktrace.ReadOnlySpan {
	f.t.Helper()
	select {
	case span := <-f.ended:
		return span
	case <-time.After(30 * time.Second):
		f.t.Fatal("no span ended")
		return nil
	}
}

func valueOf(span sdktrace.ReadOnlySpan, key attribute.Key) string {
	all := attribute.NewSet(span.Attributes()...)
	value, _ := all.Value(key)
	return value.AsString()
}

// spans is an exporter.
type spans chan sdktrace.ReadOnlySpan

func (s spans) ExportSpans(_ context.Context, batch []sdktrace.ReadOnlySpan) error {
	for _, span := range batch {
		s <- span
	}
	return nil
}

func (spans) Shutdown(context.Context) error { return nil }
