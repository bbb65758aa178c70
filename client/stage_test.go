package client_test

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/router"
)

const patience = 30 * time.Second

// A scenario is written once, and played with each client. It gives a client commands,
// and expects lines of text that tell what the client's hooks and calls saw.
type scenario struct {
	name string
	play func(s *stage)
}

// command is one call on a client. test/driver.js and goDriver carry it out.
type command struct {
	Op      string `json:"op"`
	Name    string `json:"name,omitempty"` // of the call, and of the feed that its results go to
	Path    string `json:"path,omitempty"`
	Data    any    `json:"data,omitempty"`
	Since   string `json:"since,omitempty"`
	Timeout int    `json:"timeout,omitempty"` // in milliseconds
	Take    int    `json:"take,omitempty"`    // items after which to leave the loop
	Plain   bool   `json:"plain,omitempty"`   // a follow with no message hook
	Retry   bool   `json:"retry,omitempty"`
}

// settings are a client's options. Times are in milliseconds.
type settings struct {
	Address      string `json:"address"`
	Login        string `json:"login,omitempty"`  // a path that the open hook requests, with the data "hook"
	Stalls       int    `json:"stalls,omitempty"` // how many runs of the open hook never finish
	Refusals     int    `json:"-"`                // how many attempts fail first
	Timeout      int    `json:"timeout,omitempty"`
	MinDelay     int    `json:"minDelay,omitempty"`
	MaxDelay     int    `json:"maxDelay,omitempty"`
	ProbeAfter   int    `json:"probeAfter,omitempty"`
	ProbeTimeout int    `json:"probeTimeout,omitempty"`
	MaxQueued    int    `json:"maxQueued,omitempty"`
}

// A driver starts a client, and returns the function that gives it commands, in order.
type driver func(t *testing.T, options settings, emit func(feed, line string)) (do func(command))

// playWithBothClients plays all scenarios at once. They mostly wait, so -parallel need not limit them.
func playWithBothClients(t *testing.T, scenarios []scenario) {
	playAll := func(t *testing.T, drive driver) {
		var plays sync.WaitGroup
		places := make(chan struct{}, len(scenarios))
		if overHTTP { // a request costs Node many times what a frame does
			places = make(chan struct{}, 8)
		}
		for _, scenario := range scenarios {
			places <- struct{}{}
			plays.Go(func() {
				defer func() { <-places }()
				t.Run(scenario.name, func(t *testing.T) { scenario.play(&stage{T: t, drive: drive}) })
			})
		}
		plays.Wait()
	}
	var clients sync.WaitGroup
	clients.Go(func() { t.Run("Go", func(t *testing.T) { playAll(t, driveGo) }) })
	clients.Go(func() { t.Run("JavaScript", func(t *testing.T) { playAll(t, startNodeDriver(t)) }) })
	clients.Wait()
}

// stage is one run of a scenario.
type stage struct {
	*testing.T
	drive      driver
	server     string // host and port
	path       string // of the endpoint
	losesPongs bool   // the networks of its users do
}

// serve starts a server with the common routes, to which a scenario can add its own.
func (s *stage) serve(options ...router.Option) *router.Router {
	ws := newRouter(options...)
	s.serveHandler(ws, ws)
	return ws
}

func (s *stage) serveHandler(ws *router.Router, handler http.Handler) {
	server := httptest.NewServer(handler)
	s.Cleanup(func() {
		_ = server.Config.Shutdown(s.Context()) // lets held polls go
		server.Close()
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = ws.Shutdown(ctx)
	})
	s.server = server.Listener.Addr().String()
}

func (s *stage) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// await waits for something that the server does.
func (s *stage) await(what string, happened <-chan struct{}) {
	s.Helper()
	select {
	case <-happened:
	case <-time.After(patience):
		s.Fatalf("waited in vain until %s", what)
	}
}

// user is a client on a network of its own.
type user struct {
	*stage
	*network
	do func(command)
	// link has "open", and "close CODE" with " for good" at the end. The others are named for their hooks.
	link, messages, errors, presence *feed

	feeds sync.Map // of *feed, by name
	calls int
}

