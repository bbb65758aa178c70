package client_test

import (
	stdjson "encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// session is what the test server remembers of one connection.
type session struct {
	mu       sync.Mutex // guards the fields below
	held     []func()
	recorded []any
	strays   int
}

// route adapts a handler of a decoded payload, which runs with its session locked.
func route[In any](handle func(c *router.Context, s *session, in In) error) func(*router.Context) {
	return func(c *router.Context) {
		var in In
		if c.Error = c.Unmarshal(&in); c.Error != nil {
			return
		}
		s := c.MustGetFromSocket("session").(*session)
		s.mu.Lock()
		defer s.mu.Unlock()
		c.Error = handle(c, s, in)
	}
}

// newRouter has the routes that the released client's tests need: remove and change none.
func newRouter(options ...router.Option) *router.Router {
	if overHTTP {
		// A client that vanishes between two polls is missed after the heartbeat's timeout.
		options = append([]router.Option{router.WithHTTPTransport(), router.WithHeartbeat(time.Minute, 10*time.Second)}, options...)
	}
	ws := router.New(append(options, router.WithLogger(slog.New(slog.DiscardHandler)))...)
	ws.UseOpen(func(c *router.Context) { c.SetOnSocket("session", new(session)) })
	ws.Use(json.Middleware())
	bindReplies(ws)
	bindServerMessages(ws)
	return ws
}

// startServer returns the URL of the server that the JavaScript tests talk to.
func startServer(t *testing.T) string {
	ws := newRouter(router.WithOrdered(), router.WithHistory(func(room string) bool { return strings.HasPrefix(room, "kept") }, 10, time.Hour))
	ws.Bind("/follow-any", route(followAndWatch))
	ws.Bind("/take-out", route(func(c *router.Context, _ *session, room string) error {
		c.Leave(room)
		return c.Reply(nil)
	}))
	routes := http.NewServeMux()
	routes.Handle("/pollmux.js", client.Handler())
	routes.Handle("/ws", ws)
	routes.HandleFunc("/unavailable", func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	routes.HandleFunc("/silent", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	return server.URL
}

func bindReplies(ws *router.Router) {
	ws.Bind("/echo", route(func(c *router.Context, _ *session, in stdjson.RawMessage) error {
		return c.Reply(in)
	}))
	ws.Bind("/refuse", func(c *router.Context) { c.Error = c.Reply(json.Error("not today")) })
	ws.Bind("/validate", func(c *router.Context) {
		c.Error = c.Reply(json.FieldError{Field: "email", Error: "required"})
	})
	ws.Bind("/record", route(func(c *router.Context, s *session, in any) error {
		s.recorded = append(s.recorded, in)
		return c.Reply(s.recorded)
	}))
	ws.Bind("/hold", route(func(c *router.Context, s *session, in stdjson.RawMessage) error {
		s.recorded = append(s.recorded, in)
		s.held = append(s.held, func() { _ = c.Reply(in) })
		return nil
	}))
	ws.Bind("/release", route(func(c *router.Context, s *session, _ any) error {
		for _, reply := range s.held {
			reply()
		}
		s.held = nil
		return c.Reply(nil)
	}))
	// An answer that nobody waits for has no path. Reply to it, as a catch-all route would.
	ws.Bind("/", route(func(c *router.Context, s *session, _ any) error {
		s.strays++
		return c.Reply(json.Error("unknown message"))
	}))
	ws.Bind("/strays", route(func(c *router.Context, s *session, _ any) error { return c.Reply(s.strays) }))
}

func bindServerMessages(ws *router.Router) {
	ws.Bind("/join", route(func(c *router.Context, _ *session, room string) error {
		if err := c.Join(room); err != nil {
			return err
		}
		return c.Reply(nil)
	}))
	type publication struct {
		Room  string
		Value int
	}
	ws.Bind("/publish", route(func(c *router.Context, _ *session, in publication) error {
		return c.Publish(in.Room, in.Value)
	}))
	ws.Bind("/ask", route(func(c *router.Context, _ *session, question any) error {
		var answer any
		if err := c.RequestInto(question, &answer); err != nil {
			return err
		}
		return c.Reply(json.M{"answer": answer})
	}))
	ws.Bind("/ask-and-leave", func(c *router.Context) {
		// The client's answer is certain to be late, since this request ends before it starts.
		_, _ = c.RequestWithTimeout("anyone?", 0)
		c.Error = c.Reply(nil)
	})
	ws.Bind("/count", router.Stream(func(_ *router.Context, n int, send func(int) error) error {
		for i := range n {
			if err := send(i + 1); err != nil {
				return err
			}
		}
		return nil
	}))
	ws.Bind("/raw", route(func(c *router.Context, _ *session, frame string) error {
		return c.Socket().SendBinary([]byte(frame))
	}))
	ws.Bind("/close", route(func(c *router.Context, _ *session, code router.Status) error {
		c.CloseWithStatus(code, "as asked")
		return nil
	}))
}
