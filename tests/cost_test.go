package tests

// Promise 8: an idle connection costs no goroutine, no buffer and no timer. Also
// what a message and a parked handler cost. The figures are counts, not times.

import (
	"bytes"
	"io"
	"runtime"
	"strconv"
	"testing"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

func TestIdleConnectionsHaveNoGoroutine(t *testing.T) {
	for _, tr := range []transport{wstest.WS, wstest.TLS12, wstest.TLS13} {
		t.Run(tr.Name, func(t *testing.T) {
			const count = 100
			s, _ := wstest.ServeEcho(t, tr)
			s.Dial(t).Echo("starts the workers")
			limit := runtime.NumGoroutine()
			if !tr.Polled() {
				limit += count
			}
			for _, c := range s.DialMany(t, count) {
				c.Echo("once")
			}
			wstest.Until(t, "the connections have no goroutine", func() bool { return runtime.NumGoroutine() <= limit })
		})
	}
}

// The clients are in the same process, so the server's share is what a close frees.
func TestIdleConnectionsHoldNoBuffer(t *testing.T) {
	if !netpoll.Native {
		t.Skip("the fallback reads into a buffer for each connection")
	}
	const count, budget = 400, 1350
	large := wstest.Compressed(wstest.OpText, filler(20<<10))
	for name, use := range map[string]func(*client){
		"never used": func(*client) {},
		"after fragments": func(c *client) {
			c.Send(frame{First: wstest.OpText, Payload: filler(5000)}, frame{First: wstest.Fin})
			c.Next()
		},
		"after compression": func(c *client) {
			c.Send(large)
			c.Next()
		},
		"after a blocked handler": func(c *client) {
			c.Send(text("!"), text(filler(5000)))
			c.Next()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, ws := serveObstacle(t, wstest.WS, func(c *router.Context) { c.Done() }, router.WithCompression())
			kept := s.DialMany(t, 2)
			for _, c := range kept {
				c.Echo("makes the worker's read buffer")
			}
			clients := s.DialMany(t, count, wstest.OfferDeflate)
			for _, c := range clients {
				use(c)
			}
			untilBlocked(t, ws, 0)
			before := liveHeap()
			for _, c := range clients {
				c.Send(closing(1000, ""))
				c.ExpectClose(1000)
				c.ExpectEnd()
			}
			for _, c := range kept {
				c.Sync()
			}
			each := (before - liveHeap()) / count
			if t.Logf("%d bytes each", each); each > budget || each < 100 {
				t.Errorf("an idle connection holds %d bytes, want some and at most %d", each, budget)
			}
		})
	}
}

func TestParkedHandlerCostsAtMost16KB(t *testing.T) {
	skipUnderRace(t)
	const count = 500
	message := text(`{"path":"/park","data":"` + filler(100) + `"}`)
	padded := append(repeated(pong(filler(125)), 400), message)
	peek := func(c *router.Context) {
		_ = c.Data()
		c.Next()
	}
	for name, test := range map[string]struct {
		middleware []any
		write      []frame
	}{
		"alone in its read":                        {[]any{json.Middleware()}, []frame{message}},
		"after middleware saw its bytes":           {[]any{peek, json.Middleware()}, []frame{message}},
		"in a large read":                          {[]any{json.Middleware()}, padded},
		"in a large read, with its bytes borrowed": {[]any{peek, json.Middleware()}, padded},
	} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t)
			ws.Use(test.middleware...)
			ws.Bind("/park", park)
			clients := wstest.Serve(t, wstest.WS, ws).DialMany(t, 10)
			write := wstest.Bytes(test.write...)
			before := liveHeapAndStacks()
			for i := range count {
				c := clients[i%len(clients)]
				c.SendBytes(write)
				c.Sync()
			}
			untilBlocked(t, ws, count)
			each := (liveHeapAndStacks() - before) / count
			if t.Logf("%d bytes each", each); each > 16_000 {
				t.Errorf("a parked handler holds %d bytes", each)
			}
		})
	}
}

// allocated returns the objects and bytes that the process allocates during work.
func allocated(work func()) (objects, size uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs, after.TotalAlloc - before.TotalAlloc
}

