// Package socketio serves the clients of Socket.IO 3 and 4 from a router: protocol 5 over
// Engine.IO 4, by polling, by WebSocket, and by the upgrade from one to the other.
//
//	ws := router.New()
//	ws.Use(json.Middleware())
//	ws.Bind("/say", say)
//	http.Handle("/socket.io/", socketio.New(ws))
//
// A client that joins a namespace is a Socket of that namespace's router, with its hooks,
// middleware, limits and rooms. The event "say" has the path "/say", Reply is its ack, and
// router.Named("/said", v) is the event "said". docs/socketio.md has the rest.
package socketio

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/compat/socketio/internal/engine"
	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/router"
)

// Server is the http.Handler of Socket.IO's path, which for clients is "/socket.io/" by default.
// It has no shutdown of its own: it ends with the router given to [New].
type Server struct {
	engine         *engine.Server
	connectTimeout time.Duration
	maxPayload     int // as given to WithMaxPayload, or 0

	mu         sync.Mutex // orders changes of namespaces
	namespaces atomic.Pointer[map[string]*namespace]
}

// namespace does not change.
type namespace struct {
	name     string
	home     *server.Server
	encoding *dispatch.Encoding
	framing  protocol.Framing
}

// An Option configures [New].
type Option func(*options)

type options struct {
	pingInterval, pingTimeout, connectTimeout time.Duration
	maxPayload                                int
}

// WithPing sets how long after a pong the next ping is sent, and how long the client has to
// answer it. The defaults are 25 and 20 seconds. It panics if either is under a millisecond.
func WithPing(interval, timeout time.Duration) Option {
	if min(interval, timeout) < time.Millisecond {
		panic("socketio.WithPing: the interval and the timeout must be at least a millisecond")
	}
	return func(o *options) { o.pingInterval, o.pingTimeout = interval, timeout }
}

// WithConnectTimeout sets how long a client has to be accepted in its first namespace. The
// default is 45 seconds. It panics unless d is positive.
func WithConnectTimeout(d time.Duration) Option {
	if d <= 0 {
		panic("socketio.WithConnectTimeout: the timeout must be positive")
	}
	return func(o *options) { o.connectTimeout = d }
}

// WithMaxPayload bounds one POST or WebSocket message of a client. The default is 1,000,000
// bytes, or the router's WithMaxMessageSize if that is less. An event with its attachments may
// be as large as this option or that one says. It panics unless bytes is positive.
func WithMaxPayload(bytes int) Option {
	if bytes <= 0 {
		panic("socketio.WithMaxPayload: the size must be positive")
	}
	return func(o *options) { o.maxPayload = bytes }
}

// New returns a Server whose namespace "/" is served by ws, which needs json.Middleware or
// another codec. The origins, the broker and the write limits of ws apply to every session.
// Call it once for a router, on every node.
func New(ws *router.Router, with ...Option) *Server {
	o := options{pingInterval: 25 * time.Second, pingTimeout: 20 * time.Second, connectTimeout: 45 * time.Second}
	for _, option := range with {
		option(&o)
	}
	home := server.Of(ws)
	io := &Server{connectTimeout: o.connectTimeout, maxPayload: o.maxPayload}
	if o.maxPayload == 0 {
		o.maxPayload = min(1_000_000, home.Settings().MaxMessageSize)
	}
	io.namespaces.Store(&map[string]*namespace{})
	io.Namespace("/", ws)
	io.engine = engine.NewServer(home, engine.Config{
		PingInterval:   o.pingInterval,
		PingTimeout:    o.pingTimeout,
		UpgradeTimeout: 10 * time.Second,
		BodyTimeout:    30 * time.Second,
		MaxPayload:     o.maxPayload,
		Tick:           max(min(o.pingInterval, o.pingTimeout, o.connectTimeout)/16, time.Millisecond),
		Accept:         io.accept,
	})
	return io
}

// Namespace lets clients join a namespace, such as "/admin", which ws serves. It may be called
// at any time. It panics if the name is taken, or is none that a client could ask for.
func (io *Server) Namespace(name string, ws *router.Router) {
	if !strings.HasPrefix(name, "/") || strings.ContainsAny(name, ",?\x1e") {
		panic(fmt.Sprintf("socketio: the namespace %q must start with a slash, and have no comma or question mark", name))
	}
	io.mu.Lock()
	defer io.mu.Unlock()
	all := maps.Clone(*io.namespaces.Load())
	if all[name] != nil {
		panic(fmt.Sprintf("socketio: the namespace %q has a router already", name))
	}
	home := server.Of(ws)
	all[name] = &namespace{name: name, home: home, encoding: home.Impose(codec{home.Endpoint}), framing: framingOf(name)}
	io.namespaces.Store(&all)
}

// ServeHTTP serves a request of Engine.IO, whatever its path.
func (io *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { io.engine.ServeHTTP(w, r) }
