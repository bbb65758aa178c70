package tests

import (
	"context"
	"errors"
	"math"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func beginShutdown(ws *router.Router) <-chan error {
	return inBackground(func() error { return ws.Shutdown(context.Background()) })
}

func untilRefusing(t *testing.T, s *wstest.Server) {
	t.Helper()
	wstest.Until(t, "upgrades are refused", func() bool {
		c, response := s.Ask(t, wstest.Request("/"))
		defer c.Drop()
		return response.StatusCode == http.StatusServiceUnavailable
	})
}

func expectGoingAway(c *client) {
	c.ExpectClose(1001)
	c.Send(closing(1001, ""))
	c.ExpectEnd()
}

func TestShutdownClosesEveryoneAndLeaksNothing(t *testing.T) {
	for _, tr := range wstest.Behaviour {
		t.Run(tr.Name, func(t *testing.T) {
			const count = 100
			expectNoLeaks(t)
			s, ws := wstest.ServeEcho(t, tr)
			endings := watchEndings(ws)
			ws.UseClose(func(c *router.Context) { _ = c.Send("farewell") })
			clients := s.DialMany(t, count)
			clients[0].Send(piece(opText, "unfinished"))

			stopped := beginShutdown(ws)
			for _, c := range clients {
				c.Expect(text("farewell"))
				expectGoingAway(c)
			}
			untilRefusing(t, s)
			if expectSuccess(t, "Shutdown", stopped); len(endings) != count {
				t.Fatalf("Shutdown returned after %d close hooks", len(endings))
			}
			for range count {
				expectEnding(t, endings, byServer(1001))
			}
		})
	}
}

func TestHTTPShutdownLeavesWebSocketsOpen(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		s, ws := wstest.ServeEcho(t, tr)
		c := s.Dial(t)
		if err := s.HTTP.Shutdown(t.Context()); err != nil {
			t.Fatal(err)
		}
		c.Echo("still open")
		stopped := beginShutdown(ws)
		expectGoingAway(c)
		expectSuccess(t, "Shutdown", stopped)
	})
}

func TestShutdownLetsHandlersFinishAndFlushes(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		hold, reply := newBarrier(t), filler(1<<20)
		s, ws := serveObstacle(t, tr.Over("unix"), func(c *router.Context) {
			hold.wait()
			_ = c.Send(reply)
		}, router.WithOrdered())
		c := s.Dial(t)
		c.Send(text("!"), text("was waiting"))
		c.Sync()
		stopped := beginShutdown(ws)
		untilRefusing(t, s)
		c.Send(text("came too late"))
		if c.Sync(); len(stopped) > 0 {
			t.Fatal("Shutdown did not wait for the handler")
		}
		hold.open()
		c.Expect(text(reply), text("was waiting"))
		expectGoingAway(c)
		expectSuccess(t, "Shutdown", stopped)
	})
}

func TestShutdownEndsParkedHandlersAndSessions(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t, router.WithShutdownGrace(short))
	ws.Use(park)
	routes := http.NewServeMux()
	routes.Handle("/", ws)
	routes.Handle("/ranging", sessions(t, ws, echoSession))
	routes.Handle("/deaf", sessions(t, ws, func(s *router.Socket, _ events) error {
		<-s.Done()
		return nil
	}))
	s := wstest.Serve(t, wstest.WS, routes)
	clients := []*client{s.Dial(t), s.DialPath(t, "/ranging"), s.DialPath(t, "/deaf")}
	clients[0].Send(text("park"))
	untilBlocked(t, ws, 1)
	stopped := beginShutdown(ws)
	for _, c := range clients {
		expectGoingAway(c)
	}
	expectSuccess(t, "Shutdown", stopped)
}

func TestShutdownReturnsAtItsDeadline(t *testing.T) {
	for _, tr := range wstest.All {
		t.Run(tr.Name, func(t *testing.T) {
			expectNoLeaks(t)
			// The fallback's writer has only a moment, which a busy machine can miss.
			for attempt := 1; !toldAtTheDeadline(t, tr); attempt++ {
				if tr.Polled() || attempt == 5 {
					t.Fatal("the client of a stuck handler got no Close 1001")
				}
			}
		})
	}
}

