package tests

// Senders that outrun their client, and hooks that block, leave room for the rest.

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// floods send until they fail, and then report whether their context has ended.
func floods(ended chan<- bool) map[string]any {
	loop := func(c *router.Context, send func(any) error) {
		for item := filler(10_000); send(item) == nil; {
			continue
		}
		ended <- c.Err() != nil
	}
	return map[string]any{
		"a stream": stream(func(c *router.Context, send func(any) error) error {
			loop(c, send)
			return nil
		}),
		"a detached handler": func(c *router.Context) {
			c.Detach()
			loop(c, c.Send)
		},
		"a goroutine": func(c *router.Context) { go loop(c, c.Socket().Send) },
	}
}

func TestSenderThatOutrunsItsClientStarvesNothing(t *testing.T) {
	wstest.Each(t, []transport{wstest.WS, wstest.Memory}, func(t *testing.T, tr transport) {
		const queue = 4 << 20
		ended := make(chan bool, 1)
		for name, flood := range floods(ended) {
			ws, saved := itemsRouter(t, router.WithWriteTimeout(time.Hour)), make(chan struct{}, 2)
			ws.Bind("/flood", flood)
			ws.Bind("/save", func(c *router.Context) error {
				saved <- struct{}{}
				return c.Reply(1)
			})
			c, ahead := wstest.Serve(t, tr.Over("unix"), ws).Dial(t), queue
			if name == "a stream" {
				ahead = 128 << 10
			}
			c.Send(request(1, "/flood"))
			wstest.Until(t, name+" waits", func() bool { return ws.Stats().QueuedBytes > ahead-20_000 })
			c.Send(request(2, "/save"))
			wstest.Receive(t, "a message beside "+name, saved) // though the client has read nothing
			time.Sleep(short)                                  // nothing shows when its reply has begun to wait
			for read := 0; c.Next() != text(`{"data":1,"id":2}`); read += 10_000 {
				if read > ahead+1<<20 {
					t.Fatalf("the reply is over %d bytes behind %s", read, name)
				}
			}

			c.Send(request(3, "/save"), closing(1000, ""))
			for read, closed := 0, time.Now(); c.Next().Code() == 0; read += 10_000 {
				if read > 8*queue && time.Since(closed) > 2*time.Second {
					t.Fatalf("%s goes on after the client's close", name)
				}
			}
			if !wstest.Receive(t, "the end of "+name, ended) || len(saved) != 1 {
				t.Errorf("%s ended with its context open, or before the last message", name)
			}
		}
	})
}

func TestStreamGetsItsShareBesideAFlood(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t, router.WithMaxWriteQueue(512<<10))
	ws.Bind("/flood", floods(make(chan bool, 1))["a goroutine"])
	ws.Bind("/count", stream(func(_ *router.Context, send func(any) error) (err error) {
		for i := 0; i < 20 && err == nil; i++ {
			err = send(i)
		}
		return err
	}))
	c := wstest.Serve(t, wstest.WS.Over("unix"), ws).Dial(t)
	c.Send(request(1, "/flood"))
	wstest.Until(t, "the queue is full", func() bool { return ws.Stats().QueuedBytes > 500<<10 })
	c.Send(request(2, "/count"))
	for read := 0; c.Next() != text(`{"id":2}`); read++ {
		if read > 5000 {
			t.Fatal("the stream does not end")
		}
	}
}

func TestRepliesThatWaitCountAsBuffered(t *testing.T) {
	wstest.Each(t, []transport{wstest.WS, wstest.Memory}, func(t *testing.T, tr transport) {
		const limit, count = 16 << 20, 250
		value, hold := filler(512<<10), newBarrier(t)
		ws := itemsRouter(t, router.WithMaxBuffered(limit), router.WithWriteTimeout(time.Hour))
		endings := watchEndings(ws)
		ws.Bind("/get", func(c *router.Context) error {
			c.Detach()
			hold.wait()
			return c.Reply(value)
		})
		wstest.Serve(t, tr.Over("unix"), ws).Dial(t).Send(repeated(request(1, "/get"), count)...)
		untilBlocked(t, ws, count)
		hold.open()
		expectEnding(t, endings, byServer(router.StatusTryAgainLater))
		untilBlocked(t, ws, 0)
	})
}

