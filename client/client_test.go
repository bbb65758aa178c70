package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/router"
)

// These tests are of what only the Go client has. See TestScenarios for the rest.

func newClient(t *testing.T, address string, options client.Options) *client.Client {
	t.Helper()
	if options.Timeout == 0 {
		options.Timeout = patience
	}
	if options.MinDelay == 0 {
		options.MinDelay, options.MaxDelay = 2*time.Millisecond, 20*time.Millisecond
	}
	if options.Transports == nil {
		options.Transports = suiteTransports()
	}
	c, err := client.New(address, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func serve(t *testing.T, options ...router.Option) (ws *router.Router, address string) {
	s := &stage{T: t}
	ws = s.serve(options...)
	return ws, "ws://" + s.server
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func wantError(t *testing.T, err, target error, text string) {
	t.Helper()
	if err == nil || target != nil && !errors.Is(err, target) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %v with %q", err, target, text)
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"localhost:8080/ws", "/ws", "ftp://127.0.0.1", "ws://"} {
		_, err := client.New(address, client.Options{})
		wantError(t, err, nil, "must start with ws://")
	}
	_, err := client.New("ws://127.0.0.1", client.Options{MaxQueued: -1})
	wantError(t, err, nil, "MaxQueued must not be negative")

	_, address := serve(t)
	c := newClient(t, address, client.Options{})
	wantError(t, c.Send(t.Context(), "", 1), nil, "the path is empty")
	wantError(t, c.Send(t.Context(), "/echo", make(chan int)), nil, "/echo: json: unsupported type")
	wantError(t, c.Request(t.Context(), "/echo", "text", new(int)), nil, "/echo: the reply: json: cannot unmarshal")
	_, err = client.Follow(c, "/join", "lobby", client.FollowOptions[int]{})
	wantError(t, err, nil, "must be an object")
}

func TestPrepareRenewsATokenThatWasRefused(t *testing.T) {
	t.Parallel()
	ws := newRouter()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("token") != "fresh" || r.Header.Get("X-Service") != "billing" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		ws.ServeHTTP(w, r)
	}))
	defer server.Close()
	var renewed atomic.Bool
	c := newClient(t, server.URL, client.Options{
		HTTPClient: server.Client(),
		Header:     http.Header{"X-Service": {"billing"}},
		Prepare: func(_ context.Context, h *client.Handshake) error {
			if renewed.Load() {
				h.URL.RawQuery = "token=fresh"
			}
			return nil
		},
	})
	if closure, _ := errors.AsType[client.Closure](c.Connect(t.Context())); closure.HTTPStatus != http.StatusUnauthorized {
		t.Fatalf("Connect gave %+v", closure)
	}
	renewed.Store(true)
	if err := c.Request(t.Context(), "/echo", 1, nil); err != nil {
		t.Error(err)
	}
}

