package tests

// Upgrades inside ordinary HTTP handlers: everything up to the 101.

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

const plainGet = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"

func bodyOf(t *testing.T, response *http.Response) string {
	t.Helper()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

// The kinds of ResponseWriter that middleware makes.
type (
	sealedWriter     struct{ http.ResponseWriter }
	unwrappingWriter struct{ http.ResponseWriter }
	failingHijacker  struct{ http.ResponseWriter }
)

func (w unwrappingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (failingHijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return nil, nil, errors.New("not today")
}

func TestRouteAnswersPlainHTTPOrUpgrades(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t)
		s := wstest.Serve(t, tr, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !router.IsSupported(w) || !router.IsUpgradeRequest(r) {
				_, _ = io.WriteString(w, "a page")
				return
			}
			err := ws.UpgradeFunc(w, r, func(s *router.Socket, incoming events) error {
				return errors.Join(s.SendText("speaking "+s.Protocol()), echoSession(s, incoming))
			}, router.Protocol("chat"))
			if err != nil {
				t.Error(err)
			}
		}))
		c, response := s.Ask(t, plainGet)
		if body := bodyOf(t, response); body != "a page" {
			t.Errorf("plain HTTP got %q", body)
		}
		c.SendBytes([]byte(wstest.Request("/", "Sec-WebSocket-Protocol: news, chat"))) // on the kept-alive connection
		if response, err := c.ReadResponse(); err != nil || response.Header.Get("Sec-WebSocket-Protocol") != "chat" {
			t.Fatalf("got %+v, %v", response, err)
		}
		c.Expect(text("speaking chat"))
		c.Echo("hello")
	})
}

func TestRequestedProtocols(t *testing.T) {
	t.Parallel()
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	if got := router.RequestedProtocols(r); len(got) != 0 {
		t.Errorf("with no header: %q", got)
	}
	r.Header["Sec-Websocket-Protocol"] = []string{"b,A ,, \tc", "", "d"}
	if got := router.RequestedProtocols(r); !slices.Equal(got, []string{"b", "A", "c", "d"}) {
		t.Errorf("got %q", got)
	}
}

func TestNoProtocolIsConfirmedUnlessChosen(t *testing.T) {
	t.Parallel()
	s, _ := wstest.ServeEcho(t, wstest.WS)
	c, response := s.Ask(t, wstest.Request("/", "Sec-WebSocket-Protocol: chat"))
	if got, confirmed := response.Header["Sec-Websocket-Protocol"]; confirmed {
		t.Errorf("confirmed %q", got)
	}
	c.Echo("hello")
}

func TestWrappedWriters(t *testing.T) {
	t.Parallel()
	type writer = http.ResponseWriter
	for name, test := range map[string]struct {
		wrap      func(writer) writer
		supported bool
		cause     string // in the 501
	}{
		"twice, with Unwrap": {func(w writer) writer { return unwrappingWriter{unwrappingWriter{w}} }, true, ""},
		"without Unwrap":     {func(w writer) writer { return unwrappingWriter{sealedWriter{w}} }, false, "Hijack or Unwrap"},
		"Hijack fails":       {func(w writer) writer { return failingHijacker{w} }, true, "not today"},
	} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t, router.WithMaxConns(1))
			ws.Use(wstest.Echo)
			s := wstest.Serve(t, wstest.WS, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if w = test.wrap(w); router.IsSupported(w) != test.supported {
					t.Errorf("IsSupported is %v", !test.supported)
				}
				ws.ServeHTTP(w, r)
			}))
			if test.cause == "" {
				s.Dial(t).Echo("hello")
				return
			}
			for range 2 { // the first must not use up the one place
				_, response := s.Ask(t, wstest.Request("/"))
				if body := bodyOf(t, response); response.StatusCode != http.StatusNotImplemented || !strings.Contains(body, test.cause) {
					t.Errorf("got %s: %s", response.Status, body)
				}
			}
		})
	}
}

