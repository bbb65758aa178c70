package tests

// Detach, NextWith, Timeout, and what a shutdown does to each handler's context.

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/compat/velaros"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestDetachLetsLaterMessagesStartUnderOrdered(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		hold := newBarrier(t)
		s, _ := serveObstacle(t, tr, func(c *router.Context) {
			time.Sleep(20 * time.Millisecond)
			_ = c.Send("before")
			c.Detach()
			hold.wait()
			_ = c.Send("after")
		}, router.WithOrdered())
		c := s.Dial(t)
		c.Send(text("!"), text("later"))
		c.Expect(text("before"), text("later"))
		hold.open()
		c.Expect(text("after"))
	})
}

type contextKey struct{}

func TestNextWithGivesLaterHandlersAnotherContext(t *testing.T) {
	t.Parallel()
	ws, failure := itemsRouter(t), errors.New("inner")
	ws.Bind("/with/:n", func(c *router.Context) {
		c.Set("stored", true)
		derived, cancel := context.WithTimeout(context.WithValue(c, contextKey{}, "value"), time.Hour)
		cancel()
		c.NextWith(derived)
		if _, limited := c.Deadline(); limited || c.Err() != nil || c.Value(contextKey{}) != nil || !errors.Is(c.Error, failure) {
			t.Errorf("the caller's Context has Err %v and Error %v", c.Err(), c.Error)
		}
	}, func(c *router.Context) {
		<-c.Done()
		_, stored := c.Get("stored")
		if _, limited := c.Deadline(); !limited || !stored || c.Err() == nil || c.Value(contextKey{}) != "value" || c.Params().Get("n") != "5" {
			t.Error("the inner Context lacks something")
		}
		c.Error = failure
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text(`{"id":1,"path":"/with/5"}`))
	c.Expect(text(`{"id":1,"code":"internal","data":{"error":"inner"}}`))
}

func TestTimeoutEndsAQueryAndARequest(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t, router.WithPrivateErrors())
	ws.Use(router.Timeout(short))
	ws.Bind("/query", func(c *router.Context) { c.Error = query(c, time.Hour) })
	ws.Bind("/ask", func(c *router.Context) { _, c.Error = c.RequestWithTimeout(nil, time.Hour) })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	timedOut := text(`{"id":1,"code":"timeout","data":{"error":"timed out"}}`)
	c.Send(text(`{"id":1,"path":"/query"}`))
	c.Expect(timedOut)
	c.Send(text(`{"id":1,"path":"/ask"}`))
	c.Next()
	c.Expect(timedOut)
}

