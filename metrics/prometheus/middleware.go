package prometheus

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pollmux/pollmux/router"
)

const (
	codeOK     = "ok"
	codeClosed = "closed"
	codeOther  = "other"

	// These bound the series of a program that builds its codes from data.
	maxOwnCodes   = 64
	maxCodeLength = 64
)

// fixedCodes do not count towards maxOwnCodes.
var fixedCodes = []string{codeOK, codeClosed, codeOther, "bad_envelope", "bad_data", "no_route", "busy", "timeout", "internal"}

// failureCodes are the server's own faults. Their series start at zero, since
// rate() does not see what a series was born with.
var failureCodes = []string{"internal", "timeout", "busy"}

var defaultBuckets = []float64{.0001, .0005, .001, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10}

// started lets a message be timed by the monotonic clock alone. time.Now reads two.
var started = time.Now()

// Middleware times messages. Give it to a router's Use, and register it: it is a
// [router.Handler] and a [prometheus.Collector].
//
// It exports the histogram pollmux_message_duration_seconds. The label "pattern" is
// [router.Context.Pattern]. The label "code" is "ok", "closed" if the connection
// ended before the handler could finish, or else [router.Context.ErrorCode].
// Of the program's own codes the first 64 get a series. Later ones, and any that is
// empty or over 64 bytes, count as "other".
//
// A pattern's first message gives it a series for each of "internal", "timeout" and
// "busy". The counter pollmux_message_failures_total has those codes from the start.
type Middleware struct {
	durations *prometheus.HistogramVec
	failures  *prometheus.CounterVec
	series    atomic.Pointer[map[labels]prometheus.Observer] // replaced, never changed

	mu    sync.Mutex // guards codes, and the replacing of series
	codes map[string]bool
}

type labels struct{ pattern, code string }

// MiddlewareOption configures a [Middleware].
type MiddlewareOption func(*middlewareConfig)

type middlewareConfig struct{ buckets []float64 }

// WithBuckets sets the upper bounds of the histogram's buckets. The default has 13,
// from 100 µs to 10 s. It panics unless there are some, in rising order.
func WithBuckets(seconds ...float64) MiddlewareOption {
	rising := len(seconds) > 0
	for i := 1; i < len(seconds); i++ {
		rising = rising && seconds[i-1] < seconds[i]
	}
	if !rising {
		panic(fmt.Sprintf("pollmux: WithBuckets needs bounds in rising order, got %v", seconds))
	}
	buckets := slices.Clone(seconds)
	return func(c *middlewareConfig) { c.buckets = buckets }
}

// NewMiddleware returns a Middleware. Use it first, ahead of the codec, so that it
// also sees the messages that the codec or other middleware refuses.
func NewMiddleware(options ...MiddlewareOption) *Middleware {
	config := middlewareConfig{buckets: defaultBuckets}
	for _, option := range options {
		option(&config)
	}
	m := &Middleware{codes: map[string]bool{}, durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "pollmux_message_duration_seconds",
		Help:    "Time that handlers took over a message, by route pattern and error code.",
		Buckets: config.buckets,
	}, []string{"pattern", "code"})}
	m.failures = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "pollmux_message_failures_total",
		Help: "Messages that failed by the server's own fault, by error code.",
	}, []string{"code"})
	for _, code := range failureCodes {
		m.failures.WithLabelValues(code)
	}
	for _, code := range fixedCodes {
		m.codes[code] = true
	}
	m.series.Store(&map[labels]prometheus.Observer{})
	return m
}

// Handle times the rest of the chain. It allocates only for a new series.
func (m *Middleware) Handle(c *router.Context) {
	begin := time.Since(started)
	defer m.observe(c, begin) // also after runtime.Goexit
	c.Next()
}

// Describe implements [prometheus.Collector].
func (m *Middleware) Describe(out chan<- *prometheus.Desc) {
	m.durations.Describe(out)
	m.failures.Describe(out)
}

// Collect implements [prometheus.Collector].
func (m *Middleware) Collect(out chan<- prometheus.Metric) {
	m.durations.Collect(out)
	m.failures.Collect(out)
}

func (m *Middleware) observe(c *router.Context, begin time.Duration) {
	took := time.Since(started) - begin
	key := labels{c.Pattern(), outcome(c)}
	series, known := (*m.series.Load())[key]
	if !known {
		series = m.add(key)
	}
	if key.code != codeOK && slices.Contains(failureCodes, key.code) {
		m.failures.WithLabelValues(key.code).Inc()
	}
	series.Observe(took.Seconds())
}

func outcome(c *router.Context) string {
	switch code := c.ErrorCode(); {
	case code == "" && c.Error == nil:
		return codeOK
	case code == "internal" && c.Socket().Err() != nil && (errors.Is(c.Error, router.ErrClosed) || errors.Is(c.Error, context.Canceled)):
		return codeClosed
	default:
		return code
	}
}

func (m *Middleware) add(key labels) prometheus.Observer {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.codes[key.code] {
		if key.code == "" || len(key.code) > maxCodeLength || len(m.codes) == len(fixedCodes)+maxOwnCodes {
			key.code = codeOther
		}
		m.codes[key.code] = true
	}
	all := *m.series.Load()
	series, known := all[key]
	if !known {
		pattern := strings.ToValidUTF8(key.pattern, "\uFFFD")
		for _, code := range failureCodes {
			m.durations.WithLabelValues(pattern, code)
		}
		series = m.durations.WithLabelValues(pattern, strings.ToValidUTF8(key.code, "\uFFFD"))
		all = maps.Clone(all)
		all[key] = series
		m.series.Store(&all)
	}
	return series
}