func TestRefusalIsLeftToTheApplication(t *testing.T) {
	t.Parallel()
	ws, stopped := wstest.NewRouter(t), wstest.NewRouter(t)
	wstest.Shutdown(t, stopped)
	type upgrade = func(http.ResponseWriter, *http.Request) error
	plain := func(w http.ResponseWriter, r *http.Request) error { return ws.Upgrade(w, r) }
	chat := func(w http.ResponseWriter, r *http.Request) error { return ws.Upgrade(w, r, router.Protocol("chat")) }
	for name, test := range map[string]struct {
		request string
		upgrade upgrade
		want    string
	}{
		"not an upgrade":         {plainGet, plain, "426 map[Connection:[Upgrade] Upgrade:[websocket]]"},
		"not GET":                {altered("GET", "PUT"), plain, "405 map[Allow:[GET]]"},
		"foreign origin":         {wstest.Request("/", "Origin: https://example.com"), plain, "403 map[]"},
		"protocol not offered":   {wstest.Request("/"), chat, "400 map[]"},
		"protocol in other case": {wstest.Request("/", "Sec-WebSocket-Protocol: Chat"), chat, "400 map[]"},
		"cannot hijack": {wstest.Request("/"), func(w http.ResponseWriter, r *http.Request) error {
			return ws.Upgrade(sealedWriter{w}, r)
		}, "501 map[]"},
		"shut down": {wstest.Request("/"), func(w http.ResponseWriter, r *http.Request) error {
			return stopped.Upgrade(w, r)
		}, "503 map[Retry-After:[1]]"},
		"a session without a router": {altered("GET", "PUT"), func(w http.ResponseWriter, r *http.Request) error {
			return router.UpgradeFunc(w, r, echoSession)
		}, "405 map[Allow:[GET]]"},
	} {
		t.Run(name, func(t *testing.T) {
			s := wstest.Serve(t, wstest.WS, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if refusal, ok := errors.AsType[*router.HandshakeError](test.upgrade(w, r)); ok && len(w.Header()) == 0 {
					w.WriteHeader(http.StatusTeapot)
					_, _ = fmt.Fprint(w, refusal.Status, refusal.Header)
				}
			}))
			_, response := s.Ask(t, test.request)
			if body := bodyOf(t, response); response.StatusCode != http.StatusTeapot || body != test.want {
				t.Errorf("got %s with %q, want %q", response.Status, body, test.want)
			}
		})
	}
}

func TestHeadersSetBeforeTheUpgradeGoOutWithIt(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t)
		ws.Use(wstest.Echo)
		s := wstest.Serve(t, tr, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			http.SetCookie(w, &http.Cookie{Name: "a", Value: "1"})
			http.SetCookie(w, &http.Cookie{Name: "b", Value: "2"})
			w.Header().Set("X-Note", "text\r\nX-Injected: yes")
			w.Header().Set("Connection", "close")
			w.Header().Set("Content-Length", "5")
			ws.ServeHTTP(w, r)
		}))
		c, response := s.Ask(t, wstest.Request("/"))
		h := response.Header
		if got := fmt.Sprint(response.Cookies(), h["Connection"], h["X-Injected"], h["Content-Length"]); got != "[a=1 b=2] [Upgrade] [] []" {
			t.Errorf("the 101 has %v", h)
		}
		c.Echo("hello")
	})
}

func TestMiddlewareRunsOnceAndItsValuesReachTheSocket(t *testing.T) {
	t.Parallel()
	type key string
	for name, mount := range map[string]func(http.Handler) http.Handler{
		"net/http": func(h http.Handler) http.Handler {
			routes := http.NewServeMux()
			routes.Handle("GET /rooms/{room}/{rest...}", h)
			return routes
		},
		"compat/mux": func(h http.Handler) http.Handler {
			routes := mux.NewRouter()
			routes.PathPrefix("/rooms/{room:[a-z ]{1,9}}").Subrouter().Handle("/{rest:.*}", h)
			return routes
		},
	} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t)
			sockets := watchSockets(ws)
			ws.Use(wstest.Echo)
			route := mount(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if err := ws.Upgrade(w, r, router.Value("role", "admin"), router.ContextValues(key("user"))); err != nil {
					t.Error(err)
				}
			}))
			var entered atomic.Int64
			left := make(chan struct{}, 10)
			s := wstest.Serve(t, wstest.WS, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				entered.Add(1)
				defer func() { left <- struct{}{} }()
				if r.Header.Get("Authorization") == "" {
					w.WriteHeader(http.StatusUnauthorized)
					return
				}
				values := context.WithValue(context.WithValue(r.Context(), key("user"), "Ada"), key("other"), "not asked for")
				route.ServeHTTP(w, r.WithContext(values))
			}))
			const path = "/rooms/tea%20room/a/b?since=5"
			if _, response := s.Ask(t, wstest.Request(path)); response.StatusCode != http.StatusUnauthorized {
				t.Errorf("a stranger got %s", response.Status)
			}
			c := s.DialPath(t, path, "Authorization: yes", "X-Tag: 1", "X-Tag: 2")
			for range 2 {
				wstest.Receive(t, "the middleware to return", left)
			}
			c.Echo("after the request has ended")

			socket := wstest.Receive(t, "the open hook", sockets)
			got := fmt.Sprintln(entered.Load(), socket.PathValue("room"), socket.PathValue("rest"), socket.URL(), socket.Headers()["X-Tag"],
				socket.MustGet("role"), socket.Value(key("user")), socket.Value(key("other")), socket.Err(), socket.RemoteAddr())
			if want := fmt.Sprintln("2 tea room a/b //localhost"+path, "[1 2] admin Ada <nil> <nil>", c.Socket.LocalAddr()); got != want {
				t.Errorf("got  %swant %s", got, want)
			}
		})
	}
}
