package tests

// A message that arrived before the client's close runs, whole and in order, and
// the close hooks come after it.

import (
	"context"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// query stands for a database call, which gives up when its context ends.
func query(ctx context.Context, takes time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(takes):
		return nil
	}
}

func deriveTimeout(c *router.Context) {
	_, cancel := context.WithTimeout(c, time.Minute)
	defer cancel()
	c.Next()
}

func sleepThenNext(d time.Duration) func(*router.Context) {
	return func(c *router.Context) {
		time.Sleep(d)
		c.Next()
	}
}

// handledBeforeClose sends messages with a Close frame right behind them. It returns
// what reached the last handler before the close hook ran.
func handledBeforeClose(t *testing.T, tr transport, ws *router.Router, messages ...frame) []string {
	events := make(chan string, len(messages)+1)
	ws.Use(func(c *router.Context) { events <- string(c.Data()) })
	ws.UseClose(func(*router.Context) { events <- "" })
	c := wstest.Serve(t, tr, ws).Dial(t)
	c.Send(append(messages, closing(1000, ""))...)
	c.ExpectClose(1000)
	c.Drop()
	var handled []string
	for event := wstest.Receive(t, "an event", events); event != ""; event = wstest.Receive(t, "an event", events) {
		handled = append(handled, event)
	}
	if wstest.Shutdown(t, ws); len(events) > 0 {
		t.Errorf("%q was handled after the close hook", <-events)
	}
	return handled
}

func TestQueryBeforeACleanCloseIsNotCancelled(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		type outcome struct {
			err  error
			took time.Duration
		}
		ws, outcomes := wstest.NewRouter(t), make(chan outcome, 1)
		ws.Use(func(c *router.Context) {
			start := time.Now()
			err := query(c, 5*time.Millisecond)
			outcomes <- outcome{err, time.Since(start)}
		})
		s := wstest.Serve(t, tr, ws)
		for i := range 20 {
			s.Dial(t).Send(text("save"), closing(1000, ""))
			if got := wstest.Receive(t, "the query", outcomes); got.err != nil && got.took < overtakeAfter/2 {
				t.Fatalf("query %d ended after %v with %v", i, got.took, got.err)
			}
		}
	})
}

func TestMessagesBeforeACleanCloseGoThroughTheirChain(t *testing.T) {
	slowOnce := func(d time.Duration) func(*router.Context) {
		var once sync.Once
		return func(c *router.Context) {
			once.Do(func() { time.Sleep(d) })
			c.Next()
		}
	}
	for name, row := range map[string]struct {
		ordered bool
		setUp   func(*router.Router)
	}{
		"middleware derives a timeout": {false, func(ws *router.Router) { ws.Use(deriveTimeout, sleepThenNext(2*time.Millisecond)) }},
		"slow open hook":               {false, func(ws *router.Router) { ws.UseOpen(sleepThenNext(150 * time.Millisecond)) }},
		"slow middleware":              {false, func(ws *router.Router) { ws.Use(sleepThenNext(150 * time.Millisecond)) }},
		"slow guard that was bound": {false, func(ws *router.Router) {
			ws.Bind("/**", sleepThenNext(250*time.Millisecond))
			ws.Bind("/", (*router.Context).Next)
		}},
		"slow middleware in a mounted router": {false, func(ws *router.Router) {
			child := router.New()
			child.Use(sleepThenNext(250 * time.Millisecond))
			ws.Use(child)
		}},
		"ordered, middleware slow once": {true, func(ws *router.Router) { ws.Use(slowOnce(200 * time.Millisecond)) }},
		"ordered, slow open hook":       {true, func(ws *router.Router) { ws.UseOpen(sleepThenNext(150 * time.Millisecond)) }},
	} {
		t.Run(name, func(t *testing.T) {
			wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
				var options []router.Option
				if row.ordered {
					options = append(options, router.WithOrdered())
				}
				ws := wstest.NewRouter(t, options...)
				row.setUp(ws)
				handled := handledBeforeClose(t, tr, ws, numbered(3)...)
				if !row.ordered {
					slices.Sort(handled)
				}
				if got := strings.Join(handled, ""); got != "012" {
					t.Errorf("handled %q", got)
				}
			})
		})
	}
}

func TestCloseHookComesAfterAWaitingMessage(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t, router.WithOrdered())
		ws.Use(func(c *router.Context) {
			c.SetMessagePath(string(c.Data()))
			c.Next()
		})
		ws.Bind("/slow", func(*router.Context) { time.Sleep(200 * time.Millisecond) })
		if got := handledBeforeClose(t, tr, ws, text("/slow"), text("/online")); !slices.Equal(got, []string{"/online"}) {
			t.Errorf("handled %q", got)
		}
	})
}

