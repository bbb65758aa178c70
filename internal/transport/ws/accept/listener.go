// Package accept is a listener for an http.Server that serves WebSocket upgrades
// without net/http's goroutines and buffers.
//
// It looks at a new connection's first bytes and leaves them in the kernel. If they
// are a whole upgrade request, the server's handler is called with them. Any other
// connection is returned by Accept. The package writes no HTTP: when a handler
// does anything but hijack, net/http reads the same request and lends its
// ResponseWriter (relay.go).
package accept

import (
	"cmp"
	"context"
	"errors"
	"log"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/netpoll"
)

// The kernel keeps a silent client from us for a second, and its header timeout
// starts that much later. A server with a timeout shorter than this would notice.
const shortestDeferredTimeout = 5 * time.Second

// stage is what Accept does next.
type stage uint8

const (
	wrapped stage = iota // the server has not been seen to serve this very listener
	looking              // serve upgrades
	passing              // return every connection as it is
)

type accepted struct {
	conn net.Conn
	err  error
}

type listener struct {
	server   *http.Server
	port     *port
	trend    trend
	runners  runner.Pool
	acceptor func(*runner.Runner) // acceptOne, bound once
	sorting  sync.WaitGroup       // sockets that are neither an exchange nor in accepted yet
	accepted chan accepted        // what Accept returns

	accepting sync.Mutex // held by Accept; guards the next three
	stage     stage
	running   bool            // there is an acceptor
	base      context.Context // fixed before the first exchange

	asking   sync.Mutex               // held by askAboutKeepAlives
	sentinel atomic.Pointer[sentinel] // the latest, or nil; stored under mu

	mu      sync.Mutex
	active  map[*exchange]struct{} // neither hijacked nor closed
	drained chan struct{}          // made when accepting ends, closed when active is empty
}

// Listen listens on server.Addr. It wraps server.BaseContext, which is how Serve
// tells it the base context, and that no other listener stands in between.
func Listen(server *http.Server) (net.Listener, error) {
	port, err := listenTCP(cmp.Or(server.Addr, ":http"))
	if err != nil {
		return nil, err
	}
	l := &listener{server: server, port: port, accepted: make(chan accepted), active: map[*exchange]struct{}{}}
	l.acceptor = l.acceptOne
	baseContext := server.BaseContext
	server.BaseContext = func(served net.Listener) context.Context {
		base := context.Background()
		if _, ours := served.(*single); ours {
			return base
		}
		if baseContext != nil {
			base = baseContext(served)
		}
		if served == l && base != nil {
			l.begin(base)
		}
		return base
	}
	return l, nil
}

func (l *listener) begin(base context.Context) {
	l.accepting.Lock()
	defer l.accepting.Unlock()
	if l.stage != wrapped {
		return
	}
	l.stage = passing
	// Hooks must see every connection, and must not see the sentinel.
	if s := l.server; canPeek && s.ConnState == nil && s.ConnContext == nil && !s.DisableGeneralOptionsHandler &&
		(s.Protocols == nil || s.Protocols.HTTP1()) {
		l.stage, l.base = looking, context.WithValue(base, http.ServerContextKey, s)
		if timeout := cmp.Or(s.ReadHeaderTimeout, s.ReadTimeout); timeout <= 0 || timeout >= shortestDeferredTimeout {
			l.port.deferAccept()
		}
	}
}

func (l *listener) Addr() net.Addr { return l.port.Addr() }
func (l *listener) Close() error   { return l.port.Close() }

// Accept returns the next connection that is net/http's to serve.
func (l *listener) Accept() (net.Conn, error) {
	l.accepting.Lock()
	defer l.accepting.Unlock()
	if l.stage == wrapped { // by TLS, most likely
		return netpoll.Wrap(l.port).Accept()
	}
	conn, err := l.next()
	if l.stage == looking && errors.Is(err, net.ErrClosed) {
		l.stage = passing
		l.runners.Close()
		if drained := l.drain(); drained != nil {
			return newAnchor(drained, l.closeAll), nil
		}
	}
	return conn, err
}

func (l *listener) next() (net.Conn, error) {
	if l.stage != looking {
		return l.port.Accept()
	}
	if !l.running {
		l.runners.Go(l.acceptor)
	}
	next := <-l.accepted
	l.running = next.err == nil
	return next.conn, next.err
}

// acceptOne accepts a socket, leaves the next to another goroutine, and serves it.
// So spare cores read requests and run handlers side by side. Without one, a handler
// follows its accept at once, and a burst waits in the kernel. An error ends the
// succession, and reaches Accept after every connection before it.
func (l *listener) acceptOne(*runner.Runner) {
	s, err := l.acceptSocket()
	if err != nil {
		l.sorting.Wait()
		l.accepted <- accepted{err: err}
		return
	}
	l.sorting.Add(1)
	l.runners.Go(l.acceptor)
	x := l.newExchange(s)
	if x == nil {
		l.trend.sawOther()
		l.accepted <- accepted{conn: s.netConn()}
		l.sorting.Done()
		return
	}
	l.mu.Lock()
	l.active[x] = struct{}{}
	l.mu.Unlock()
	l.sorting.Done()
	x.serve()
}

func (l *listener) acceptSocket() (socket, error) {
	if l.trend.expectsRouter() {
		if s, ok := l.port.acceptBare(); ok {
			return s, nil
		}
	}
	conn, err := l.port.Accept()
	if err != nil {
		return socket{}, err
	}
	return socketOf(conn), nil
}

// forget is called when x's connection has been hijacked or closed.
func (l *listener) forget(x *exchange) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if delete(l.active, x); len(l.active) == 0 && l.drained != nil {
		close(l.drained)
		l.sentinel.Load().leave()
	}
}

// drain returns a channel that is closed when no exchange is left, or nil if none is.
func (l *listener) drain() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.active) == 0 {
		l.sentinel.Load().leave()
		return nil
	}
	l.drained = make(chan struct{})
	return l.drained
}

func (l *listener) exchanges() []*exchange {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.active))
}

// askAboutKeepAlives leaves an idle sentinel if the server has keep-alives on. A
// server tells nobody when they come back on, so it is asked each time until then.
// The caller holds no lock.
func (l *listener) askAboutKeepAlives() {
	l.asking.Lock()
	defer l.asking.Unlock()
	if l.sentinel.Load().isIdle() {
		return
	}
	s := newSentinel(l.endKeepAlives)
	l.mu.Lock()
	needed := len(l.active) > 0 // or else nobody may be left to make it leave
	if needed {
		l.sentinel.Store(s)
	}
	l.mu.Unlock()
	if needed {
		s.visit(l.server)
	}
}

// endKeepAlives follows the server's SetKeepAlivesEnabled(false) and Shutdown.
func (l *listener) endKeepAlives() {
	for _, x := range l.exchanges() {
		x.copyKeepAlives()
	}
}

// closeAll follows the server's Close.
func (l *listener) closeAll() {
	for _, x := range l.exchanges() {
		x.close()
	}
}

func (l *listener) handler() http.Handler {
	if l.server.Handler == nil {
		return http.DefaultServeMux
	}
	return l.server.Handler
}

func (l *listener) logf(format string, args ...any) {
	cmp.Or(l.server.ErrorLog, log.Default()).Printf(format, args...)
}
