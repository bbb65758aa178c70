package service

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
)

func TestRoutesAndSpans(t *testing.T) {
	for _, c := range []struct{ path, body, route string }{
		{"/v1/pets/7", "pet 7", "/v1/pets/{id}"},
		{"/legacy/8", "legacy 8", "/legacy/{id}"},
	} {
		spans, w := tracetest.NewSpanRecorder(), httptest.NewRecorder()
		New(trace.NewTracerProvider(trace.WithSpanProcessor(spans))).ServeHTTP(w, httptest.NewRequest(http.MethodGet, c.path, nil))
		if w.Body.String() != c.body || w.Header().Get("Route") != c.route {
			t.Errorf("%s gave %q with %v", c.path, w.Body, w.Header())
		}
		if n := len(spans.Ended()); n != 1 {
			t.Fatalf("%s made %d spans", c.path, n)
		}
		if name := spans.Ended()[0].Name(); name != "GET "+c.route {
			t.Errorf("the span of %s is named %q", c.path, name)
		}
	}
}

// The real gorilla/mux sends no Allow, so this fails unless the service has moved.
func TestRunsOnPollmux(t *testing.T) {
	w := httptest.NewRecorder()
	New(trace.NewTracerProvider()).ServeHTTP(w, httptest.NewRequest(http.MethodPut, "/v1/pets/7", nil))
	if w.Code != http.StatusMethodNotAllowed || w.Header().Get("Allow") != http.MethodGet {
		t.Errorf("a wrong method gave %d with %v", w.Code, w.Header())
	}
}
