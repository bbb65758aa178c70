// Package wstest starts real servers on loopback for tests, and talks to them in
// raw frames. It shares no protocol code with the library.
package wstest

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

// Transport is a way of listening.
type Transport struct {
	Name string
	// Network is tcp4, tcp6 or unix. Unix sockets have small, fixed kernel
	// buffers, so that a client that does not read is soon felt.
	Network  string
	TLS      uint16 // the version, or 0; HTTP/2 is enabled with it
	listen   func(network, address string) (net.Listener, error)
	inMemory bool
	opaque   bool // the router cannot reach the descriptor
}

// The transports that the library treats differently.
var (
	WS          = Transport{"ws", "tcp4", 0, net.Listen, false, false}
	TLS12       = Transport{"wss-1.2", "tcp4", tls.VersionTLS12, netpoll.Listen, false, false}
	TLS13       = Transport{"wss-1.3", "tcp4", tls.VersionTLS13, netpoll.Listen, false, false}
	Wrapped     = Transport{"ws-fallback", "tcp4", 0, listenWrapped, false, true}
	FallbackTLS = Transport{"wss-fallback", "tcp4", tls.VersionTLS13, net.Listen, false, true}

	// All has every transport, and Main one for each path through the poller.
	All  = []Transport{WS, TLS12, TLS13, Wrapped, FallbackTLS}
	Main = []Transport{WS, TLS13, Wrapped}
)

// Over returns the transport on another network.
func (tr Transport) Over(network string) Transport {
	tr.Network = network
	return tr
}

// Polled reports whether connections should be on the poller in this build.
func (tr Transport) Polled() bool { return netpoll.Native && !tr.opaque }

// Each runs test once for each transport, in parallel with other tests.
func Each(t *testing.T, transports []Transport, test func(*testing.T, Transport)) {
	t.Parallel()
	for _, tr := range transports {
		t.Run(tr.Name, func(t *testing.T) {
			t.Parallel()
			test(t, tr)
		})
	}
}

// wrappingListener hides its connections' type, as limiting listeners do.
type wrappingListener struct{ net.Listener }

func listenWrapped(network, address string) (net.Listener, error) {
	inner, err := net.Listen(network, address)
	return wrappingListener{inner}, err
}

func (l wrappingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return struct{ net.Conn }{conn}, nil
}

// Server is an address at which a test's own server listens.
type Server struct {
	Transport
	Addr string
	HTTP *http.Server // nil if the server is another process
}

// Serve serves handler until the test ends.
func Serve(t testing.TB, tr Transport, handler http.Handler) *Server {
	t.Helper()
	return Start(t, tr, &http.Server{Handler: handler})
}

// Start is Serve for a server with settings of its own.
func Start(t testing.TB, tr Transport, server *http.Server) *Server {
	t.Helper()
	if tr.Network == "unix" && runtime.GOOS == "windows" {
		t.Skip("the test relies on the small, fixed buffers of a Unix socket")
	}
	listener, err := tr.listenFor(server, freeAddress(t, tr.Network))
	if err != nil && tr.Network == "tcp6" {
		t.Skipf("no IPv6 loopback: %v", err)
	}
	if err != nil {
		t.Fatal(err)
	}
	if tr.inMemory {
		server.Handler = memoryRelay{server.Handler.(*router.Router)}
	}
	server.ErrorLog = log.New(t.Output(), "", 0)
	served := make(chan error)
	go func() {
		if tr.TLS == 0 {
			served <- server.Serve(listener)
			return
		}
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{certificate()}}
		served <- server.ServeTLS(listener, "", "")
	}()
	t.Cleanup(func() {
		_ = server.Close()
		if err := <-served; !errors.Is(err, http.ErrServerClosed) {
			t.Errorf("serving: %v", err)
		}
	})
	return &Server{Transport: tr, Addr: listener.Addr().String(), HTTP: server}
}

func freeAddress(t testing.TB, network string) string {
	switch network {
	case "tcp6":
		return "[::1]:0"
	case "unix":
		return SocketPath(t)
	default:
		return "127.0.0.1:0"
	}
}

// SocketPath returns a path for a Unix socket in a new directory. One under
// t.TempDir can be too long.
func SocketPath(t testing.TB) string {
	dir, err := os.MkdirTemp("", "ws")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}

// URL returns the WebSocket URL of a path on a TCP server.
func (s *Server) URL(path string) string {
	if s.TLS != 0 {
		return "wss://" + s.Addr + path
	}
	return "ws://" + s.Addr + path
}

// ClientTLS returns a configuration that trusts the server and uses its version.
func (s *Server) ClientTLS() *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(certificate().Leaf)
	return &tls.Config{RootCAs: roots, ServerName: "localhost", MinVersion: s.TLS, MaxVersion: s.TLS}
}

var certificate = sync.OnceValue(func() tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(24 * time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
})

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// NewRouter returns a router with two workers and a silent log, unless options
// say otherwise. When the test ends it must shut down with its gauges at zero.
func NewRouter(t testing.TB, options ...router.Option) *router.Router {
	defaults := []router.Option{router.WithWorkers(2), router.WithLogger(slog.New(slog.DiscardHandler))}
	ws := router.New(append(defaults, options...)...)
	t.Cleanup(func() { Shutdown(t, ws) })
	return ws
}

// Shutdown fails the test unless ws shuts down with its gauges at zero.
func Shutdown(t testing.TB, ws *router.Router) {
	t.Helper()
	limit, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	err := ws.Shutdown(limit)
	if s := ws.Stats(); err != nil || s.Connections != 0 || s.Fallback != 0 || s.BlockedHandlers != 0 || s.QueuedBytes != 0 {
		t.Errorf("Shutdown returned %v and left %+v", err, s)
	}
}

// Echo is a handler that sends a message back.
func Echo(c *router.Context) { _ = c.Send(c.Data()) }

// ServeEcho serves a new router that echoes.
func ServeEcho(t testing.TB, tr Transport, options ...router.Option) (*Server, *router.Router) {
	t.Helper()
	ws := NewRouter(t, options...)
	ws.Use(Echo)
	return Serve(t, tr, ws), ws
}
