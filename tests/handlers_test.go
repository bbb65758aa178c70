package tests

// Handlers as people write them: they derive contexts, send to other sockets, wait
// for a broker, compute, and call Next from a goroutine.

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestCallingDoneReordersNothing(t *testing.T) {
	for name, middleware := range map[string]func(*router.Context){
		"deriving a timeout": deriveTimeout,
		"polling": func(c *router.Context) {
			select {
			case <-c.Done():
			default:
				c.Next()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t)
			ws.Use(middleware, wstest.Echo)
			c, frames := wstest.Serve(t, wstest.WS, ws).Dial(t), numbered(5000)
			c.Echo("the first call of Done may be a wait")
			sent := inBackground(func() error { return c.Write(wstest.Bytes(frames...)) })
			c.Expect(frames...)
			expectSuccess(t, "the write", sent)
		})
	}
}

func padded(count, size int) []frame {
	frames := numbered(count)
	for i, f := range frames {
		frames[i] = text(f.Payload + filler(size))
	}
	return frames
}

func TestSendingToAnotherSlowSocketReordersNothing(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t, router.WithMaxWriteQueue(64<<10))
		sockets := watchSockets(ws)
		s := wstest.Serve(t, tr.Over("unix"), ws)
		b := s.Dial(t)
		toB := wstest.Receive(t, "the open hook", sockets)
		ws.Use(func(c *router.Context) { c.Error = toB.Send(string(c.Data())) })
		a, frames := s.Dial(t), padded(1000, 1000)
		sent := inBackground(func() error { return a.Write(wstest.Bytes(frames...)) })
		time.Sleep(5 * overtakeAfter) // b does not read
		b.Expect(frames...)
		expectSuccess(t, "the write", sent)
	})
}

func TestWaitingForRoomReordersNothing(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr.Over("unix"), router.WithMaxWriteQueue(64<<10))
		c, frames := s.Dial(t), padded(200, 60<<10)
		for i := 1; i < len(frames); i += 2 { // a small one would fit where the one before it does not
			frames[i] = text(strconv.Itoa(i))
		}
		sent := inBackground(func() error { return c.Write(wstest.Bytes(frames...)) })
		for burst := range slices.Chunk(frames, 10) {
			time.Sleep(overtakeAfter + 20*time.Millisecond)
			c.Expect(burst...)
		}
		expectSuccess(t, "the write", sent)
	})
}

func TestLargeSendIsNotStarvedBySmallOnes(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t, router.WithMaxWriteQueue(64<<10))
	sockets := watchSockets(ws)
	c := wstest.Serve(t, wstest.WS.Over("unix"), ws).Dial(t)
	socket := wstest.Receive(t, "the open hook", sockets)
	for range 4 {
		go func() {
			for small := filler(500); socket.Send(small) == nil; {
				continue
			}
		}()
	}
	wstest.Until(t, "the queue is full", func() bool { return ws.Stats().QueuedBytes > 60<<10 })
	var called atomic.Bool
	go func() {
		called.Store(true)
		_ = socket.Send(filler(64 << 10))
	}()
	wstest.Until(t, "the large send has begun", called.Load)
	time.Sleep(overtakeAfter) // nothing tells when it waits
	ahead := int(ws.Stats().MessagesOut)
	for read := 0; len(c.Next().Payload) == 500; read++ {
		if read > ahead+4 {
			t.Fatal("later small sends went ahead of the large one")
		}
	}
}

// distantBroker answers after a while, and carries nothing.
type distantBroker struct{ delay time.Duration }

func (b distantBroker) Open(func(string, []byte)) broker.Link           { return b }
func (b distantBroker) Subscribe(ctx context.Context, _ string) error   { return query(ctx, b.delay) }
func (b distantBroker) Unsubscribe(ctx context.Context, _ string) error { return query(ctx, b.delay) }
func (b distantBroker) Close() error                                    { return nil }
func (b distantBroker) Publish(ctx context.Context, _ string, _ []byte) error {
	return query(ctx, b.delay)
}

