package tests

// Promise 7: every queue has a bound and a stated result there. A fast sender is
// slowed before anything is refused, and nothing is dropped silently.

import (
	"errors"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// sendUntilSlowed writes frames until the server stops taking them, and fails if
// it never does. The rest follows in the background, with the returned result.
func sendUntilSlowed(t *testing.T, c *client, frames []frame) <-chan error {
	t.Helper()
	rest := c.Records(wstest.Bytes(frames...))
	for {
		_ = c.Socket.SetWriteDeadline(time.Now().Add(short))
		n, err := c.Socket.Write(rest)
		if rest = rest[n:]; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("the sender was not slowed: %v", err)
		} else if n == 0 {
			break
		}
	}
	_ = c.Socket.SetWriteDeadline(time.Now().Add(wstest.Patience))
	return inBackground(func() error {
		_, err := c.Socket.Write(rest)
		return err
	})
}

// bulk returns 4 MB in distinct messages, which is far more than a Unix socket holds.
func bulk(prefix string) []frame {
	frames := numbered(400)
	for i, f := range frames {
		frames[i] = binary(prefix + f.Payload + filler(10_000))
	}
	return frames
}

func expectQueuedAtMost(t *testing.T, ws *router.Router, limit int) {
	t.Helper()
	if queued := ws.Stats().QueuedBytes; queued > limit {
		t.Errorf("%d bytes are queued, want at most %d", queued, limit)
	}
}

func TestClientThatDoesNotReadIsSlowedAndLosesNothing(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		const queue = 512 << 10
		s, ws := wstest.ServeEcho(t, tr.Over("unix"), router.WithMaxWriteQueue(queue), router.WithOrdered())
		c, frames := s.Dial(t), bulk("")
		sent := sendUntilSlowed(t, c, frames)
		expectQueuedAtMost(t, ws, queue)
		c.Expect(frames...)
		expectSuccess(t, "the rest of the write", sent)
	})
}

func TestUnreadPongsAreBounded(t *testing.T) {
	t.Parallel()
	const queue, count = 64 << 10, 20_000
	s, ws := wstest.ServeEcho(t, wstest.WS.Over("unix"), router.WithMaxWriteQueue(queue))
	c := s.Dial(t)
	sent := sendUntilSlowed(t, c, append(repeated(ping(filler(125)), count), text("last")))
	expectQueuedAtMost(t, ws, queue+64<<10+128<<10) // with a turn's output, and the rest of one read
	for f := c.Next(); f != text("last"); f = c.Next() {
		if f != pong(filler(125)) && f != pong("") { // or a sign of life
			t.Fatalf("got %v", f)
		}
	}
	expectSuccess(t, "the rest of the write", sent)
}

func TestMessageLargerThanTheQueueIsSent(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr.Over("unix"), router.WithMaxWriteQueue(1), router.WithOrdered())
		c, frames := s.Dial(t), []frame{text(filler(500_000)), text("small"), text(filler(500_000))}
		sent := inBackground(func() error { return c.Write(wstest.Bytes(frames...)) })
		c.Expect(frames...)
		expectSuccess(t, "the write", sent)
	})
}

func TestMessagesPastTheConnectionsBoundWait(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		const perConn = 3
		hold := newBarrier(t)
		var started atomic.Int64
		s, ws := serveObstacle(t, tr.Over("unix"), func(c *router.Context) {
			started.Add(1)
			c.Done()
			hold.wait()
			_ = c.Send(strings.Trim(string(c.Data()), "!*"))
		}, router.WithMaxBlocked(1000, perConn))
		c, frames := s.Dial(t), bulk("!")
		sent := sendUntilSlowed(t, c, frames)
		wstest.Until(t, "the handlers have started", func() bool { return started.Load() >= perConn })
		s.Dial(t).Echo("others are served")
		expectQueuedAtMost(t, ws, 1<<20+64<<10)
		if started.Load() != perConn {
			t.Errorf("%d handlers started", started.Load())
		}
		hold.open()
		answers := map[string]bool{}
		for range frames {
			answers[c.Next().Payload] = true
		}
		if expectSuccess(t, "the rest of the write", sent); len(answers) != len(frames) {
			t.Errorf("%d of %d messages were answered", len(answers), len(frames))
		}
	})
}

