package swaggerui_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/compat/adapter"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/oas3"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/swaggerui"
	"github.com/pollmux/pollmux/compat/adapter/drivers/stdlib"
	"github.com/pollmux/pollmux/internal/tools/need"
)

// markup is text that would become elements if it were taken as HTML or Markdown.
func markup(label string) string {
	return "<b class=injected>" + label + "</b> **bold** ![image](/injected.png) </title></script>"
}

type Item struct {
	Name string `json:"name" jsonschema_description:"<b class=injected>field</b> **bold**"`
}

func newAPI(t *testing.T) adapter.Adapter {
	r := adapter.New(stdlib.New())
	r.HandleFunc("POST", "/items/{id}", http.NotFound, adapter.Doc{
		OperationID: "save", Summary: markup("summary"), Description: markup("description"),
		Params:    []adapter.Param{{Name: "id", In: "path", Description: markup("parameter")}},
		Request:   adapter.JSON[Item](markup("request")),
		Responses: map[int]adapter.Body{200: adapter.JSON[Item](markup("response"))},
	})
	r.HandleFunc("GET", "/health", http.NotFound, adapter.Doc{Tags: []string{markup("tag")}})
	r.HandleFunc("PURGE", "/cache", http.NotFound, adapter.Doc{Summary: markup("other")})
	_, diagnostics := oas3.Attach(r.Group("/v1"), oas3.Config{
		Title: markup("title"), Description: markup("introduction"),
		Docs: oas3.DocsConfig{Path: "/docs", Provider: swaggerui.New()},
	})
	if diagnostics != nil {
		t.Fatal(diagnostics)
	}
	return r
}

func TestPageInChromiumWithoutNetwork(t *testing.T) {
	node := need.NodeModules(t, "../../../..")
	chromium := need.Program(t, "chromium")
	server := httptest.NewServer(newAPI(t))
	defer server.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	browser := exec.CommandContext(ctx, node, "testdata/read-page.mjs", chromium, server.URL+"/v1/docs")
	var complaints strings.Builder
	browser.Stderr = &complaints
	shown, err := browser.Output()
	if err != nil {
		t.Fatalf("%v\n%s", err, &complaints)
	}
	want := []string{"/items/{id}", "/health", "PURGE /cache", "<b class=injected>field</b> **bold**"}
	for _, label := range []string{"title", "introduction", "tag", "summary", "description", "parameter", "request", "response", "other"} {
		want = append(want, markup(label))
	}
	for _, text := range want {
		if !strings.Contains(string(shown), text) {
			t.Errorf("the page does not show %q", text)
		}
	}
	if t.Failed() {
		t.Logf("it shows:\n%s", shown)
	}
}

func TestViewerForClientsWithoutGzip(t *testing.T) {
	w := httptest.NewRecorder()
	newAPI(t).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/v1/docs?file=viewer.css", nil))
	if w.Header().Get("Content-Encoding") != "" || !strings.Contains(w.Body.String(), ".swagger-ui") {
		t.Errorf("got %d %v", w.Code, w.Header())
	}
}
