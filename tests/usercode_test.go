package tests

// Users' code runs as on any goroutine, and nothing that it does ends the process.

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// pullAround pulls from a coroutine before and after between. The runtime ends the process
// if the goroutine has been locked to its thread meanwhile.
func pullAround(between func()) bool {
	next, stop := iter.Pull(slices.Values([]int{1, 2}))
	defer stop()
	first, _ := next()
	between()
	second, _ := next()
	return first+second == 3
}

func TestHandlersMayUseCoroutines(t *testing.T) {
	t.Parallel()
	for _, options := range [][]router.Option{nil, {router.WithOrdered()}} {
		ws := wstest.NewRouter(t, options...)
		ws.Use(func(c *router.Context) {
			if pullAround(c.Next) {
				wstest.Echo(c)
			}
		}, func(c *router.Context) {
			pullAround(func() {
				limit, cancel := context.WithTimeout(c, time.Millisecond)
				defer cancel()
				<-limit.Done()
			})
		})
		c := wstest.Serve(t, wstest.WS, ws).Dial(t)
		for range 20 {
			c.Send(repeated(text("row"), 3)...)
			c.Expect(repeated(text("row"), 3)...)
		}
	}
}

// brokenError panics in all its methods if it is nil.
type brokenError struct{ cause error }

func (e *brokenError) Error() string { return e.cause.Error() }
func (e *brokenError) Unwrap() error { return e.cause }

func TestErrorsWhoseMethodsPanic(t *testing.T) {
	t.Parallel()
	for name, broken := range map[string]error{"of the application": (*brokenError)(nil), "of the router": (*router.Error)(nil)} {
		fail := func(c *router.Context) { c.Error = broken }
		t.Run(name, func(t *testing.T) {
			var log logBook
			ws := wstest.NewRouter(t, log.option())
			ws.UseOpen(fail)
			ws.UseClose(fail)
			wstest.Serve(t, wstest.WS, ws).Dial(t).ExpectClose(1011)
			wstest.Until(t, "it is logged", func() bool { return strings.Contains(log.String(), "panicked") })

			ws = itemsRouter(t)
			ws.Bind("/fail", fail)
			c := wstest.Serve(t, wstest.WS, ws).Dial(t)
			c.Send(request(1, "/fail"))
			c.Expect(text(`{"id":1,"code":"internal","data":{"error":"internal error"}}`))
		})
	}
}

type panickingLog struct{ slog.Handler }

func (panickingLog) Enabled(context.Context, slog.Level) bool { panic("in the log") }

// panickingCodec gets no further than its Info.
type panickingCodec struct{ codecs.Codec }

func (panickingCodec) Info() codecs.Info { return codecs.Info{Protocol: "broken"} }

func TestPanicsOutsideHandlersEndNothing(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t, router.WithLogger(slog.New(panickingLog{})), router.WithOrdered(),
		router.WithHistory(func(string) bool { panic("in kept") }, 10, time.Minute))
	hold, published := newBarrier(t), make(chan error, 3)
	ws.UseOpen(func(c *router.Context) { c.Error = c.Join("room") })
	ws.Use(func(c *router.Context) {
		hold.wait() // so that the later messages are inspected on the loop
		published <- c.Publish("room", 1)
		c.Next()
		_ = c.Socket().SendText("survived")
	}, router.Codec(panickingCodec{}))
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(numbered(3)...)
	c.Sync()
	hold.open()
	c.Expect(repeated(text("survived"), 3)...)
	if err := <-published; err == nil || !strings.Contains(err.Error(), "panic in the broken codec") {
		t.Errorf("Publish returned %v", err)
	}
}

func TestCodecThatPanicsOnAnErrorReplyEndsNothing(t *testing.T) {
	t.Parallel()
	var log logBook
	ws := wstest.NewRouter(t, log.option())
	ws.Use(router.Codec(panickingCodec{}))
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text("x"))
	wstest.Until(t, "it is logged", func() bool { return strings.Contains(log.String(), "reporting an error panicked") })
	c.Sync()
}

func TestHandlerMayReturnItsError(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/fail", func(c *router.Context) error {
		c.Next()
		return nil // which leaves the inner Error alone
	}, func(*router.Context) error { return router.Errorf("no", "as returned") })
	ws.Bind("/pass", func(c *router.Context) error { return c.Reply(1) })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/fail"), request(2, "/pass"))
	c.Expect(text(`{"id":1,"code":"no","data":{"error":"as returned"}}`), text(`{"data":1,"id":2}`))
}

func forgetsNext(*router.Context) {}
func bans(c *router.Context)      { c.Error = errors.New("banned") }

func TestHookThatSkipsAnotherIsLoggedOnce(t *testing.T) {
	t.Parallel()
	var log logBook
	ws := wstest.NewRouter(t, log.option())
	ws.UseOpen(forgetsNext)
	ws.UseOpen(bans)
	ws.UseClose(forgetsNext) // the last needs no Next
	ws.Use(wstest.Echo)
	for _, c := range wstest.Serve(t, wstest.WS, ws).DialMany(t, 3) {
		c.Echo("served, as it always was")
	}
	wstest.Shutdown(t, ws)
	if got := log.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "tests.forgetsNext") || !strings.Contains(got, "tests.bans") {
		t.Errorf("the log has %q", got)
	}
}

func TestHookOfAMountedRouterThatSkipsItsParentsIsLogged(t *testing.T) {
	t.Parallel()
	var log logBook
	ws, child := wstest.NewRouter(t, log.option()), wstest.NewRouter(t)
	child.UseOpen(forgetsNext)
	ws.UseOpen(child, bans)
	ws.Use(wstest.Echo)
	for _, c := range wstest.Serve(t, wstest.WS, ws).DialMany(t, 3) {
		c.Echo("served")
	}
	if got := log.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "tests.bans") {
		t.Errorf("the log has %q", got)
	}
}
