package routertest

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/coder/websocket"
)

// An Option changes how Dial connects.
type Option func(*config)

type config struct {
	dial     websocket.DialOptions
	target   string
	timeout  time.Duration
	redirect func(*http.Request, []*http.Request) error // nil follows them
}

// Header adds a header to the handshake.
func Header(key, value string) Option {
	return func(c *config) { c.dial.HTTPHeader.Add(key, value) }
}

// Protocols offers subprotocols, most wanted first.
func Protocols(names ...string) Option {
	return func(c *config) { c.dial.Subprotocols = names }
}

// Target sets the path and query of the handshake. The default is "/".
func Target(target string) Option {
	return func(c *config) { c.target = target }
}

// Timeout sets how long each step may take. The default is 10 seconds.
func Timeout(d time.Duration) Option {
	return func(c *config) { c.timeout = d }
}

// Dial serves handler on a loopback port and connects to it. The handler is a
// router, or an HTTP handler that leads to one. The connection and the server
// are closed when the test ends.
func Dial(t testing.TB, handler http.Handler, options ...Option) *Client {
	t.Helper()
	cfg := newConfig(options)
	conn, _, err := cfg.connect(t, handler)
	if err != nil {
		t.Fatalf("routertest: %v", err)
	}
	conn.SetReadLimit(-1)

	c := &Client{t: t, conn: conn, timeout: cfg.timeout, inbox: make(chan Message, readAhead)}
	go c.read()
	t.Cleanup(func() {
		c.Drop()
		for range c.inbox { // until read has returned
		}
	})
	return c
}

// Refusal is the HTTP response to a handshake that was refused.
type Refusal struct {
	Header http.Header
	Body   string // at most its first 1,024 bytes
}

// ExpectRefusal tries what Dial does, and fails the test unless the answer is the
// given HTTP status. Like a browser, it follows no redirect.
func ExpectRefusal(t testing.TB, handler http.Handler, status int, options ...Option) Refusal {
	t.Helper()
	cfg := newConfig(options)
	cfg.redirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	conn, response, err := cfg.connect(t, handler)
	if err == nil {
		_ = conn.CloseNow() // the test fails anyway
		t.Fatalf("routertest: expected status %d, and the handshake was accepted", status)
	}
	if response == nil {
		t.Fatalf("routertest: expected status %d, and no response came: %v", status, err)
	}
	body, _ := io.ReadAll(response.Body) // a copy in memory
	if response.StatusCode != status {
		t.Fatalf("routertest: expected status %d, got %s: %s", status, response.Status, body)
	}
	return Refusal{Header: response.Header, Body: string(body)}
}

func newConfig(options []Option) *config {
	cfg := &config{target: "/", timeout: 10 * time.Second}
	cfg.dial.HTTPHeader = http.Header{}
	for _, option := range options {
		option(cfg)
	}
	return cfg
}

func (cfg *config) connect(t testing.TB, handler http.Handler) (*websocket.Conn, *http.Response, error) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	cfg.dial.HTTPClient = server.Client()
	cfg.dial.HTTPClient.CheckRedirect = cfg.redirect

	ctx, cancel := context.WithTimeout(context.Background(), cfg.timeout)
	defer cancel()
	return websocket.Dial(ctx, server.URL+cfg.target, &cfg.dial)
}