func TestCloseHookDoesNotWaitForALastHandler(t *testing.T) {
	t.Parallel()
	hold := newBarrier(t)
	s, ws := serveObstacle(t, wstest.WS, func(*router.Context) { hold.wait() }, router.WithWriteTimeout(time.Hour))
	endings := watchEndings(ws)
	s.Dial(t).Send(text("!"), closing(1000, ""))
	expectEnding(t, endings, byClient(1000))
}

func TestFailedOpenHookLetsNoMessageRun(t *testing.T) {
	t.Parallel()
	for name, hook := range map[string]func(*router.Context){
		"panic": func(c *router.Context) { _ = c.Headers()["Authorization"][0] },
		"error": func(c *router.Context) { c.Error = context.Canceled },
		"slow error": func(c *router.Context) {
			time.Sleep(20 * time.Millisecond)
			c.Error = context.Canceled
		},
	} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t)
			endings := watchEndings(ws)
			ws.UseOpen(hook)
			ws.Use(wstest.Echo)
			c := wstest.Serve(t, wstest.WS, ws).Connect(t)
			if err := c.Upgrade(wstest.Request("/") + string(wstest.Bytes(text("secret")))); err != nil {
				t.Fatal(err)
			}
			c.ExpectClose(1011)
			expectEnding(t, endings, byServer(1011))
		})
	}
}

func TestOuterOpenHookCanClearAFailure(t *testing.T) {
	t.Parallel()
	s, ws := wstest.ServeEcho(t, wstest.WS)
	ws.UseOpen(func(c *router.Context) {
		c.Next()
		c.Error = nil
	}, func(*router.Context) { panic("optional") })
	s.Dial(t).Echo("admitted")
}

func TestShutdownLetsAYoungQueryFinish(t *testing.T) {
	t.Parallel()
	s, ws := serveObstacle(t, wstest.WS, func(c *router.Context) {
		limit, cancel := context.WithTimeout(c, time.Minute)
		defer cancel()
		if query(limit, 1500*time.Millisecond) == nil {
			_ = c.Send("answer")
		}
	})
	c := s.Dial(t)
	c.Send(text("!"))
	untilBlocked(t, ws, 1)
	stopped := beginShutdown(ws)
	c.Expect(text("answer"))
	expectGoingAway(c)
	expectSuccess(t, "Shutdown", stopped)
}

func TestShutdownEndsAHandlerThatWaitsOnItsSocket(t *testing.T) {
	t.Parallel()
	s, ws := serveObstacle(t, wstest.WS, func(c *router.Context) { <-c.Socket().Done() })
	c := s.Dial(t)
	c.Send(text("!"))
	untilBlocked(t, ws, 1)
	limit, cancel := context.WithTimeout(t.Context(), 4*time.Second)
	defer cancel()
	stopped := inBackground(func() error { return ws.Shutdown(limit) })
	expectGoingAway(c)
	expectSuccess(t, "Shutdown", stopped)
}

func TestSocketIsAsGoodAsContextInACloseHook(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	ws.Use(func(c *router.Context) { c.Close() })
	ws.UseClose(func(c *router.Context) {
		_ = c.Socket().Send("farewell")
		c.Socket().CloseWithStatus(4002, "restated")
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text("bye"))
	c.Expect(text("farewell"), closing(4002, "restated"))
}

func TestCloseIsSentThoughAHookWaitsForASender(t *testing.T) {
	t.Parallel()
	ws, ended := wstest.NewRouter(t, router.WithWriteTimeout(time.Second), router.WithMaxWriteQueue(64<<10)), make(chan struct{})
	sockets, inHook := watchSockets(ws), make(chan struct{})
	ws.UseClose(func(*router.Context) {
		close(inHook)
		<-ended
	})
	c := wstest.Serve(t, wstest.WS.Over("unix"), ws).Dial(t)
	socket := wstest.Receive(t, "the open hook", sockets)
	socket.Close()
	wstest.Receive(t, "the close hook", inHook)
	go func() { // a feed, whose next item comes after the close
		defer close(ended)
		for item := filler(10_000); socket.Send(item) == nil; {
			continue
		}
	}()
	for closed := time.Now(); ; time.Sleep(time.Millisecond) {
		f, err := c.Read()
		if time.Since(closed) > 10*time.Second {
			t.Fatal("a client that was closed is still connected")
		}
		if err != nil || f.Code() != 0 { // a reader that pauses for too long is dropped instead
			return
		}
	}
}

func TestLongestWriteTimeoutLosesNoMessageAtAClose(t *testing.T) {
	t.Parallel()
	ws, handled := wstest.NewRouter(t, router.WithOrdered(), router.WithWriteTimeout(math.MaxInt64)), make(chan struct{}, 2)
	ws.Use(func(c *router.Context) {
		<-c.Done()
		time.Sleep(short / 2)
		handled <- struct{}{}
	})
	wstest.Serve(t, wstest.WS, ws).Dial(t).Send(text("first"), text("second"), closing(1000, ""))
	wstest.Receive(t, "the first message", handled)
	wstest.Receive(t, "the second message", handled)
}
