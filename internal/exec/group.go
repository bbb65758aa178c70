package exec

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/netpoll"
)

// Reasons why Admit refuses a connection.
var (
	ErrShuttingDown = errors.New("the server is shutting down")
	ErrTooManyConns = errors.New("the server is at its connection limit")
)

// Limits are a Group's bounds. Only MaxConns, Rate and the heartbeat may be 0.
type Limits struct {
	MaxConns          int
	MaxBlocked        int
	MaxBlockedPerConn int
	MaxMessageSize    int
	MaxWriteQueue     int
	MaxBuffered       int
	Ordered           bool
	WriteTimeout      time.Duration
	MessageTimeout    time.Duration
	PingInterval      time.Duration
	PingTimeout       time.Duration
	Rate              float64 // messages per second
	Burst             int
}

// Group is the connections of one router. It is safe for concurrent use.
type Group struct {
	pool     *netpoll.Pool
	workers  []workerState
	settings atomic.Pointer[settings]

	grace   atomic.Pointer[schedule.Grace] // set when a shutdown stops every connection
	aborted atomic.Bool                    // set at its deadline

	_       [64]byte     // the fields above are read on every message
	blocked atomic.Int64 // handlers that lost the loop and have not returned

	_        [64]byte
	buffered atomic.Int64 // bytes of input and output

	_                [64]byte
	open             atomic.Int64  // admitted and not yet closed
	dropped          atomic.Uint64 // messages
	closes           [closeBuckets]atomic.Uint64
	opening, closing gate

	mu       sync.Mutex    // orders changes of live, and Admit with Shutdown
	shutDown bool          // guarded by mu
	plan     Plan          // fixed once shutDown is set
	live     atomic.Int64  // admitted, and with a descriptor, a hook or a handler left
	empty    chan struct{} // closed when shut down and live is 0
}

// settings are fixed for a connection when it opens.
type settings struct {
	Limits
	group        *Group
	config       netpoll.Config
	rules        schedule.Rules
	orderedRules schedule.Rules
	messageCost  time.Duration // of one message under the rate limit
}

// NewGroup returns a Group whose connections run on pool.
func NewGroup(pool *netpoll.Pool, limits Limits) *Group {
	g := &Group{pool: pool, workers: make([]workerState, pool.Workers()), empty: make(chan struct{})}
	g.opening.kind, g.opening.share = schedule.OpenHook, 2
	g.closing.kind, g.closing.share = schedule.CloseHook, 4
	g.SetLimits(limits)
	return g
}

// SetLimits changes the limits for connections that open later.
func (g *Group) SetLimits(limits Limits) {
	tick := time.Second
	for _, timeout := range []time.Duration{limits.WriteTimeout, limits.MessageTimeout, limits.PingInterval, limits.PingTimeout} {
		if timeout > 0 {
			tick = min(tick, max(timeout/4, 5*time.Millisecond))
		}
	}
	s := &settings{Limits: limits, group: g}
	s.config = netpoll.Config{
		MaxQueue:     limits.MaxWriteQueue,
		WriteTimeout: limits.WriteTimeout,
		Linger:       min(limits.WriteTimeout, 2*time.Second),
		Tick:         tick,
	}
	s.rules = schedule.Rules{Ordered: limits.Ordered, MaxRunning: limits.MaxBlockedPerConn, Timeout: limits.WriteTimeout}
	s.orderedRules = s.rules
	s.orderedRules.Ordered = true
	if limits.Rate > 0 {
		s.messageCost = time.Duration(float64(time.Second) / limits.Rate)
	}
	g.settings.Store(s)
}

// Admit reserves a place, which the caller must pass on to Open or give up with Cancel.
func (g *Group) Admit() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.shutDown {
		return ErrShuttingDown
	}
	if limit := g.settings.Load().MaxConns; limit > 0 && g.open.Load() >= int64(limit) {
		return ErrTooManyConns
	}
	g.open.Add(1)
	g.live.Add(1)
	return nil
}

// Cancel gives up a place that Admit reserved.
func (g *Group) Cancel() {
	g.open.Add(-1)
	g.leave()
}

// Attach gives a handler a place on one of pool's workers.
type Attach func(pool *netpoll.Pool, handler netpoll.Handler, config *netpoll.Config) (*netpoll.Conn, error)

// Open starts c, a zero Conn, in an admitted place, which an error gives up. greeting,
// if not nil, is written to its socket first, with whatever the open hooks send.
func (g *Group) Open(c *Conn, app App, t Transport, greeting []byte, attach Attach) (*netpoll.Conn, error) {
	c.settings, c.app, c.transport = g.settings.Load(), app, t
	if greeting != nil {
		c.transient = &transient{greeting: greeting}
	}
	conn, err := attach(g.pool, c, &c.config)
	if err != nil {
		g.Cancel()
	}
	return conn, err
}

// AwaitOpen returns when the connection in a place that Open has returned has had its
// first turn. From then on it can be used as a handler would.
func (g *Group) AwaitOpen(place *netpoll.Conn) {
	opened := make(chan struct{})
	place.Post(func() { close(opened) })
	select {
	case <-opened:
	case <-g.empty: // a shutdown has ended it, and perhaps its worker
	}
}

func (g *Group) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	left := g.live.Add(-1)
	if left == 0 && g.shutDown {
		close(g.empty)
	}
}

// full reports whether as many handlers are off the loop as may be.
func (g *Group) full() bool { return g.blocked.Load() >= int64(g.settings.Load().MaxBlocked) }