func TestAllocationsPerMessage(t *testing.T) {
	skipUnderRace(t)
	const batch, rounds = 100, 100
	// Making an interface of the reply is the caller's allocation.
	var reply, rawReply any = &item{Name: "tea"}, []byte(filler(100))
	for name, test := range map[string]struct {
		setUp   func(*router.Router)
		message frame
		budget  float64
	}{
		"echo": {func(ws *router.Router) {
			ws.Use(func(c *router.Context) {
				if len(c.Data()) == 100 {
					_ = c.Send(rawReply)
				}
			})
		}, binary(filler(100)), 1},
		"routed": {func(ws *router.Router) {
			ws.Use(json.Middleware())
			for i := range 100 {
				ws.Bind("/svc"+strconv.Itoa(i)+"/items/:id", func(c *router.Context) {
					if c.Params().Get("id") == "42" {
						_ = c.Reply(reply)
					}
				})
			}
		}, text(`{"id":"m1","path":"/svc77/items/42","data":{"name":"tea"}}`), 3},
	} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t)
			test.setUp(ws)
			c := wstest.Serve(t, wstest.WS, ws).Dial(t)
			c.Send(test.message)
			replies := make([]byte, batch*(2+len(c.Next().Payload)))
			messages := bytes.Repeat(wstest.Bytes(test.message), batch)
			objects, _ := allocated(func() {
				for range rounds {
					c.SendBytes(messages)
					if _, err := io.ReadFull(c.Conn, replies); err != nil {
						t.Fatal(err)
					}
				}
			})
			each := float64(objects) / (batch * rounds)
			if t.Logf("%.2f allocations each", each); each > test.budget+0.5 { // hand-offs on a busy machine add a little
				t.Errorf("%.2f allocations for each message, want %v", each, test.budget)
			}
		})
	}
}

// To find which handler is sending takes a stack trace, which allocates.
func TestFailedMessageCostsOtherConnectionsSendsNothing(t *testing.T) {
	skipUnderRace(t)
	ws, hold := wstest.NewRouter(t), newBarrier(t)
	sockets := watchSockets(ws)
	ws.Use(func(c *router.Context) {
		c.Next()
		_ = c.Send("has failed")
		hold.wait()
	}, bans)
	s := wstest.Serve(t, wstest.WS, ws)
	s.Dial(t)
	other, failing := wstest.Receive(t, "the open hook", sockets), s.Dial(t)
	failing.Send(text("x"))
	failing.Expect(text("has failed"))
	payload := []byte("x")
	if each := testing.AllocsPerRun(1000, func() { _ = other.SendBinary(payload) }); each > 0 {
		t.Errorf("%v allocations for each send", each)
	}
}

// shapes are ways to send a text message of a given size.
var shapes = map[string]func(size int) []byte{
	"one frame":  func(size int) []byte { return wstest.Bytes(text(filler(size))) },
	"compressed": func(size int) []byte { return wstest.Bytes(wstest.Compressed(wstest.OpText, filler(size))) },
	"one-byte fragments": func(size int) []byte {
		stream := wstest.Bytes(frame{First: wstest.OpText})
		stream = append(stream, bytes.Repeat(wstest.Bytes(frame{Payload: "\xc3"}, frame{Payload: "\xa9"}), size/2)...)
		return append(stream, wstest.Bytes(frame{First: wstest.Fin})...)
	},
}

// dialMeasurer connects to a router that answers each message with its size.
func dialMeasurer(t testing.TB) *client {
	ws := wstest.NewRouter(t, router.WithCompression())
	ws.Use(func(c *router.Context) { _ = c.Send(strconv.Itoa(len(c.Data()))) })
	return wstest.Serve(t, wstest.WS, ws).Dial(t, wstest.OfferDeflate)
}

// A buffer that grew by less than a factor would allocate, and copy, many times
// the message. BenchmarkMessageSize shows the time.
func TestMemoryIsLinearInMessageSize(t *testing.T) {
	skipUnderRace(t)
	for name, shape := range shapes {
		t.Run(name, func(t *testing.T) {
			c := dialMeasurer(t)
			for _, size := range []int{50_000, 500_000} {
				stream := shape(size)
				liveHeap() // empties the pools
				_, spent := allocated(func() {
					c.SendBytes(stream)
					c.Expect(text(strconv.Itoa(size)))
				})
				// A connection that gives way in the middle of a read keeps a copy of the rest.
				if limit := uint64(5*size + len(stream) + 256<<10); spent > limit {
					t.Errorf("a message of %d bytes allocated %d, want at most %d", size, spent, limit)
				}
			}
		})
	}
}

// The MB/s of a shape should not fall as the size grows.
func BenchmarkMessageSize(b *testing.B) {
	for name, shape := range shapes {
		for _, size := range []int{10_000, 100_000, 1_000_000} {
			b.Run(name+"/"+strconv.Itoa(size), func(b *testing.B) {
				c, stream := dialMeasurer(b), shape(size)
				b.SetBytes(int64(size))
				for b.Loop() {
					c.SendBytes(stream)
					c.Expect(text(strconv.Itoa(size)))
				}
			})
		}
	}
}
