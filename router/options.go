package router

import (
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/pollmux/pollmux/internal/settings"
)

// Option configures a Router.
type Option func(*settings.Settings)

// positive panics when New applies an option with a bad value.
func positive[T int | time.Duration](option string, value T) T {
	if value <= 0 {
		panic(fmt.Sprintf("router.%s must be above zero, got %v", option, value))
	}
	return value
}

// span is positive for a time that is added to a clock. A century is as good as more,
// and leaves room for the sum.
func span(option string, d time.Duration) time.Duration {
	return min(positive(option, d), 100*365*24*time.Hour)
}

// WithWorkers gives the router a pool of its own with n event loops. Routers
// without it share one pool of GOMAXPROCS loops.
func WithWorkers(n int) Option {
	return func(s *settings.Settings) { s.Workers = positive("WithWorkers: n", n) }
}

// WithMaxBlocked bounds the handlers that are off the event loop at one time. At
// total, a handler that has four runs off the loop already is skipped with ErrBusy.
// Open hooks may take half of total and close hooks a quarter; further ones wait. At
// perConn, that connection's further messages wait. The defaults are 100,000 and 256.
//
// Up to 1 MiB of messages wait, or 4 MiB once the client has hung up, and then reading
// pauses. A client that is refused gets the code "busy", or Close 1013 where there is no
// codec or replies are off. A function given to UpgradeFunc does not count.
func WithMaxBlocked(total, perConn int) Option {
	return func(s *settings.Settings) {
		s.MaxBlocked = positive("WithMaxBlocked: total", total)
		s.MaxBlockedPerConn = positive("WithMaxBlocked: perConn", perConn)
	}
}

// WithOrdered starts a connection's message only when the one before has been
// handled, or has called [Context.Detach]. Answers to requests, cancels, pings and
// closes still get through.
//
// Without it, messages start in order, but later ones also start while a handler blocks:
//   - at once, if it calls Detach or Request, or is a [Stream];
//   - after about 5 ms, if it waits on the Context's Done;
//   - after 1 ms, if it sleeps and was seen to sleep for a millisecond in three runs since
//     its last quick one, and after 50 µs once there were 32 such runs;
//   - after about 100 ms, if it computes or takes long for any other reason;
//   - never, while it waits in Send, to any socket, or for the broker. A goroutine that it
//     starts and waits for counts as its own code, even in Send.
//
// The short waits need a moment at which nothing in the process is computing, and otherwise
// last up to the 100 ms. A handler that once called Done and went on at once, as one that
// derives a timeout does, is not taken to be waiting on it until one of its runs lasts 100
// ms. So a derived context, a slow reader and a pause of the garbage collector reorder
// nothing.
func WithOrdered() Option { return func(s *settings.Settings) { s.Ordered = true } }

// WithMaxMessageSize closes with 1009 a connection that sends a larger message,
// counted after inflating. The default is 1 MiB.
func WithMaxMessageSize(bytes int) Option {
	return func(s *settings.Settings) { s.MaxMessageSize = positive("WithMaxMessageSize: bytes", bytes) }
}

// WithMaxWriteQueue bounds the bytes that wait for one client to read. From half on,
// its messages start only as it reads. At the bound a sender waits, and a publisher closes it
// with 1008. Sends and publishes each have this much. The default is 4 MiB.
//
// A [Stream] waits at 128 KiB. One larger message is still sent, once the queue is empty.
func WithMaxWriteQueue(bytes int) Option {
	return func(s *settings.Settings) { s.MaxWriteQueue = positive("WithMaxWriteQueue: bytes", bytes) }
}

// WithMaxBuffered bounds the memory in clients' messages, from their first byte until
// they have been handled, and in write queues, over all connections. Past it, those that hold more than an even
// share are closed with 1013. The default is 1 GiB.
//
// It counts sends that wait for room too, but not messages under 4 KiB that a handler is
// working on. Memory follows the bytes that have arrived, not the length that a header
// claims. A connection whose share is in its write queue is dropped, since a Close frame
// would wait behind it.
func WithMaxBuffered(bytes int) Option {
	return func(s *settings.Settings) { s.MaxBuffered = positive("WithMaxBuffered: bytes", bytes) }
}

// WithWriteTimeout drops a connection whose write queue has not moved for d. The
// default is 10 s.
//
// The kernel holds megabytes for a socket, so the router asks it what the client has taken,
// and counts that as progress for every timeout. On Windows, OpenBSD and DragonFly only a
// completed write counts. So too behind a listener whose connections neither embed the
// net.Conn nor have a NetConn or SyscallConn method.
//
// Paused input of a client that has closed its socket is dropped if none of it is taken for
// d. While reading is paused, a client's departure is noticed at once on the event loop.
// Off the loop it takes a second on Linux and macOS, and elsewhere until a ping fails.
func WithWriteTimeout(d time.Duration) Option {
	return func(s *settings.Settings) { s.WriteTimeout = span("WithWriteTimeout: d", d) }
}