func TestHooksWaitTheirTurnAndLeaveRoomForMessages(t *testing.T) {
	const bound, crowd = 20, 100
	for name, use := range map[string]func(*router.Router, ...any){"open": (*router.Router).UseOpen, "close": (*router.Router).UseClose} {
		t.Run(name, func(t *testing.T) {
			wstest.Each(t, []transport{wstest.WS, wstest.Memory}, func(t *testing.T, tr transport) {
				var begun atomic.Int64
				ws, database := itemsRouter(t, router.WithMaxBlocked(bound, 256)), newBarrier(t)
				use(ws, func(c *router.Context) {
					if c.Headers().Get("Crowd") != "" {
						begun.Add(1)
						database.wait()
					}
				})
				ws.Bind("/query", sleepThenNext(2*time.Millisecond), func(c *router.Context) error { return c.Reply(item{}) })
				s := wstest.Serve(t, tr, ws)
				c := s.Dial(t)
				countBusy(t, c, "/query", 1)
				for _, other := range s.DialMany(t, crowd, "Crowd: yes") {
					other.Drop()
				}
				wstest.Until(t, "hooks wait", func() bool { return begun.Load() >= bound/4 })
				if busy := countBusy(t, c, "/query", 40); busy > 0 || begun.Load() >= bound {
					t.Errorf("%d queries were refused, and %d hooks run", busy, begun.Load())
				}
				database.open()
				wstest.Until(t, "every hook has run", func() bool { return begun.Load() == crowd })
			})
		})
	}
}

func TestClientThatIsBeingSlowedHearsFromTheServer(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t, router.WithRateLimit(0.001, 2), router.WithOrdered(), router.WithWriteTimeout(time.Second))
	ws.Bind("/quiet", func(*router.Context) {})
	s := wstest.Serve(t, wstest.WS, ws)
	byEvent, byFrame, never := s.Dial(t), s.Dial(t), s.Dial(t)
	expectNothingMore(byEvent)
	byFrame.Sync()
	for _, c := range []*client{never, byEvent, byFrame} {
		c.Send(repeated(text(`{"path":"/quiet"}`), 60)...)
		defer c.Reset()
	}
	byEvent.Expect(repeated(text(`{"id":"p:0","event":"pong"}`), 2)...)
	byFrame.Expect(pong(""), pong(""))
	never.Patience = short
	if f, err := never.Read(); err == nil || !strings.Contains(err.Error(), "timeout") {
		t.Errorf("a client that has never pinged got %v, %v", f, err)
	}
}

func TestHooksGoOnWhenMessagesHaveMadeRoom(t *testing.T) {
	const bound, slow = 20, 4
	for name, use := range map[string]func(*router.Router, ...any){"open": (*router.Router).UseOpen, "close": (*router.Router).UseClose} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ws, hooks, messages := wstest.NewRouter(t, router.WithMaxBlocked(bound, 256)), newBarrier(t), newBarrier(t)
			ran := make(chan struct{}, 1)
			use(ws, func(c *router.Context) {
				switch c.Headers().Get("Hook") {
				case "slow":
					hooks.wait()
				case "quick":
					ran <- struct{}{}
				}
			})
			ws.Use(func(c *router.Context) {
				c.Detach()
				messages.wait()
			})
			s := wstest.Serve(t, wstest.WS, ws)
			busy := s.Dial(t)
			busy.Sync()
			for _, c := range s.DialMany(t, slow, "Hook: slow") {
				c.Drop()
			}
			untilBlocked(t, ws, slow)
			busy.Send(numbered(bound - slow)...)
			untilBlocked(t, ws, bound)

			if c := s.Dial(t, "Hook: quick"); name == "close" {
				c.Drop()
			}
			time.Sleep(short) // nothing shows when its hook has begun to wait
			messages.open()
			wstest.Receive(t, "the quick hook", ran)
		})
	}
}

func TestClientCanCloseUnderAHandlerThatOutrunsIt(t *testing.T) {
	t.Parallel()
	const queue = 64 << 10
	ws, saved := itemsRouter(t, router.WithMaxWriteQueue(queue)), make(chan struct{}, 1)
	ws.Bind("/flood", func(c *router.Context) {
		for item := filler(10_000); c.Send(item) == nil; {
			spin(30 * time.Microsecond) // to make the next item
		}
	})
	ws.Bind("/save", func(*router.Context) { saved <- struct{}{} })
	c := wstest.Serve(t, wstest.WS.Over("unix"), ws).Dial(t)
	c.Send(request(1, "/flood"))
	wstest.Until(t, "the handler waits", func() bool { return ws.Stats().QueuedBytes > queue-20_000 })
	c.Send(request(2, "/save"), closing(1000, ""))
	for read := 0; c.Next().Code() == 0; read++ {
		if time.Sleep(2 * time.Millisecond); read > 1000 {
			t.Fatal("the handler goes on after the client's close")
		}
	}
	wstest.Receive(t, "the message before the close", saved)
}
