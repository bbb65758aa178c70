package socketio

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// site serves the application that every client tries. The event "restart" replaces its routers.
type site struct {
	t       *testing.T
	current atomic.Pointer[socketio.Server]
}

// serveSite returns the URL of a new site.
func serveSite(t *testing.T) string {
	s := &site{t: t}
	s.start()
	mux := http.NewServeMux()
	mux.Handle("/socket.io/", s)
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write([]byte("<!doctype html><title>test</title>"))
	})
	mux.HandleFunc("/scenarios.js", func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, "scenarios.js") })
	mux.HandleFunc("/client.js", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFile(w, r, root+"/node_modules/socket.io-client/dist/socket.io.esm.min.js")
	})
	return "http://" + wstest.Serve(t, wstest.WS, mux).Addr
}

// ServeHTTP delays the upgrade of a client that asks for it, so that messages are under way.
func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if query := r.URL.Query(); query.Has("slow") && query.Has("sid") && query.Get("transport") == "websocket" {
		time.Sleep(300 * time.Millisecond)
	}
	s.current.Load().ServeHTTP(w, r)
}

type said struct {
	Room string `json:"room"`
	Text string `json:"text"`
}

type file struct {
	Name  string            `json:"name"`
	Body  []byte            `json:"body"`
	Parts map[string][]byte `json:"parts"`
}

func (s *site) start() {
	ws := wstest.NewRouter(s.t, router.WithHistory(func(room string) bool { return strings.HasPrefix(room, "kept") }, 4, time.Minute))
	ws.Use(json.Middleware())
	bindEvents(ws)
	bindRooms(ws)
	ws.Bind("/restart", func(*router.Context) {
		s.start()
		go func() { _ = ws.Shutdown(context.Background()) }() // the test's end checks it
	})

	admin := wstest.NewRouter(s.t)
	admin.Use(json.Middleware())
	admin.UseOpen(func(c *router.Context) {
		var auth struct{ Token string }
		switch c.Error = socketio.Auth(c, &auth); {
		case c.Error != nil:
		case auth.Token == "crash":
			c.Error = errors.New("a secret of the server")
		case auth.Token != "good":
			c.Error = router.Errorf("forbidden", "wrong token")
		default:
			c.Error = c.Send(router.Named("/welcome", c.SocketID()))
		}
	})
	admin.Bind("/whoami", router.Typed(func(c *router.Context, _ struct{}) (auth map[string]any, err error) {
		err = socketio.Auth(c, &auth)
		return auth, err
	}))
	bindEvents(admin)

	io := socketio.New(ws)
	io.Namespace("/admin", admin)
	s.current.Store(io)
}

func bindEvents(ws *router.Router) {
	ws.Bind("/greet/:greeting", router.Typed(func(c *router.Context, name string) (string, error) {
		return c.Params().Get("greeting") + ", " + name, nil
	}))
	ws.Bind("/divide", func(c *router.Context) {
		var a, b int
		if c.Error = socketio.Args(c, &a, &b); c.Error == nil {
			c.Error = c.Reply(socketio.Many(a/b, a%b))
		}
	})
	ws.Bind("/fail", func(c *router.Context) {
		c.Error = &router.Error{Code: "invalid", Message: "bad name", Fields: map[string]string{"name": "empty"}}
	})
	ws.Bind("/push", func(c *router.Context) {
		c.Error = errors.Join(c.Send(router.Named("/said", said{"a", "hi"})), c.Send("plain"), c.Send(router.Named("/pair", socketio.Many(1, "two"))))
	})
	ws.Bind("/ask", router.Typed(func(c *router.Context, question any) (answer any, err error) {
		err = c.RequestIntoWithTimeout(router.Named("/confirm", question), &answer, time.Minute)
		return answer, err
	}))
	ws.Bind("/count", router.Stream(func(_ *router.Context, to int, send func(int) error) (err error) {
		for n := 1; n <= to && err == nil; n++ {
			err = send(n)
		}
		return err
	}))
	ws.Bind("/file", router.Typed(func(_ *router.Context, in file) (file, error) {
		in.Name, in.Body = in.Name+"!", append(in.Body, 255)
		return in, nil
	}))
	ws.Bind("/echo", router.Typed(func(_ *router.Context, in any) (any, error) { return in, nil }))
	ws.Bind("/number", func(c *router.Context) {
		var n int
		if c.Error = c.Unmarshal(&n); n%20 == 0 {
			time.Sleep(5 * time.Millisecond) // long enough to be overtaken, if that were allowed
		}
		c.Error = errors.Join(c.Error, c.Send(router.Named("/number", n)))
	})
	ws.Bind("/bye", func(c *router.Context) { c.Close() })
	ws.Bind("/busy", func(c *router.Context) { c.CloseWithStatus(1013, "overloaded") })
}

func bindRooms(ws *router.Router) {
	ws.Bind("/join", router.Typed(func(c *router.Context, room string) (bool, error) { return true, c.Join(room) }))
	ws.Bind("/say", router.Typed(func(c *router.Context, in said) (bool, error) {
		return true, c.Publish(in.Room, router.Named("/said", in.Text))
	}))
	ws.Bind("/share", router.Typed(func(c *router.Context, in file) (bool, error) {
		return true, c.Publish(in.Name, router.Named("/shared", in.Body))
	}))
	ws.Bind("/follow", router.Follow[string](func(c *router.Context, in said, since string) error { return c.Follow(in.Room, since) }))
	ws.Bind("/enter", router.Typed(func(c *router.Context, in said) (bool, error) {
		return true, errors.Join(c.Join(in.Room), c.Track(in.Room, in.Text, nil), c.WatchPresence(in.Room))
	}))
}