func TestWaitingForTheBrokerReordersNothing(t *testing.T) {
	t.Parallel()
	for _, delay := range []time.Duration{2 * time.Millisecond, overtakeAfter + 20*time.Millisecond} {
		ws := wstest.NewRouter(t, router.WithBroker(distantBroker{delay}))
		ws.Use(func(c *router.Context) {
			c.SetMessagePath(string(c.Data()))
			c.Next()
			wstest.Echo(c)
		})
		ws.Bind("/join/:room", func(c *router.Context) { c.Error = c.Join(c.Params().Get("room")) })
		ws.Bind("/publish", func(c *router.Context) { c.Error = ws.Publish("elsewhere", "news") })
		ws.Bind("/leave/:room", func(c *router.Context) { c.Leave(c.Params().Get("room")) })
		c := wstest.Serve(t, wstest.WS, ws).Dial(t)
		for round := range 10 {
			room := strconv.Itoa(round)
			frames := []frame{text("/join/" + room), text("/publish"), text("/leave/" + room)}
			c.Send(frames...)
			if c.Expect(frames...); ws.Members(room) != 0 {
				t.Fatalf("still a member in round %d", round)
			}
		}
	}
}

func TestQuickRunsOfASlowRouteAreNotReordered(t *testing.T) {
	ws := wstest.NewRouter(t)
	ws.Use(func(c *router.Context) {
		if string(c.Data()) == "miss" {
			time.Sleep(10 * time.Millisecond)
		}
		wstest.Echo(c)
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for range 5 {
		c.Echo("miss")
	}
	c.Echo("hit")
	untilBlocked(t, ws, 0)
	c.Send(numbered(300)...)
	c.Expect(numbered(300)...)
}

// The misses make the route look as if it always blocks. Should the machine stretch
// the hit to a millisecond, it looks like one more.
func TestFirstHitAfterMissesIsNotOvertaken(t *testing.T) {
	hitTook := make(chan time.Duration, 1)
	ws := wstest.NewRouter(t)
	ws.Use(func(c *router.Context) {
		start := time.Now()
		c.Next()
		if string(c.Data()) == "hit" {
			hitTook <- time.Since(start)
		}
	}, func(c *router.Context) {
		switch string(c.Data()) {
		case "miss":
			time.Sleep(2 * time.Millisecond)
		case "hit":
			spin(600 * time.Microsecond)
		}
		wstest.Echo(c)
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for round := range 60 {
		for range 4 {
			c.Echo("miss")
		}
		c.Send(text("hit"), text("next"))
		first, _ := c.Next(), c.Next()
		if took := wstest.Receive(t, "the hit", hitTook); first.Payload != "hit" && took < time.Millisecond {
			t.Fatalf("in round %d, a hit that took %v was overtaken", round, took)
		}
	}
}

// fullRouter has another client's parked handlers at the bound.
func fullRouter(t *testing.T, routes func(*router.Router), beforeFull func(*client)) *client {
	ws := itemsRouter(t, router.WithMaxBlocked(8, 256))
	ws.Use(deriveTimeout)
	ws.Bind("/park", park)
	routes(ws)
	s := wstest.Serve(t, wstest.WS, ws)
	c := s.Dial(t)
	beforeFull(c)
	untilBlocked(t, ws, 0)
	s.Dial(t).Send(repeated(text(`{"path":"/park"}`), 8)...)
	untilBlocked(t, ws, 8)
	return c
}

func countBusy(t *testing.T, c *client, path string, calls int) (busy int) {
	for range calls {
		c.Send(text(`{"id":"1","path":"` + path + `"}`))
		if nextEnvelope[struct{ Error string }](t, c).Data.Error != "" {
			busy++
		}
	}
	return busy
}

func TestBusySparesQuickRoutesBehindSharedMiddleware(t *testing.T) {
	c := fullRouter(t, func(ws *router.Router) {
		ws.Bind("/ping", func(c *router.Context) { _ = c.Reply("pong") })
	}, func(*client) {})
	if busy := countBusy(t, c, "/ping", 100); busy != 0 {
		t.Errorf("%d of 100 calls were refused", busy)
	}
}

// The first call is still in its handler when another client's arrives.
func TestBusySparesARouteThatHasOnlyCalledDone(t *testing.T) {
	var calls atomic.Int64
	var answered atomic.Bool
	defer answered.Store(true)
	ws := itemsRouter(t, router.WithMaxBlocked(8, 256))
	ws.Bind("/park", park)
	ws.Bind("/compute", func(c *router.Context) {
		_, cancel := context.WithTimeout(c, time.Minute)
		defer cancel()
		for first := calls.Add(1) == 1; first && !answered.Load(); {
			continue
		}
		_ = c.Reply("done")
	})
	s := wstest.Serve(t, wstest.WS, ws)
	s.Dial(t).Send(repeated(text(`{"path":"/park"}`), 8)...)
	untilBlocked(t, ws, 8)
	s.Dial(t).Send(text(`{"path":"/compute"}`))
	wstest.Until(t, "the first call computes", func() bool { return calls.Load() == 1 })
	if busy := countBusy(t, s.Dial(t), "/compute", 20); busy != 0 {
		t.Errorf("%d of 20 calls were refused", busy)
	}
}

func TestBusyEndsWhenARouteIsQuickAgain(t *testing.T) {
	var missing atomic.Bool
	missing.Store(true)
	c := fullRouter(t, func(ws *router.Router) {
		ws.Bind("/cache", func(c *router.Context) {
			if missing.Load() {
				time.Sleep(20 * time.Millisecond)
			}
			_ = c.Reply("value")
		})
	}, func(c *client) { countBusy(t, c, "/cache", 3) })
	missing.Store(false)
	if busy := countBusy(t, c, "/cache", 300); busy > 50 {
		t.Errorf("%d of 300 hits were refused", busy)
	}
}

func TestRouteThatBlocksOnlyNowAndThenCannotPassTheBoundForEver(t *testing.T) {
	hold := newBarrier(t)
	var blocked, calls atomic.Int64
	c := fullRouter(t, func(ws *router.Router) {
		ws.Bind("/mixed", func(c *router.Context) {
			if _ = c.Reply("ok"); calls.Add(1)%2 == 0 {
				blocked.Add(1)
				hold.wait()
			}
		})
	}, func(*client) {})
	if countBusy(t, c, "/mixed", 60); blocked.Load() > 8 {
		t.Errorf("%d handlers block past a bound of 8", blocked.Load())
	}
}

func TestComputingBurstHoldsNoWorker(t *testing.T) {
	const burst = 1000
	var handled atomic.Int64
	var stop atomic.Bool
	defer stop.Store(true)
	s, _ := serveObstacle(t, wstest.WS, func(c *router.Context) {
		if !stop.Load() {
			spin(2 * time.Millisecond)
		}
		handled.Add(1)
		wstest.Echo(c)
	}, router.WithWorkers(1))
	a, b := s.Dial(t), s.Dial(t)
	a.Send(repeated(text("!"), burst)...)
	for range 20 {
		a.Next()
	}
	before := handled.Load()
	if b.Echo("between"); before > burst/2 || handled.Load()-before > burst/4 {
		t.Errorf("replies left after %d messages, and the other client waited for %d more", before, handled.Load()-before)
	}
}

func TestShortAndLongConnectionsInTurnAreSpread(t *testing.T) {
	t.Parallel()
	s, ws := wstest.ServeEcho(t, wstest.WS)
	var brief []*client
	for range 20 {
		brief = append(brief, s.Dial(t))
		s.Dial(t)
	}
	for _, c := range brief {
		c.Drop()
	}
	untilConnections(t, ws, 20)
	if spread := ws.Stats().PerWorker; slices.Min(spread) < 7 {
		t.Errorf("the workers have %v", spread)
	}
}

func TestErrIsNilUntilDoneCloses(t *testing.T) {
	t.Parallel()
	ws, seen := wstest.NewRouter(t), make(chan error, 2)
	ws.Use(func(c *router.Context) {
		var driver sync.WaitGroup
		driver.Go(func() { _ = c.Err() }) // as database/sql does
		c.Error = errors.New("the handler's own")
		driver.Wait()
		seen <- c.Err()
		<-c.Done()
		seen <- c.Err()
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text("x"))
	if err := wstest.Receive(t, "Err", seen); err != nil {
		t.Errorf("before Done, Err is %v", err)
	}
	c.Drop()
	if err := wstest.Receive(t, "Err", seen); !errors.Is(err, context.Canceled) {
		t.Errorf("after Done, Err is %v", err)
	}
}

func TestHandlerThatOutlivesItsMiddlewareKeepsItsBytes(t *testing.T) {
	for _, size := range []int{10, 200_000} { // in the read buffer, and in one of its own
		t.Run(strconv.Itoa(size), func(t *testing.T) {
			t.Parallel()
			ws, hold, entered := wstest.NewRouter(t, router.WithWorkers(1), router.WithOrdered()), newBarrier(t), make(chan struct{})
			ws.Use(func(c *router.Context) {
				if c.Data()[0] != '!' {
					wstest.Echo(c)
					return
				}
				go c.Next()
				<-entered
			}, func(c *router.Context) {
				early := c.Data()
				close(entered)
				hold.wait()
				_ = c.Send(string(early) + string(c.Data()))
			})
			s, mine := wstest.Serve(t, wstest.WS, ws), "!"+filler(size)
			c, other := s.Dial(t), s.Dial(t)
			c.Send(text(mine))
			c.Echo("the middleware has returned")
			for range 10 {
				other.Echo(strings.Repeat("o", size+1))
			}
			hold.open()
			c.Expect(text(mine + mine))
		})
	}
}

func TestHandlerThatEndsItsGoroutineIsReported(t *testing.T) {
	t.Parallel()
	ws, kept := itemsRouter(t), make(chan *router.Context, 1)
	ws.Bind("/exit", func(c *router.Context) {
		kept <- c
		runtime.Goexit()
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text(`{"id":"1","path":"/exit"}`))
	expectEnvelope(t, c, "1", struct{ Error string }{"internal error"})
	exited := <-kept
	wstest.Until(t, "the message is freed", func() bool { return ws.Stats().BlockedHandlers == 0 && exited.Data() == nil })
}

func TestSendThroughTheSocketAnswersAnError(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/fail", func(c *router.Context) {
		c.Next()
		_ = c.Socket().Send(item{Name: "sorry"})
	}, func(c *router.Context) { c.Error = errors.New("failed") })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text(`{"path":"/fail"}`), text(`{"id":"2","path":"/items/2","data":{}}`))
	expectEnvelope(t, c, "", item{Name: "sorry"})
	expectEnvelope(t, c, "2", item{ID: "2"})
}

func TestAllHeldInputCounts(t *testing.T) {
	t.Parallel()
	t.Run("paused", func(t *testing.T) {
		s, ws := wstest.ServeEcho(t, wstest.WS, router.WithRateLimit(0.001, 1))
		c := s.Dial(t)
		c.Send(repeated(text(filler(100)), 20)...)
		// The fallback's first read takes 1 KiB, and the rest may stay in the kernel.
		wstest.Until(t, "the paused input is counted", func() bool { return ws.Stats().QueuedBytes > 800 })
		c.Reset()
	})
	t.Run("in a blocked handler", func(t *testing.T) {
		s, ws := serveObstacle(t, wstest.WS, park)
		s.Dial(t).Send(text("!" + filler(300_000)))
		untilBlocked(t, ws, 1)
		if got := ws.Stats().QueuedBytes; got < 300_000 {
			t.Errorf("%d bytes are counted", got)
		}
	})
}

func TestOwnCodecRunsOnceForAMessageThatOnlyLooksLikeAnAnswer(t *testing.T) {
	t.Parallel()
	var decoded atomic.Int64
	ws := wstest.NewRouter(t, router.WithOrdered())
	ws.Use(func(c *router.Context) {
		decoded.Add(1)
		c.SetMessageMarshaller(func(m *router.OutboundMessage) ([]byte, error) { return []byte(m.ID + " " + m.Data.(string)), nil })
		id, _, _ := strings.Cut(string(c.Data()), " ")
		c.SetMessageID(id)
		c.Next()
	}, func(c *router.Context) {
		if c.MessageID() == "ask" {
			_, c.Error = c.RequestWithContext(c, "question")
		}
		_ = c.Reply("done")
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text("ask"))
	id, _, _ := strings.Cut(c.Next().Payload, " ")
	c.Send(text("first"), text("second "+id), text("third"), text(id))
	c.Expect(text("ask done"), text("first done"), text("second done"), text("third done"))
	if got := decoded.Load(); got != 5 {
		t.Errorf("the codec ran %d times for 5 messages", got)
	}
}