// connect returns once the client is open. An error that the scenario does not expect fails it.
func (s *stage) connect(options settings) *user {
	s.Helper()
	u := &user{stage: s, network: newNetwork(s.T, s.server)}
	u.network.losesPongs.Store(s.losesPongs)
	u.link, u.messages, u.errors, u.presence = u.feed("link"), u.feed("messages"), u.feed("errors"), u.feed("presence")
	options.Address = "ws://" + u.address + s.path
	u.do = s.drive(s.T, options, func(feed, line string) { u.feed(feed).lines <- line })
	s.Cleanup(func() {
		u.errors.expectNoMore()
		u.do(command{Op: "close"})
	})
	for range options.Refusals {
		u.link.expect("close 1006")
	}
	if options.Timeout > 0 {
		u.link.skipTo("open") // on a busy machine, a handshake may take longer
	} else {
		u.expectOpen()
	}
	return u
}

// expectOpen lets attempts over HTTP fail first: a pool may still hold dead connections, and
// Node's first fetch can outlast a short timeout.
func (u *user) expectOpen() {
	u.Helper()
	if overHTTP {
		u.link.skipTo("open")
	} else {
		u.link.expect("open")
	}
}

func (u *user) feed(name string) *feed {
	f, ok := u.feeds.Load(name)
	if !ok {
		f, _ = u.feeds.LoadOrStore(name, &feed{user: u, name: name, lines: make(chan string, 4096)})
	}
	return f.(*feed)
}

// call starts something whose results have a feed of their own.
func (u *user) call(c command) *feed {
	u.calls++
	c.Name = c.Op + " " + c.Path + " #" + strconv.Itoa(u.calls)
	u.do(c)
	return u.feed(c.Name)
}

func (u *user) send(path string, data any) { u.do(command{Op: "send", Path: path, Data: data}) }

func (u *user) request(path string, data any) *feed {
	return u.call(command{Op: "request", Path: path, Data: data})
}

func (u *user) stream(path string, data any) *feed {
	return u.call(command{Op: "stream", Path: path, Data: data})
}

func (u *user) on(path string) *feed { return u.call(command{Op: "on", Path: path}) }

// sync waits until the hooks have had all that the server sent so far, and expects no other message.
func (u *user) sync() {
	u.Helper()
	u.send("/echo", "sync")
	u.messages.expect(`"sync"`)
}

// away breaks the connection, and lets the client return after meanwhile.
func (u *user) away(meanwhile func()) {
	u.Helper()
	u.down()
	u.link.expect("close 1006")
	meanwhile()
	u.call(command{Op: "state"}).expect("connecting") // so the commands of meanwhile have been carried out
	u.up()
	u.link.skipTo("open")
}

// feed is what one hook or call saw.
type feed struct {
	user  *user
	name  string
	lines chan string
}

func (f *feed) next() string {
	f.user.Helper()
	select {
	case line := <-f.lines:
		return line
	case <-time.After(patience):
		f.user.Fatalf("%s: nothing came", f.name)
		return ""
	}
}

// expect takes the next lines. A wanted line that ends in "…" is a prefix.
func (f *feed) expect(lines ...string) {
	f.user.Helper()
	for _, want := range lines {
		got := f.next()
		if prefix, open := strings.CutSuffix(want, "…"); got != want && (!open || !strings.HasPrefix(got, prefix)) {
			f.user.Fatalf("%s: got %.200q, want %.200q", f.name, got, want)
		}
	}
}

func (f *feed) skipTo(want string) {
	f.user.Helper()
	for deadline := time.Now().Add(patience); f.next() != want; {
		if time.Now().After(deadline) {
			f.user.Fatalf("%s: %q did not come", f.name, want)
		}
	}
}

func (f *feed) expectNoMore() {
	f.user.Helper()
	if len(f.lines) > 0 {
		f.user.Errorf("%s: got %.200q, want nothing", f.name, <-f.lines)
	}
}

// stop aborts a request or a stream, removes a listener, or stops a follow. It returns when that is done.
func (f *feed) stop() {
	f.user.Helper()
	f.user.do(command{Op: "stop", Name: f.name})
	f.user.call(command{Op: "state"}).next()
}

// position returns that of a follow.
func (f *feed) position() string {
	f.user.Helper()
	return f.user.call(command{Op: "position", Path: f.name}).next()
}

func raw(text string) json.RawMessage { return json.RawMessage(text) }
