package tests

// Promise 2: no client can hold a worker. In each test the obstacle stays until
// the other clients have been answered, so none of them measures time.

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// serveObstacle serves a router that echoes, except that it gives obstacle the
// messages that start with an exclamation mark.
func serveObstacle(t *testing.T, tr transport, obstacle func(*router.Context), options ...router.Option) (*wstest.Server, *router.Router) {
	ws := wstest.NewRouter(t, options...)
	ws.Use(func(c *router.Context) {
		if data := c.Data(); len(data) > 0 && data[0] == '!' {
			c.SetMessagePath("/obstacle")
		}
		c.Next()
	})
	ws.Bind("/obstacle", obstacle)
	ws.Use(wstest.Echo)
	return wstest.Serve(t, tr, ws), ws
}

func park(c *router.Context) { <-c.Done() }

// bystanders connects a client to each worker, and returns a check that they and a
// new client are served.
func bystanders(t *testing.T, s *wstest.Server) (expectServed func()) {
	clients := s.DialMany(t, 2)
	return func() {
		t.Helper()
		for _, c := range append(clients, s.Dial(t)) {
			for range 5 {
				c.Echo("still here")
			}
		}
	}
}

// It runs alone: in a process that is never idle, each would be overtaken only after 100 ms.
func TestParkedHandlersHoldNoWorker(t *testing.T) {
	s, ws := serveObstacle(t, wstest.WS, park)
	expectServed := bystanders(t, s)
	parked := s.DialMany(t, 20)
	for _, c := range parked {
		c.Send(repeated(text("!"), 100)...)
	}
	untilBlocked(t, ws, 2000)
	expectServed()
	for _, c := range parked {
		c.Echo("the same connection is served too")
		c.Drop()
	}
	untilBlocked(t, ws, 0)
}

func TestSleepingHandlersHoldNoWorker(t *testing.T) {
	t.Parallel()
	var awake atomic.Bool
	defer awake.Store(true)
	s, ws := serveObstacle(t, wstest.WS, func(c *router.Context) {
		for !awake.Load() {
			time.Sleep(100 * time.Millisecond)
		}
		wstest.Echo(c)
	})
	expectServed := bystanders(t, s)
	sleepers := s.DialMany(t, 50)
	for _, c := range sleepers {
		c.Send(repeated(text("!"), 20)...)
	}
	untilBlocked(t, ws, 1000)
	expectServed()
	awake.Store(true)
	for _, c := range sleepers {
		c.Expect(repeated(text("!"), 20)...)
	}
}

func TestSpinningHandlersHoldNoWorker(t *testing.T) {
	var stop atomic.Bool
	defer stop.Store(true)
	s, ws := serveObstacle(t, wstest.WS, func(*router.Context) {
		for !stop.Load() {
			continue
		}
	})
	expectServed := bystanders(t, s)
	for _, c := range s.DialMany(t, 2) {
		c.Send(text("!"))
	}
	untilBlocked(t, ws, 2)
	expectServed()
}

func TestHandlerThatEndsItsGoroutineHoldsNoWorker(t *testing.T) {
	t.Parallel()
	s, _ := serveObstacle(t, wstest.WS, func(*router.Context) { runtime.Goexit() })
	for _, c := range s.DialMany(t, 4) {
		c.Send(text("!"), text("next"))
		c.Expect(text("next"))
	}
}

func TestHalfSentFramesHoldNoWorker(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		count := 50
		if tr.Name == wstest.WS.Name {
			count = 300
		}
		s, _ := wstest.ServeEcho(t, tr)
		expectServed := bystanders(t, s)
		message := text(filler(100))
		clients, rests := s.DialMany(t, count), make([][]byte, count)
		for i, c := range clients {
			records := c.Records(wstest.Bytes(message))
			cut := 1 + i%30 // in the header, or in the payload
			writeSocket(t, c, records[:cut])
			rests[i] = records[cut:]
		}
		expectServed()
		for i, c := range clients {
			writeSocket(t, c, rests[i])
			c.Expect(message)
		}
	})
}

func writeSocket(t *testing.T, c *client, data []byte) {
	t.Helper()
	_ = c.Socket.SetWriteDeadline(time.Now().Add(wstest.Patience))
	if _, err := c.Socket.Write(data); err != nil {
		t.Fatal(err)
	}
}

func TestClientThatNeverReadsHoldsNoWorker(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		const queue = 256 << 10
		for name, send := range map[string]func(*router.Context, any) error{
			"Context.Send": (*router.Context).Send,
			"Socket.Send":  func(c *router.Context, data any) error { return c.Socket().Send(data) },
		} {
			t.Run(name, func(t *testing.T) {
				s, ws := serveObstacle(t, tr, func(c *router.Context) {
					for chunk := filler(32 << 10); send(c, chunk) == nil; {
						continue
					}
				}, router.WithMaxWriteQueue(queue), router.WithWriteTimeout(time.Hour))
				expectServed := bystanders(t, s)
				for _, c := range s.DialMany(t, 2) {
					c.Send(text("!"))
				}
				wstest.Until(t, "both queues are full", func() bool { return ws.Stats().QueuedBytes > 3*queue/2 })
				expectServed()
			})
		}
	})
}

// flood sends frames over and over, and reads nothing, until the test ends.
func flood(t *testing.T, c *client, frames ...frame) {
	stream := wstest.Bytes(frames...)
	done := inBackground(func() (err error) {
		for err == nil {
			err = c.Write(stream)
		}
		return err
	})
	t.Cleanup(func() {
		c.Reset()
		_ = wstest.Receive(t, "the flood to end", done)
	})
}

func TestFloodHoldsNoWorker(t *testing.T) {
	for name, frames := range map[string][]frame{
		"messages":        repeated(text("!"), 10_000),
		"pings":           repeated(ping(""), 10_000),
		"pongs":           repeated(pong(""), 10_000),
		"empty fragments": append(append([]frame{{First: wstest.OpText, Payload: "!"}}, repeated(frame{}, 10_000)...), frame{First: wstest.Fin}),
		"compressed":      repeated(wstest.Compressed(wstest.OpText, "!"+filler(256<<10)), 20),
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := serveObstacle(t, wstest.WS.Over("unix"), func(*router.Context) {}, router.WithCompression())
			expectServed := bystanders(t, s)
			for _, c := range s.DialMany(t, 2, wstest.OfferDeflate) {
				c.Send(frames...)
				flood(t, c, frames...)
			}
			expectServed()
		})
	}
}

// The handlers are too quick to lose the loop, and one read brings 8,000 of them.
func TestOneReadCannotHoldAWorker(t *testing.T) {
	const batch = 8000
	var handled atomic.Int64
	var stop atomic.Bool
	defer stop.Store(true)
	s, _ := serveObstacle(t, wstest.WS, func(*router.Context) {
		if !stop.Load() {
			spin(70 * time.Microsecond)
		}
		handled.Add(1)
	}, router.WithWorkers(1))
	busy, other := s.Dial(t), s.Dial(t)
	busy.Send(repeated(text("!"), batch)...)
	wstest.Until(t, "the batch has begun", func() bool { return handled.Load() > 0 })
	for range 20 { // a hand-off on a busy machine could let a few through
		other.Echo("between")
	}
	if handled.Load() == batch {
		t.Error("the other client waited for the whole batch")
	}
}
