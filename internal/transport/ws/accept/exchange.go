package accept

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// watchAfter is how long a handler that has looked at its context runs before
// net/http gets the connection, and cancels the context if the client leaves.
const watchAfter = 10 * time.Millisecond

// owner says who has an exchange's connection. It changes once.
type owner uint8

const (
	ownerListener owner = iota // nothing has been read from it or written to it
	ownerRelay
	ownerHijacker
	ownerRouter // which needs no net.Conn
)

// exchange is one upgrade request, and the ResponseWriter that its handler gets.
type exchange struct {
	listener *listener
	request  http.Request
	peeked   int    // bytes in the kernel that request and early stand for
	early    []byte // what came after the request
	deadline time.Time
	ctx      requestContext
	cancel   context.CancelFunc

	// Owned by the handler.
	header    http.Header
	committed bool // the status is fixed
	hijacked  bool

	mu     sync.Mutex // guards the rest
	socket socket     // fixed once owner has changed
	owner  owner
	relay  *relay
	watch  *time.Timer
}

// newExchange returns nil if s is for net/http.
func (l *listener) newExchange(s socket) *exchange {
	var room [bufferSize]byte
	var req http.Request
	peeked := s.peek(room[:])
	early, ok := parseUpgrade(peeked, &req)
	if !ok || mayExceedHeaderLimit(l.server, peeked) {
		return nil
	}
	x := &exchange{listener: l, socket: s, peeked: len(peeked), early: append([]byte(nil), early...)}
	if timeout := l.server.WriteTimeout; timeout > 0 {
		x.deadline = time.Now().Add(timeout)
	}
	x.ctx.exchange = x
	x.ctx.Context, x.cancel = context.WithCancel(l.base)
	req.RemoteAddr = netip.AddrPortFrom(s.remote.Addr().Unmap(), s.remote.Port()).String()
	x.request = *req.WithContext(&x.ctx)
	return x
}

func (x *exchange) serve() {
	remote, returned := x.request.RemoteAddr, false
	defer func() {
		if value := recover(); value != nil && value != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			x.listener.logf("http: panic serving %v: %v\n%s", remote, value, debug.Stack())
		}
		x.cancel()
		if r := x.startRelay(); r != nil {
			r.finish(x.header, returned)
		}
	}()
	x.listener.handler().ServeHTTP(x, &x.request)
	returned = true
}

// startRelay gives net/http the connection, unless it has it already. It returns
// nil if the handler hijacked it first.
func (x *exchange) startRelay() *relay {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.leaveListener(ownerRelay) {
		x.relay = newRelay(x)
	}
	return x.relay
}

// take gives the handler the connection, and reports false if somebody has it.
func (x *exchange) take(taker owner) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.leaveListener(taker) {
		return false
	}
	x.hijacked = true
	x.listener.forget(x)
	return true
}

// leaveListener needs mu.
func (x *exchange) leaveListener(to owner) bool {
	if x.owner != ownerListener {
		return false
	}
	if x.owner = to; x.watch != nil {
		x.watch.Stop()
	}
	if to != ownerRelay {
		x.socket.discard(x.peeked)
	}
	if to == ownerRouter {
		x.listener.trend.sawRouter()
	} else {
		x.listener.trend.sawOther()
		x.socket.netConn()
	}
	return true
}

func (x *exchange) copyKeepAlives() {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.relay != nil {
		x.relay.server.SetKeepAlivesEnabled(x.listener.sentinel.Load().isIdle())
	}
}

func (x *exchange) close() {
	if r := x.startRelay(); r != nil {
		_ = r.server.Close() // it has no listener left to fail
	}
}

// requestContext notices that a handler cares whether its client is still there.
type requestContext struct {
	context.Context
	exchange *exchange
	watched  atomic.Bool
}

func (c *requestContext) Done() <-chan struct{} {
	c.watch()
	return c.Context.Done()
}

func (c *requestContext) Err() error {
	c.watch()
	return c.Context.Err()
}

func (c *requestContext) Value(key any) any {
	if key == http.LocalAddrContextKey {
		return net.TCPAddrFromAddrPort(c.exchange.socket.local)
	}
	return c.Context.Value(key)
}

func (c *requestContext) watch() {
	if c.watched.Swap(true) {
		return
	}
	x := c.exchange
	x.mu.Lock()
	defer x.mu.Unlock()
	switch {
	case x.owner != ownerListener:
	case x.socket.hungUp():
		x.cancel()
	default:
		x.watch = time.AfterFunc(watchAfter, func() { x.startRelay() })
	}
}
