package tests

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestEveryVariableOfMuxReachesTheSocket(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	ws.Use(func(c *router.Context) { c.Error = c.Send("=" + c.Socket().PathValue(string(c.Data()))) })
	inner := mux.NewRouter()
	inner.Handle("/{skipped}/mounted/{room}", ws)
	m := mux.NewRouter()
	m.Host("{tenant}host").PathPrefix("/api/{version}").Subrouter().Handle("/{room:[a-z]{1,9}}", ws).Queries("since", "{since}")
	m.PathPrefix("/{outer}/mounted").Handler(inner)
	m.HandleFunc("/vars/{room}", func(w http.ResponseWriter, r *http.Request) {
		ws.ServeHTTP(w, mux.SetURLVars(r, map[string]string{"room": "replaced", "user": "added"}))
	})
	m.HandleFunc("/set/{room}", func(w http.ResponseWriter, r *http.Request) {
		r.SetPathValue("room", "set")
		ws.ServeHTTP(w, r)
	})
	s := wstest.Serve(t, wstest.Listened, m)
	for path, values := range map[string]string{
		"/api/v1/lobby?since=7": "tenant=local version=v1 room=lobby since=7 other=",
		"/a/mounted/b":          "outer=a room=b",
		"/vars/a":               "room=replaced user=added",
		"/set/a":                "room=set",
	} {
		c := s.DialPath(t, path)
		for pair := range strings.FieldsSeq(values) {
			name, value, _ := strings.Cut(pair, "=")
			c.Send(text(name))
			c.Expect(text("=" + value))
		}
	}
}

func TestOnlyTheNamedHeadersAreKept(t *testing.T) {
	t.Parallel()
	for want, names := range map[string][]string{"map[]": nil, "map[Cookie:[a b] X-User:[7]]": {"cookie", "X-USER", "Cookie", "Absent"}} {
		ws := wstest.NewRouter(t, router.WithKeptHeaders(names...))
		ws.Use(func(c *router.Context) { c.Error = c.Send(fmt.Sprint(c.Headers(), " ", c.Socket().URL())) })
		s := wstest.Serve(t, wstest.Listened, ws)
		c := s.DialPath(t, "/a?b", "Cookie: a", "Cookie: b", "X-User: 7", "User-Agent: test")
		c.Send(text("?"))
		c.Expect(text(want + " //localhost/a?b"))
		if _, got := s.Ask(t, wstest.Request("/", "Origin: https://a.test")); got.StatusCode != http.StatusForbidden {
			t.Errorf("a foreign origin got %s", got.Status)
		}
	}
	for _, name := range []string{"", "Cookie, Origin", "Cookie:", "X-*"} {
		if !strings.Contains(panicOf(func() { router.New(router.WithKeptHeaders(name)) }), "WithKeptHeaders") {
			t.Errorf("%q was accepted", name)
		}
	}
}
