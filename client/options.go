package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"time"
)

// Options are the settings and hooks of a [Client]. The zero value of each is its default.
type Options struct {
	// Header goes with every handshake.
	Header http.Header
	// Protocols are the subprotocols to offer. Default: velaros-json.
	Protocols []string
	// Transports are tried in this order on every attempt, each when the one before has
	// failed or hangs. Default: WebSocket, HTTP.
	Transports []Transport
	// HTTPClient makes the requests, with its TLS settings, proxy and cookies.
	HTTPClient *http.Client
	// Prepare may change the handshake before every attempt, for instance to put in
	// a fresh token. An error goes to OnError, and fails that attempt.
	Prepare func(ctx context.Context, handshake *Handshake) error

	// OnOpen runs on every new connection: log in here. Send through conn, because the
	// client's own messages wait until OnOpen has returned. ctx ends with the connection.
	// An error goes to OnError, and drops the connection. So does waiting for Timeout
	// on anything but a request on conn.
	OnOpen func(ctx context.Context, conn *Conn) error
	// OnMessage receives what the server sends or publishes, and its replies to Send,
	// unless a listener or a follow does.
	OnMessage func(data json.RawMessage)
	// OnPresence receives the whole list of a watched room, at first and after every change.
	// For a room too large to list, the list is empty and only count tells.
	OnPresence func(room string, list []Present, count int)
	// OnRequest answers a request of the server, on a goroutine of its own. ctx ends with
	// the connection. An error is answered as {"error": text}, and goes to OnError.
	OnRequest func(ctx context.Context, data json.RawMessage) (answer any, err error)
	// OnClose runs when a connection or an attempt has ended. retryIn is 0 at the end.
	OnClose func(closure Closure, retryIn time.Duration)
	// OnError receives the errors that have no caller to go to. Default: slog's logger.
	OnError func(err error)
	// ShouldReconnect decides whether to connect again. Default: unless the code is 1000.
	ShouldReconnect func(closure Closure) bool

	// Timeout bounds a handshake, Close, and a call whose context has no deadline. Default: 10 s.
	Timeout time.Duration
	// MinDelay is the first ceiling of the wait before a new attempt. It doubles with
	// each failure, up to MaxDelay. Defaults: 500 ms and 30 s.
	MinDelay, MaxDelay time.Duration
	// ProbeAfter is the silence after which the client asks for a sign of life.
	// If it is negative the client never asks. Default: 15 s.
	ProbeAfter time.Duration
	// ProbeTimeout is how long it then waits before it connects again.
	// Default: Timeout, and at most 10 s.
	ProbeTimeout time.Duration
	// MaxQueued is how many messages may wait to be written. One more waits for room
	// if the client is open, and is otherwise [ErrQueueFull]. Default: 1,000.
	MaxQueued int
	// MaxBuffered is how many received bytes may wait for hooks and for the loops of streams
	// before reading pauses. It is also the size of the largest message. Default: 32 MiB.
	MaxBuffered int
}

// Handshake is one attempt to connect. Its fields are copies, which [Options.Prepare] may change.
type Handshake struct {
	URL       *url.URL
	Header    http.Header
	Protocols []string
}

func (o Options) withDefaults() (Options, error) {
	for name, value := range map[string]int64{
		"Timeout": int64(o.Timeout), "MinDelay": int64(o.MinDelay), "MaxDelay": int64(o.MaxDelay),
		"ProbeTimeout": int64(o.ProbeTimeout), "MaxQueued": int64(o.MaxQueued), "MaxBuffered": int64(o.MaxBuffered),
	} {
		if value < 0 {
			return o, fmt.Errorf("client: %s must not be negative", name)
		}
	}
	o.Timeout = cmp.Or(o.Timeout, 10*time.Second)
	o.MinDelay = cmp.Or(o.MinDelay, 500*time.Millisecond)
	o.MaxDelay = cmp.Or(o.MaxDelay, 30*time.Second)
	o.ProbeAfter = cmp.Or(o.ProbeAfter, 15*time.Second)
	o.ProbeTimeout = cmp.Or(o.ProbeTimeout, min(o.Timeout, 10*time.Second))
	o.MaxQueued = cmp.Or(o.MaxQueued, 1000)
	o.MaxBuffered = cmp.Or(o.MaxBuffered, 32<<20)
	o.Protocols = slices.Clone(o.Protocols)
	if o.Protocols == nil {
		o.Protocols = []string{"velaros-json"}
	}
	if o.Transports = slices.Clone(o.Transports); len(o.Transports) == 0 {
		o.Transports = []Transport{WebSocket, HTTP}
	}
	for _, t := range o.Transports {
		if t != WebSocket && t != HTTP {
			return o, fmt.Errorf("client: there is no transport %q", t)
		}
	}
	o.Header = o.Header.Clone()
	if o.Header == nil {
		o.Header = http.Header{}
	}
	if o.OnError == nil {
		o.OnError = func(err error) { slog.Error("pollmux client", "error", err) }
	}
	if o.ShouldReconnect == nil {
		o.ShouldReconnect = func(closure Closure) bool { return closure.Code != normalClosure }
	}
	if o.OnRequest == nil {
		o.OnRequest = func(context.Context, json.RawMessage) (any, error) {
			return nil, errors.New("the client has no OnRequest hook")
		}
	}
	return o, nil
}

// backoff returns how long to wait after a failure, given the number of those before it.
func (o *Options) backoff(failures int) time.Duration {
	ceiling := o.MaxDelay
	if o.MinDelay <= ceiling>>failures {
		ceiling = o.MinDelay << failures
	}
	return ceiling - rand.N(ceiling/2+1)
}

func parseAddress(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, fmt.Errorf("client: the address is no URL: %w", withoutURL(err))
	}
	if u.Host == "" || !slices.Contains([]string{"ws", "wss", "http", "https"}, u.Scheme) {
		return nil, errors.New("client: the address must start with ws://, wss://, http:// or https://, and a host")
	}
	return u, nil
}

// withoutURL keeps a token in the address out of logs.
func withoutURL(err error) error {
	if inner, ok := errors.AsType[*url.Error](err); ok {
		return inner.Err
	}
	return err
}