func TestMiddlewareThatGivesUpIsAnsweredAtOnce(t *testing.T) {
	t.Parallel()
	var log logBook
	ws, hold, entered := itemsRouter(t, log.option()), newBarrier(t), make(chan struct{})
	ws.Bind("/slow", func(c *router.Context) {
		go c.NextWith(c)
		<-entered
		c.Error = context.DeadlineExceeded
	}, func(c *router.Context) {
		close(entered)
		hold.wait()
		c.Error = errors.New("too late to tell")
		panic("but not to log")
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text(`{"id":1,"path":"/slow"}`))
	c.Expect(text(`{"id":1,"code":"timeout","data":{"error":"context deadline exceeded"}}`))
	hold.open()
	wstest.Until(t, "the panic is logged", func() bool { return strings.Contains(log.String(), "but not to log") })
}

func TestKeptContextSeesTheClose(t *testing.T) {
	t.Parallel()
	ws, kept := wstest.NewRouter(t), make(chan *router.Context, 2)
	ws.Use(func(c *router.Context) {
		if string(c.Data()) == "asks first" {
			c.Done()
		}
		kept <- c
		wstest.Echo(c)
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Echo("asks first")
	c.Echo("asks later")
	c.Sync()
	contexts := []*router.Context{<-kept, <-kept}
	if err := errors.Join(contexts[0].Err(), contexts[1].Err()); err != nil {
		t.Fatalf("done on an open connection: %v", err)
	}
	c.Drop()
	for _, kept := range contexts {
		wstest.Receive(t, "Done", kept.Done())
	}
}

func TestShutdownCancelsEachHandlerInItsOwnTime(t *testing.T) {
	t.Parallel()
	ws, hold := wstest.NewRouter(t, router.WithShutdownGrace(time.Hour)), newBarrier(t)
	ws.Use(func(c *router.Context) {
		if string(c.Data()) == "subscribe" {
			c.Detach()
			<-c.Done()
			_ = c.Send("cancelled")
			return
		}
		c.Done()
		if hold.wait(); c.Err() == nil {
			_ = c.Send("answered")
		}
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text("subscribe"), text("query"))
	untilBlocked(t, ws, 2)
	stopped := beginShutdown(ws)
	c.Expect(text("cancelled"))
	hold.open()
	c.Expect(text("answered"))
	expectGoingAway(c)
	expectSuccess(t, "Shutdown", stopped)
}

func TestShutdownRunsWhatWaitedBehindAParkedHandler(t *testing.T) {
	t.Parallel()
	s, ws := serveObstacle(t, wstest.WS, park, router.WithOrdered(), router.WithShutdownGrace(short))
	c := s.Dial(t)
	c.Send(text("!"), text("was waiting"))
	c.Sync()
	start, stopped := time.Now(), beginShutdown(ws)
	c.Expect(text("was waiting"))
	expectNotBefore(t, start, time.Second)
	expectGoingAway(c)
	expectSuccess(t, "Shutdown", stopped)
}

func TestDrainSpreadsTheClosesAndServesTheRest(t *testing.T) {
	t.Parallel()
	const count, drain = 20, 2 * time.Second
	s, ws := wstest.ServeEcho(t, wstest.WS, router.WithDrain(drain))
	clients, closed := s.DialMany(t, count), make(chan time.Duration, count)
	untilConnections(t, ws, count)
	start, stopped := time.Now(), beginShutdown(ws)
	untilRefusing(t, s)
	served := 0
	for _, c := range clients {
		_ = c.Write(wstest.Bytes(text("still here")))
		f := c.Next()
		if f == text("still here") {
			served++
		}
		go func() {
			if f.Code() == 0 {
				f, _ = c.Read()
			}
			if c.Drop(); f.Code() == 1001 {
				closed <- time.Since(start)
			}
		}()
	}
	for i := range count {
		if at, due := wstest.Receive(t, "Close 1001", closed), drain*time.Duration(i-2)/count; at < due {
			t.Errorf("close %d came after %v, before %v", i, at, due)
		}
	}
	if expectSuccess(t, "Shutdown", stopped); served == 0 {
		t.Error("nobody was served during the drain")
	}
}

func TestMessagesGivenUpAtACloseAreLoggedAndCounted(t *testing.T) {
	t.Parallel()
	var log logBook
	hold := newBarrier(t)
	s, ws := serveObstacle(t, wstest.WS, func(*router.Context) { hold.wait() }, router.WithOrdered(), router.WithWriteTimeout(short), log.option())
	endings := watchEndings(ws)
	s.Dial(t).Send(text("!"), text("a"), text("b"), closing(1000, ""))
	expectEnding(t, endings, byClient(1000))
	wstest.Until(t, "the loss is logged", func() bool { return strings.Contains(log.String(), "messages=2") })
	if got := ws.Stats().Dropped; got != 2 {
		t.Errorf("%d messages are counted", got)
	}
}

func TestOpenHookWithACodedErrorClosesWith1008(t *testing.T) {
	t.Parallel()
	s, ws := wstest.ServeEcho(t, wstest.WS)
	ws.UseOpen(func(c *router.Context) { c.Error = router.Errorf("unauthorized", "log in first") })
	s.Dial(t).Expect(closing(1008, "log in first"))
}

func TestVelarosKeepsItsOpenHooksAndErr(t *testing.T) {
	t.Parallel()
	ws, failure := velaros.NewRouter(), errors.New("ignored")
	t.Cleanup(func() { wstest.Shutdown(t, ws.Native()) })
	ws.UseOpen(func(c *velaros.Context) { c.Error = failure })
	ws.Use(func(c *velaros.Context) {
		c.Error = failure
		_ = c.Socket().SendText(c.Err().Error())
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text("x"))
	c.Expect(text("ignored"))
}

func TestCloseAt(t *testing.T) {
	t.Parallel()
	s, ws := wstest.ServeEcho(t, wstest.WS)
	sockets := watchSockets(ws)
	c := s.Dial(t)
	socket := wstest.Receive(t, "the open hook", sockets)
	for _, later := range []time.Time{{}, time.Now().Add(time.Hour)} {
		socket.CloseAt(time.Now().Add(roomy), 4001, "expired")
		c.Sync()
		socket.CloseAt(later, 4002, "replaced")
	}
	start := time.Now()
	socket.CloseAt(start.Add(2500*time.Millisecond), 4003, "renewed, and expired") // beyond the next sweeps
	c.Expect(closing(4003, "renewed, and expired"))
	expectNotBefore(t, start, 2500*time.Millisecond)
}

func TestRequestToAClientThatDoesNotReadEndsAtItsTimeout(t *testing.T) {
	t.Parallel()
	ws, ended := itemsRouter(t, router.WithMaxWriteQueue(64<<10), router.WithWriteTimeout(time.Hour)), make(chan error, 1)
	ws.Bind("/ask", func(c *router.Context) {
		_ = c.Send(filler(4 << 20))
		_, err := c.RequestWithTimeout("sure?", short)
		ended <- err
	})
	c := wstest.Serve(t, wstest.WS.Over("unix"), ws).Dial(t)
	defer c.Drop()
	c.Send(request(1, "/ask"))
	if err := wstest.Receive(t, "the request's end", ended); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Request returned %v", err)
	}
}
