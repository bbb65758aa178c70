//go:build linux

// Package servers holds the Go servers that the benchmark compares, one to a
// file, each set up the way its documentation recommends for speed.
package servers

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"time"
)

// The servers' names. Two are programs of their own: ../uws and ../centrifuge.
const (
	Pollmux    = "pollmux"
	Floor      = "floor"
	Gorilla    = "gorilla"
	GWS        = "gws"
	NBIO       = "nbio"
	Coder      = "coder"
	UWS        = "uws"
	Centrifuge = "centrifuge"
	PlainHTTP  = "net/http"
	Batching   = "batching"
	GoSSE      = "go-sse"
)

// App is what a server does with a message.
type App string

// The applications that peers have too.
const (
	Echo      App = "echo"
	Routed    App = "routed"
	Broadcast App = "broadcast"
	Follow    App = "follow"
	// Events publishes what a WebSocket sends to streams of Server-Sent Events.
	Events App = "events"
	// Crowd is Join, and publishes to the room or disconnects it when told to.
	Crowd App = "crowd"
)

// The applications that measure a part of pollmux alone.
const (
	// Constant routes like Routed, with a handler that allocates nothing.
	Constant App = "constant"
	// Unboxed echoes without putting the message in an interface, which allocates.
	Unboxed App = "unboxed"
	// Join echoes, and joins a room on JoinMessage.
	Join App = "join"
	// Park waits in each handler until the connection closes.
	Park App = "park"
)

// The messages that the applications Join and Crowd act on.
const (
	JoinMessage       = "join"
	PublishPrefix     = "publish "
	DisconnectMessage = "disconnect"
)

// Spec is a server's configuration.
type Spec struct {
	Server        string
	App           App
	Routes        int
	Sleep         time.Duration // in each echo
	Work          Work
	StandardJSON  bool // a peer uses encoding/json, not pollmux's JSON library
	Deflate       bool
	NetListen     bool   // pollmux listens with net.Listen, not router.Listen
	KeepOneHeader bool   // pollmux forgets a handshake's other headers
	Cert, Key     string // PEM; with them the server speaks wss
}

// Server is a running server. It stops with its process.
type Server struct {
	Addr string
	// Stats returns the counters of a pollmux server, and zeros for any other.
	Stats func() Stats
}

// Stats is the part of pollmux's counters that the benchmark reads.
type Stats struct {
	Blocked   int
	Fallback  int
	PerWorker []int
}

const anyLoopbackPort = "127.0.0.1:0"

// Start starts the server that spec describes. A process calls it once.
func Start(spec Spec) (Server, error) {
	releaseNBIODefaults()
	server := Server{Stats: func() Stats { return Stats{} }}
	var err error
	switch spec.Server {
	case Pollmux:
		return startPollmux(spec)
	case Floor:
		server.Addr, err = startFloor(spec)
	case Gorilla:
		server.Addr, err = serveHTTP(spec, netListen, gorillaHandler(spec))
	case GWS:
		server.Addr, err = startGWS(spec)
	case NBIO:
		server.Addr, err = startNBIO(spec)
	case PlainHTTP:
		server.Addr, err = serveHTTP(spec, netListen, plainEvents(eachEvent))
	case Batching:
		server.Addr, err = serveHTTP(spec, netListen, plainEvents(eachBurst))
	case GoSSE:
		server.Addr, err = serveHTTP(spec, netListen, goSSEEvents())
	case Coder:
		server.Addr, err = serveHTTP(spec, netListen, coderHandler(spec))
	default:
		err = fmt.Errorf("unknown server %q", spec.Server)
	}
	return server, err
}

func netListen(server *http.Server) (net.Listener, error) { return net.Listen("tcp", server.Addr) }

func serveHTTP(spec Spec, listen func(*http.Server) (net.Listener, error), handler http.Handler) (string, error) {
	server := &http.Server{Addr: anyLoopbackPort, Handler: handler}
	serve := server.Serve
	if spec.Cert != "" {
		pair, err := tls.X509KeyPair([]byte(spec.Cert), []byte(spec.Key))
		if err != nil {
			return "", err
		}
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{pair}}
		serve = func(ln net.Listener) error { return server.ServeTLS(ln, "", "") }
	}
	ln, err := listen(server)
	if err != nil {
		return "", err
	}
	go func() { panic(serve(ln)) }()
	return ln.Addr().String(), nil
}