func toldAtTheDeadline(t *testing.T, tr transport) bool {
	hold := newBarrier(t)
	s, ws := serveObstacle(t, tr.Over("unix"), func(*router.Context) { hold.wait() }, router.WithWriteTimeout(time.Hour))
	endings := watchEndings(ws)
	stuck, deaf := s.Dial(t), s.Dial(t)
	stuck.Send(text("!"))
	untilBlocked(t, ws, 1)
	deaf.Send(text(filler(1 << 20)))
	wstest.Until(t, "the reply is queued", func() bool { return ws.Stats().MessagesOut == 1 })

	limit, cancel := context.WithTimeout(t.Context(), short/2)
	defer cancel()
	if err := ws.Shutdown(limit); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Shutdown returned %v", err)
	}
	expectEnding(t, endings, byServer(1001))
	expectEnding(t, endings, byServer(1001))
	last, _ := stuck.Read()
	stuck.ExpectEnd()
	hold.open()
	wstest.Shutdown(t, ws) // the client that does not read has been dropped
	return last.Code() == 1001
}

func TestShutdownRacesWithUpgrades(t *testing.T) {
	expectNoLeaks(t)
	for round := range 20 {
		s, ws := wstest.ServeEcho(t, wstest.WS)
		var results []<-chan error
		for i := range 10 {
			if i == round%10 {
				results = append(results, beginShutdown(ws), beginShutdown(ws))
			}
			c := s.Connect(t)
			results = append(results, inBackground(func() error {
				defer c.Drop()
				_ = c.Write([]byte(wstest.Request("/")))
				if response, err := c.ReadResponse(); err != nil || response.StatusCode == http.StatusServiceUnavailable {
					return err
				}
				return c.Match(closing(1001, "the server is shutting down"))
			}))
		}
		for _, result := range results {
			expectSuccess(t, "an upgrade or Shutdown", result)
		}
	}
}

func TestSharedPoolLastsAsLongAsItsRouters(t *testing.T) {
	expectNoLeaks(t)
	for range 2 {
		first, second := router.New(), new(router.Router)
		first.Use(wstest.Echo)
		second.Use(wstest.Echo)
		a, b := wstest.Serve(t, wstest.WS, first).Dial(t), wstest.Serve(t, wstest.WS, second).Dial(t)
		stopped := beginShutdown(first)
		expectGoingAway(a)
		expectSuccess(t, "the first Shutdown", stopped)
		b.Echo("the other router goes on")
		b.Drop()
		wstest.Shutdown(t, second)
	}
}

func TestShutdownsDeadlineStopsTheMessagesOfAClientThatHasGone(t *testing.T) {
	t.Parallel()
	const count = 100
	var begun atomic.Int64
	ws, hold := wstest.NewRouter(t, router.WithOrdered(), router.WithWriteTimeout(time.Hour)), newBarrier(t)
	sockets := watchSockets(ws)
	ws.Use(func(*router.Context) {
		begun.Add(1)
		hold.wait()
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(numbered(count)...)
	c.Sync()
	c.Reset()
	wstest.Receive(t, "the close", wstest.Receive(t, "the open hook", sockets).Done())

	limit, cancel := context.WithTimeout(t.Context(), short/2)
	defer cancel()
	if err := ws.Shutdown(limit); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Shutdown returned %v", err)
	}
	hold.open()
	if wstest.Shutdown(t, ws); begun.Load() > 1 {
		t.Errorf("%d messages started after Shutdown had returned", begun.Load()-1)
	}
}

func TestLongestShutdownGraceIsKept(t *testing.T) {
	t.Parallel()
	s, ws := serveObstacle(t, wstest.WS, func(c *router.Context) {
		select {
		case <-c.Done():
		case <-time.After(2 * time.Second): // longer than the least grace
			wstest.Echo(c)
		}
	}, router.WithShutdownGrace(math.MaxInt64))
	c := s.Dial(t)
	c.Send(text("!"))
	untilBlocked(t, ws, 1)
	stopped := beginShutdown(ws)
	c.Expect(text("!"))
	expectGoingAway(c)
	expectSuccess(t, "Shutdown", stopped)
}

func TestShutdownOfAStoppedRouterSucceedsWithAnEndedContext(t *testing.T) {
	t.Parallel()
	s, ws := wstest.ServeEcho(t, wstest.WS)
	c := s.Dial(t)
	c.Echo("starts the workers")
	c.Drop()
	wstest.Shutdown(t, ws)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for range 20 {
		if err := ws.Shutdown(ended); err != nil {
			t.Fatal(err)
		}
	}
}