// WithMessageTimeout closes with 1008 a connection that starts a message and does
// not finish it within d. The default is one minute.
func WithMessageTimeout(d time.Duration) Option {
	return func(s *settings.Settings) { s.MessageTimeout = positive("WithMessageTimeout: d", d) }
}

// WithHeartbeat pings a client that has been silent for interval, and drops it if
// it stays silent for timeout. The defaults are 30 s each; two zeros turn it off.
//
// Any input counts as an answer, as does reading what came before the ping.
func WithHeartbeat(interval, timeout time.Duration) Option {
	return func(s *settings.Settings) {
		if interval != 0 || timeout != 0 {
			positive("WithHeartbeat: interval", interval)
			positive("WithHeartbeat: timeout", timeout)
		}
		s.PingInterval, s.PingTimeout = interval, timeout
	}
}

// WithMaxConns answers upgrades with 503 while n connections are open. By default
// there is no limit.
func WithMaxConns(n int) Option {
	return func(s *settings.Settings) { s.MaxConns = positive("WithMaxConns: n", n) }
}

// WithRateLimit pauses reading from a client that sends more than perSecond
// messages a second, beyond a burst. By default there is no limit.
//
// The clients' pings and cancels count, but not bytes or Ping frames. A client that uses
// pings gets a pong every second of a pause.
func WithRateLimit(perSecond float64, burst int) Option {
	return func(s *settings.Settings) {
		if !(perSecond >= 1e-6) || math.IsInf(perSecond, 0) {
			panic(fmt.Sprintf("router.WithRateLimit: perSecond must be finite and at least 0.000001, got %v", perSecond))
		}
		// A burst that takes a century to earn back is as good as a larger one, and fits a Duration.
		s.Rate, s.Burst = perSecond, int(min(float64(positive("WithRateLimit: burst", burst)), perSecond*3e9, math.MaxInt32))
	}
}

// WithLogger sets where panics and unhandled errors go, at most ten of a kind in
// ten seconds. The default is slog.Default.
func WithLogger(logger *slog.Logger) Option {
	return func(s *settings.Settings) {
		if logger == nil {
			panic("router.WithLogger: the logger is nil")
		}
		s.Logger = logger
	}
}

// WithErrorReplies says whether a bad envelope, a path with no route, or an Error
// that no handler answered gets the reply {"id":…,"code":…,"data":{"error":…}}. It is
// on by default. The client sees the Error's text, but never that of a panic. An
// [Error], and the error that ends a stream, are sent either way.
//
// No error reply follows a Reply, or anything that middleware sent after the error.
func WithErrorReplies(on bool) Option { return func(s *settings.Settings) { s.ErrorReplies = on } }

// WithPrivateErrors keeps the text of handlers' errors from clients, who get
// "internal error" for any that is not an [Error] or the router's own. The log
// still has the text.
func WithPrivateErrors() Option { return func(s *settings.Settings) { s.PrivateErrors = true } }

// WithShutdownGrace sets the age up to which Shutdown leaves a handler its context.
// The default is 10 s. It is cut to half of what Shutdown's context allows.
func WithShutdownGrace(d time.Duration) Option {
	return func(s *settings.Settings) { s.ShutdownGrace = span("WithShutdownGrace: d", d) }
}

// WithDrain makes Shutdown spread its closes over d, so that the clients do not all
// come back at once. Each is served as usual until its turn. d is cut to half of
// what Shutdown's context allows.
func WithDrain(d time.Duration) Option {
	return func(s *settings.Settings) { s.Drain = span("WithDrain: d", d) }
}

// SetMaxReadMessageSize is WithMaxMessageSize, for connections that open later.
// A negative n lifts the limit to 1 GiB, and 0 changes nothing.
func (r *Router) SetMaxReadMessageSize(n int64) {
	if n < 0 {
		n = 1 << 30
	}
	if n != 0 {
		r.change(WithMaxMessageSize(int(min(n, math.MaxInt))))
	}
}

// SetPingInterval sets the interval of WithHeartbeat, for connections that open
// later. Zero or less turns the heartbeat off.
func (r *Router) SetPingInterval(d time.Duration) {
	r.change(func(s *settings.Settings) {
		if s.PingInterval = max(d, 0); s.PingTimeout == 0 {
			s.PingTimeout = settings.Default().PingTimeout
		}
	})
}

// SetPingTimeout sets the timeout of WithHeartbeat, for connections that open
// later. Zero or less means the default.
func (r *Router) SetPingTimeout(d time.Duration) {
	if d <= 0 {
		d = settings.Default().PingTimeout
	}
	r.change(func(s *settings.Settings) { s.PingTimeout = d })
}

func (r *Router) change(option Option) { r.ready().Change(option) }