// 30 KB on the wire inflate to 30 MB, and the end of the stream is already known.
func TestWaitingMessagesStayBoundedAfterAHalfClose(t *testing.T) {
	t.Parallel()
	hold := newBarrier(t)
	s, ws := serveObstacle(t, wstest.WS, func(*router.Context) { hold.wait() }, router.WithOrdered(), router.WithCompression())
	c := s.Dial(t, wstest.OfferDeflate)
	c.Send(repeated(wstest.Compressed(opText, "!"+filler(500_000)), 60)...)
	if err := c.HalfClose(); err != nil {
		t.Fatal(err)
	}
	untilBlocked(t, ws, 1)
	for start := time.Now(); time.Since(start) < roomy && !t.Failed(); time.Sleep(short) {
		expectQueuedAtMost(t, ws, 8<<20)
	}
}

func TestBoundOnAllBlockedHandlers(t *testing.T) {
	const total = 5
	ws := itemsRouter(t, router.WithMaxBlocked(total, 100))
	ws.Bind("/park", park)
	s := wstest.Serve(t, wstest.WS, ws)
	parked, c := s.Dial(t), s.Dial(t)
	parked.Send(repeated(text(`{"path":"/park"}`), total)...)
	untilBlocked(t, ws, total)
	for range 20 {
		c.Send(text(`{"id":"a","path":"/park"}`))
		expectEnvelope(t, c, "a", struct{ Error string }{router.ErrBusy.Error()})
		c.Send(text(`{"id":"b","path":"/items/1","data":{}}`))
		expectEnvelope(t, c, "b", item{ID: "1"})
	}
	parked.Drop()
	untilBlocked(t, ws, 0)
	c.Send(text(`{"id":"c","path":"/park"}`))
	c.Sync()
	untilBlocked(t, ws, 1)
}

func TestBusyWithoutACodecCloses(t *testing.T) {
	t.Parallel()
	s, ws := serveObstacle(t, wstest.WS, park, router.WithMaxBlocked(1, 100))
	c := s.Dial(t)
	c.Send(text("!"))
	untilBlocked(t, ws, 1)
	c.Send(text("!"))
	c.ExpectClose(1013)
}

func TestSlowConsumerIsClosedAndOthersGetEverything(t *testing.T) {
	for _, tr := range wstest.Behaviour {
		t.Run(tr.Name, func(t *testing.T) {
			const queue = 64 << 10
			ws := wstest.NewRouter(t, router.WithMaxWriteQueue(queue))
			endings := watchEndings(ws)
			ws.UseOpen(func(c *router.Context) { c.Error = c.Join("all") })
			s := wstest.Serve(t, tr.Over("unix"), ws)
			slow, others := s.Dial(t), s.DialMany(t, 99)
			wstest.Until(t, "all have joined", func() bool { return ws.Members("all") == 100 })

			var published []frame
			for len(endings) == 0 {
				message := strconv.Itoa(len(published)) + filler(16<<10)
				if err := ws.Publish("all", message); err != nil || len(published) > 1000 {
					t.Fatalf("after %d messages: %v", len(published), err)
				}
				published = append(published, text(message))
				for _, c := range others {
					c.Expect(text(message))
				}
			}
			expectEnding(t, endings, byServer(1008))
			for i, f := 0, slow.Next(); f.Code() != 1008; i, f = i+1, slow.Next() {
				if f != published[i] {
					t.Fatalf("message %d of the slow client is %v", i, f)
				}
			}
		})
	}
}

func TestConnectionCap(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		const limit = 5
		s, ws := wstest.ServeEcho(t, tr, router.WithMaxConns(limit))
		var racing sync.WaitGroup
		admitted := make(chan *client, 4*limit)
		for range cap(admitted) {
			c := s.Connect(t)
			racing.Go(func() {
				if c.Upgrade(wstest.Request("/")) == nil {
					admitted <- c
				}
			})
		}
		if racing.Wait(); len(admitted) != limit {
			t.Fatalf("%d connections were admitted", len(admitted))
		}
		if _, got := s.Ask(t, wstest.Request("/")); got.StatusCode != http.StatusServiceUnavailable || got.Header.Get("Retry-After") == "" {
			t.Errorf("got %s with %v", got.Status, got.Header)
		}
		(<-admitted).Reset()
		untilConnections(t, ws, limit-1)
		s.Dial(t).Echo("in the free place")
	})
}