func TestFailedAttemptsBackOffAndKeepTheAddressOutOfErrors(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, "")
	n.down()
	delays := make(chan time.Duration, 1000)
	c := newClient(t, "ws://"+n.address+"?token=secret", client.Options{
		MinDelay: 8 * time.Millisecond, MaxDelay: 50 * time.Millisecond,
		OnClose: func(_ client.Closure, retryIn time.Duration) { delays <- retryIn },
	})
	if err := c.Connect(t.Context()); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("Connect gave %v", err)
	}
	for _, ceiling := range []int{8, 16, 32, 50, 50} {
		if delay := receive(t, delays); delay < milliseconds(ceiling)/2 || delay > milliseconds(ceiling) {
			t.Errorf("waited %v under a ceiling of %d ms", delay, ceiling)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	wantError(t, c.Request(ctx, "/echo", 1, nil), context.DeadlineExceeded, "not sent (no connection: code 1006 could not connect")
}

func TestASilentHandshakeTimesOut(t *testing.T) {
	t.Parallel()
	c := newClient(t, startServer(t)+"/silent", client.Options{Timeout: 30 * time.Millisecond})
	wantError(t, c.Connect(t.Context()), context.DeadlineExceeded, "the handshake timed out")
}

func TestOnOpen(t *testing.T) {
	t.Parallel()
	_, address := serve(t, router.WithOrdered())
	t.Run("that fails drops the connection and keeps the queue", func(t *testing.T) {
		paths, failures := make(chan string, 2), make(chan error, 1)
		paths <- "/refuse"
		paths <- "/record"
		c := newClient(t, address, client.Options{
			OnOpen:  func(ctx context.Context, conn *client.Conn) error { return conn.Request(ctx, <-paths, "hook", nil) },
			OnError: func(err error) { failures <- err },
		})
		var recorded []string
		if err := c.Request(t.Context(), "/record", "queued", &recorded); err != nil || strings.Join(recorded, " ") != "hook queued" {
			t.Errorf("got %q, %v", recorded, err)
		}
		wantError(t, receive(t, failures), nil, "not today")
	})
	t.Run("that the server turns away keeps the server's code", func(t *testing.T) {
		var kept *client.Conn
		returned := make(chan struct{})
		c := newClient(t, address, client.Options{
			OnOpen: func(ctx context.Context, conn *client.Conn) error {
				defer close(returned)
				kept = conn
				return conn.Request(ctx, "/close", 4401, nil)
			},
			ShouldReconnect: func(closure client.Closure) bool { return closure.Code != 4401 },
		})
		wantError(t, c.Request(t.Context(), "/echo", 1, nil), client.ErrClosed, "code 4401 as asked")
		receive(t, returned)
		wantError(t, kept.Send(t.Context(), "/echo", 1), client.ErrLost, "4401")
		receive(t, c.Done())
	})
	t.Run("that waits for the client is told of its mistake", func(t *testing.T) {
		var c *client.Client
		mistakes := make(chan error, 1)
		c = newClient(t, address, client.Options{OnOpen: func(ctx context.Context, _ *client.Conn) error {
			ctx, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
			defer cancel()
			mistakes <- c.Request(ctx, "/echo", 1, nil)
			return nil
		}})
		_ = c.Connect(t.Context())
		wantError(t, receive(t, mistakes), context.DeadlineExceeded, "use the Conn that it is given")
	})
}

func TestHooksMayRequestAndClose(t *testing.T) {
	t.Parallel()
	_, address := serve(t)
	var c *client.Client
	var err error
	c = newClient(t, address, client.Options{OnMessage: func(json.RawMessage) {
		err = errors.Join(c.Request(t.Context(), "/echo", 2, nil), c.Close())
	}})
	_ = c.Send(t.Context(), "/echo", 1)
	if receive(t, c.Done()); err != nil {
		t.Error(err)
	}
}

func TestAFullQueueSlowsTheSendersOfAnOpenClient(t *testing.T) {
	t.Parallel()
	_, address := serve(t)
	c := newClient(t, address, client.Options{MaxQueued: 1})
	if err := c.Connect(t.Context()); err != nil {
		t.Fatal(err)
	}
	var all sync.WaitGroup
	for sender := range 20 {
		all.Go(func() {
			for n := sender * 50; n < (sender+1)*50; n++ {
				var got int
				if err := c.Request(t.Context(), "/echo", n, &got); err != nil || got != n {
					t.Errorf("sent %d, got %d, %v", n, got, err)
				}
			}
		})
	}
	all.Wait()
}

func TestASlowHookPausesReadingAndLosesNothing(t *testing.T) {
	t.Parallel()
	const pushes = 300
	ws, address := serve(t)
	ws.Bind("/flood", func(c *router.Context) {
		for n := 0; n < pushes && c.Error == nil; n++ {
			c.Error = c.Send(n)
		}
	})
	got := make(chan json.RawMessage)
	c := newClient(t, address, client.Options{
		MaxBuffered: 4 << 10, ProbeAfter: 50 * time.Millisecond, ProbeTimeout: milliseconds(quickProbes.ProbeTimeout),
		OnMessage: func(data json.RawMessage) { got <- data },
	})
	_ = c.Send(t.Context(), "/flood", nil)
	receive(t, got)
	ctx, cancel := context.WithTimeout(t.Context(), outlastProbes)
	defer cancel()
	wantError(t, c.Request(ctx, "/echo", 1, nil), context.DeadlineExceeded, "reading has paused")
	for want := 1; want < pushes; want++ {
		var n int
		if err := json.Unmarshal(receive(t, got), &n); err != nil || n != want {
			t.Fatalf("got %d, want %d", n, want)
		}
	}
}

func TestAStreamLargerThanMaxBuffered(t *testing.T) {
	t.Parallel()
	const items = 5000
	_, address := serve(t)
	c := newClient(t, address, client.Options{MaxBuffered: 4 << 10})
	// A loop that leaves early must give its room back, or the next gets nothing.
	for _, take := range []int{1, 100, items} {
		last := 0
		for item, err := range client.Stream[int](t.Context(), c, "/count", items) {
			if last++; err != nil || item != last {
				t.Fatalf("got %d, %v, want %d", item, err, last)
			}
			if last == take {
				break
			}
		}
		if last != take {
			t.Errorf("the stream ended after %d items of %d", last, take)
		}
	}
}

func TestAStreamTimesOutOnlyInTheQueue(t *testing.T) {
	t.Parallel()
	const timeout = 500 * time.Millisecond
	ws, address := serve(t)
	ws.Bind("/job", router.Stream(func(_ *router.Context, _ struct{}, send func(int) error) error {
		time.Sleep(2 * timeout)
		return send(1)
	}))
	n := newNetwork(t, strings.TrimPrefix(address, "ws://"))
	c := newClient(t, "ws://"+n.address, client.Options{Timeout: timeout})
	first := func() error {
		for _, err := range client.Stream[int](t.Context(), c, "/job", nil) {
			return err
		}
		return errors.New("no item")
	}
	n.down()
	wantError(t, first(), context.DeadlineExceeded, "not sent (no connection")
	n.up()
	for c.Connect(t.Context()) != nil {
		t.Log("an attempt from before the network was up has failed")
	}
	if err := first(); err != nil {
		t.Error(err)
	}
}

func TestALargeMessageOnASlowLinkIsNoDeadLink(t *testing.T) {
	t.Parallel()
	_, address := serve(t)
	n := newNetwork(t, strings.TrimPrefix(address, "ws://"))
	n.pace.Store(int64(10 * time.Millisecond)) // at least 2 s each way
	c := newClient(t, "ws://"+n.address, client.Options{
		ProbeAfter: 50 * time.Millisecond, ProbeTimeout: milliseconds(quickProbes.ProbeTimeout),
	})
	large, got := strings.Repeat("x", 800<<10), ""
	if err := c.Request(t.Context(), "/echo", large, &got); err != nil || got != large {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
}

func TestAMessageOverMaxBufferedIsNamed(t *testing.T) {
	t.Parallel()
	_, address := serve(t)
	c := newClient(t, address, client.Options{MaxBuffered: 1000, OnError: func(error) {}})
	wantError(t, c.Request(t.Context(), "/echo", strings.Repeat("x", 1000), nil), client.ErrLost, "larger than MaxBuffered")
}

// It is not parallel, because it looks at all goroutines.
func TestCloseLeavesNoGoroutine(t *testing.T) {
	_, address := serve(t)
	unused, used := newClient(t, address, client.Options{}), newClient(t, address, client.Options{})
	if err := used.Request(t.Context(), "/echo", 1, nil); err != nil {
		t.Error(err)
	}
	for _, c := range []*client.Client{unused, used} {
		if err := errors.Join(c.Close(), c.Close()); err != nil {
			t.Error(err)
		}
		receive(t, c.Done())
		wantError(t, c.Connect(t.Context()), client.ErrClosed, "")
	}
	stacks := make([]byte, 1<<20)
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		all := string(stacks[:runtime.Stack(stacks, true)])
		if !strings.Contains(all, "pollmux/client.") && !strings.Contains(all, "coder/websocket.") {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("goroutines are left:\n%s", all)
		}
	}
}

func TestAStringArrivesAsAString(t *testing.T) {
	t.Parallel()
	ws, address := serve(t)
	ws.Bind("/greet", router.Typed(func(c *router.Context, _ struct{}) (string, error) {
		return "hello", c.Send(router.Named("/word", "pushed"))
	}))
	ws.Bind("/words", router.Stream(func(_ *router.Context, _ struct{}, send func(string) error) error { return send("item") }))
	type word string
	c, pushed := newClient(t, address, client.Options{}), make(chan word, 3)
	client.On(c, "/word", func(w word, _ client.Origin) { pushed <- w })

	var (
		text    string
		pointer *string
		object  struct{ Message string }
	)
	for _, into := range []any{&text, &pointer, &object} {
		if err := c.Request(t.Context(), "/greet", nil, into); err != nil {
			t.Fatal(err)
		}
	}
	if text != "hello" || *pointer != "hello" || object.Message != "hello" || receive(t, pushed) != "pushed" {
		t.Errorf("got %q, %q and %+v", text, *pointer, object)
	}
	var items []string
	for item, err := range client.Stream[string](t.Context(), c, "/words", nil) {
		items = append(items, fmt.Sprint(item, " ", err))
	}
	if len(items) != 1 || items[0] != "item <nil>" {
		t.Errorf("the stream gave %q", items)
	}
	wantError(t, c.Request(t.Context(), "/echo", map[string]any{"message": "a", "more": 1}, &text), nil, "cannot unmarshal object")
}

func TestAPrepareHookThatHangsIsGivenUp(t *testing.T) {
	t.Parallel()
	_, address := serve(t)
	reported := make(chan error, 1000)
	c := newClient(t, address, client.Options{
		Timeout: 50 * time.Millisecond,
		Prepare: func(context.Context, *client.Handshake) error { <-t.Context().Done(); return nil },
		OnError: func(err error) { reported <- err },
	})
	wantError(t, c.Connect(t.Context()), context.DeadlineExceeded, "Prepare hook has not returned")
	for range 2 {
		wantError(t, receive(t, reported), context.DeadlineExceeded, "Prepare hook has not returned")
	}
}