func TestRateLimitSlowsAndLosesNothing(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		const perSecond, burst, count = 200, 10, 60
		s, _ := wstest.ServeEcho(t, tr, router.WithRateLimit(perSecond, burst), router.WithOrdered())
		c := s.Dial(t)
		time.Sleep(short) // earns no more than the burst
		start := time.Now()
		c.Send(append(numbered(count), closing(1000, ""))...)
		c.Expect(numbered(count)...)
		expectNotBefore(t, start, (count-burst)*time.Second/perSecond)
		c.ExpectClose(1000)
	})
}

func TestRateLimitIsForEachConnection(t *testing.T) {
	t.Parallel()
	const burst = 10
	s, ws := wstest.ServeEcho(t, wstest.WS, router.WithRateLimit(0.001, burst), router.WithWorkers(1), router.WithOrdered())
	clients := s.DialMany(t, 3)
	for _, c := range clients {
		c.Send(numbered(2 * burst)...)
		c.Expect(numbered(burst)...)
	}
	wstest.Until(t, "the messages are counted", func() bool { return ws.Stats().MessagesIn >= uint64(burst*len(clients)) })
	if got := ws.Stats().MessagesIn; got != uint64(burst*len(clients)) {
		t.Errorf("%d messages were let in", got)
	}
}

func TestClientWithinItsRateCanPingAndClose(t *testing.T) {
	t.Parallel()
	s, _ := wstest.ServeEcho(t, wstest.WS, router.WithRateLimit(0.001, 1))
	c := s.Dial(t)
	c.Echo("all that it may send")
	c.Send(ping(""), closing(1000, ""))
	c.Expect(pong(""), closing(1000, ""))
}

func TestMaxBufferedBoundsUnfinishedMessages(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		const limit, size, hogs = 1 << 20, 200_000, 20
		s, ws := wstest.ServeEcho(t, tr, router.WithMaxBuffered(limit))
		modest := s.Dial(t)
		modest.Send(piece(opText, "holds "))
		closed := 0
		for _, c := range s.DialMany(t, hogs) {
			c.Send(piece(opBinary, filler(size)), ping(""))
			if c.Next().Code() == 1013 {
				closed++
			}
		}
		wstest.Until(t, "the memory is within the bound", func() bool { return ws.Stats().QueuedBytes <= limit })
		if got := int(ws.Stats().Closes[1013]); got < hogs-limit/size || got == hogs || closed == 0 {
			t.Errorf("%d of %d clients were closed, and %d were told at once", got, hogs, closed)
		}
		modest.Send(piece(fin, "little"))
		modest.Expect(text("holds little"))
	})
}

func TestMaxBufferedBoundsWriteQueues(t *testing.T) {
	t.Parallel()
	const limit, count = 2 << 20, 20
	reply := filler(1 << 20)
	for name, request := range map[string][]frame{"of open connections": {text("!")}, "of closing connections": {text("!"), closing(1000, "")}} {
		t.Run(name, func(t *testing.T) {
			handled := make(chan error, 1)
			s, ws := serveObstacle(t, wstest.WS.Over("unix"), func(c *router.Context) { handled <- c.Send(reply) },
				router.WithMaxBuffered(limit), router.WithWriteTimeout(time.Hour))
			for range count {
				s.Dial(t).Send(request...)
				_ = wstest.Receive(t, "the handler", handled)
			}
			wstest.Until(t, "the memory is within the bound", func() bool { return ws.Stats().QueuedBytes <= limit })
			s.Dial(t).Echo("others are served")
		})
	}
}

func TestMaxBufferedBoundsWaitingMessages(t *testing.T) {
	t.Parallel()
	const limit, count = 1 << 20, 10
	for name, end := range map[string][]frame{"of open connections": {ping("")}, "of closed connections": {closing(1000, "")}} {
		t.Run(name, func(t *testing.T) {
			ws, hold := wstest.NewRouter(t, router.WithMaxBuffered(limit), router.WithOrdered()), newBarrier(t)
			ws.Use(func(*router.Context) { hold.wait() })
			s := wstest.Serve(t, wstest.WS, ws)
			for range count {
				c := s.Dial(t)
				c.Send(append(repeated(text(filler(10_000)), 30), end...)...)
				c.Next()
			}
			wstest.Until(t, "the memory is within the bound", func() bool { return ws.Stats().QueuedBytes <= limit })
		})
	}
}
