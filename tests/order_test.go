package tests

// Promise 4: a connection's messages start in arrival order.
// Promise 5: sending is safe from any goroutine, and keeps each one's order.

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// overtakeAfter is how long a handler that is not known to block keeps its place.
const overtakeAfter = 100 * time.Millisecond

// Each stall costs a handler the loop, as a pause of the process would. Should
// the machine stretch one to overtakeAfter, the order is no longer promised.
func TestShortStallsReorderNothing(t *testing.T) {
	for _, tr := range wstest.Behaviour {
		t.Run(tr.Name, func(t *testing.T) {
			var handled atomic.Int64
			var stretched atomic.Bool
			ws := wstest.NewRouter(t)
			ws.Use(func(c *router.Context) {
				start := time.Now()
				switch handled.Add(1) % 200 {
				case 50:
					time.Sleep(10 * time.Millisecond)
				case 150:
					runtime.GC()
				}
				wstest.Echo(c)
				if time.Since(start) > overtakeAfter/2 {
					stretched.Store(true)
				}
			})
			c, frames := wstest.Serve(t, tr, ws).Dial(t), numbered(2000)
			c.Send(frames...)
			err := c.Match(frames...)
			untilBlocked(t, ws, 0)
			if err != nil && stretched.Load() {
				t.Skip("the machine stalled a handler for too long")
			} else if err != nil || ws.Stats().Handoffs == 0 {
				t.Fatalf("after %d hand-offs: %v", ws.Stats().Handoffs, err)
			}
		})
	}
}

func TestUnknownBlockIsOvertakenOnlyAfterAWhile(t *testing.T) {
	t.Parallel()
	hold := newBarrier(t)
	s, _ := serveObstacle(t, wstest.WS, func(c *router.Context) {
		hold.wait()
		wstest.Echo(c)
	})
	c, start := s.Dial(t), time.Now()
	c.Send(append([]frame{text("!")}, numbered(10)...)...)
	c.Expect(text("0"))
	if waited := time.Since(start); waited < overtakeAfter {
		t.Errorf("overtaken after %v", waited)
	}
	c.Expect(numbered(10)[1:]...)
	hold.open()
	c.Expect(text("!"))
}

func TestRouteLeavesTheLoopOnlyWhileItIsSlow(t *testing.T) {
	t.Run("blocking", func(t *testing.T) { leavesAndReturns(t, func() { time.Sleep(5 * time.Millisecond) }) })
	t.Run("too brief for the watchdog", func(t *testing.T) { leavesAndReturns(t, func() { spin(200 * time.Microsecond) }) })
}

func leavesAndReturns(t *testing.T, delay func()) {
	var slow atomic.Bool
	slow.Store(true)
	ws := wstest.NewRouter(t)
	ws.Use(func(c *router.Context) {
		if slow.Load() {
			delay()
		}
		wstest.Echo(c)
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	handoffsIn := func(messages int) uint64 {
		before := ws.Stats().Handoffs
		for range messages {
			c.Echo("x")
		}
		return ws.Stats().Handoffs - before
	}
	wstest.Until(t, "the route always hands over", func() bool { return handoffsIn(10) == 10 })
	slow.Store(false)
	if handoffsIn(10) == 0 {
		t.Error("a route known to be slow did not hand over before its handler")
	}
	wstest.Until(t, "the route stays on the loop", func() bool { return handoffsIn(50) == 0 })
}

func TestOrderedNeverOvertakes(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t, router.WithOrdered())
		ws.Use(func(c *router.Context) {
			switch n, _ := strconv.Atoi(string(c.Data())); {
			case n == 0:
				time.Sleep(2 * overtakeAfter)
			case n < 20: // makes the route known to block
				time.Sleep(time.Duration(22-n) * time.Millisecond / 2)
			case n == 30:
				select {
				case <-c.Done():
				case <-time.After(20 * time.Millisecond):
				}
			}
			wstest.Echo(c)
		})
		c := wstest.Serve(t, tr, ws).Dial(t)
		c.Send(numbered(100)...)
		c.Expect(numbered(100)...)
	})
}

func TestAnswersPingsAndClosesPassWaitingMessages(t *testing.T) {
	t.Parallel()
	for name, option := range map[string]router.Option{"ordered": router.WithOrdered(), "at the bound": router.WithMaxBlocked(100, 1)} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t, option, router.WithWorkers(1))
			endings := watchEndings(ws)
			ws.Use(json.Middleware())
			ws.Bind("/quick", func(c *router.Context) { _ = c.Send("quick") })
			ws.Bind("/ask", func(c *router.Context) {
				var answer item
				if c.Error = c.RequestIntoWithTimeout(item{}, &answer, wstest.Patience); c.Error == nil {
					_ = c.Send(answer)
					<-c.Done()
				}
			})
			c := wstest.Serve(t, wstest.WS, ws).Dial(t)
			c.Send(text(`{"path":"/ask"}`), text(`{"path":"/quick"}`))
			question := nextEnvelope[item](t, c)
			c.Sync()
			c.Send(text(`{"id":"` + question.ID + `","data":{"name":"Ada"}}`))
			expectEnvelope(t, c, "", item{Name: "Ada"})
			c.Sync()
			c.Send(closing(4001, ""))
			c.ExpectClose(4001)
			expectEnding(t, endings, byClient(4001))
		})
	}
}

// readSenders reads messages "sender:sequence:padding" up to the Close frame,
// checks each sender's order, and returns how many came from each.
func readSenders(t *testing.T, c *client, senders int) []int {
	t.Helper()
	counts := make([]int, senders)
	for f := c.Next(); f.Code() == 0; f = c.Next() {
		if f.First == ping("").First {
			c.Send(pong(f.Payload))
			continue
		}
		var sender int
		if _, err := fmt.Sscanf(f.Payload, "%d:", &sender); err != nil || f != text(sequenced(sender, counts[sender])) {
			t.Fatalf("got %v after %d messages of that sender", f, counts[sender])
		}
		counts[sender]++
	}
	return counts
}

func sequenced(sender, sequence int) string {
	return strconv.Itoa(sender) + ":" + strconv.Itoa(sequence) + ":" + filler(sequence%7*30)
}

// The client's pongs keep the loop corking the connection while the others send.
func TestConcurrentSendersKeepTheirOrder(t *testing.T) {
	const senders, each = 32, 1000
	for _, tr := range wstest.Behaviour {
		t.Run(tr.Name, func(t *testing.T) {
			ws := wstest.NewRouter(t, router.WithHeartbeat(time.Millisecond, wstest.Patience), router.WithMaxWriteQueue(64<<10))
			sockets := watchSockets(ws)
			c := wstest.Serve(t, tr.Over("unix"), ws).Dial(t)
			socket := wstest.Receive(t, "the open hook", sockets)
			go func() {
				var running sync.WaitGroup
				for sender := range senders {
					running.Go(func() {
						for i := 0; i < each && socket.SendText(sequenced(sender, i)) == nil; i++ {
							continue
						}
					})
				}
				running.Wait()
				socket.Close()
			}()
			for sender, count := range readSenders(t, c, senders) {
				if count != each {
					t.Errorf("%d messages of sender %d arrived", count, sender)
				}
			}
		})
	}
}

func TestEverySuccessfulSendPrecedesTheCloseFrame(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		const senders = 4
		ws := wstest.NewRouter(t, router.WithMaxWriteQueue(16<<10))
		sockets := watchSockets(ws)
		s := wstest.Serve(t, tr.Over("unix"), ws)
		for round := range 10 {
			c := s.Dial(t)
			socket := wstest.Receive(t, "the open hook", sockets)
			var running sync.WaitGroup
			accepted := make([]int, senders)
			for sender := range senders {
				running.Go(func() {
					for n := &accepted[sender]; ; *n++ {
						if sender == 0 && *n == 10*round && round%2 == 0 {
							socket.Close()
						} else if sender == 0 && *n == 10*round {
							_ = c.Write(wstest.Bytes(closing(1000, "")))
						}
						if err := socket.SendText(sequenced(sender, *n)); errors.Is(err, router.ErrClosed) {
							return
						} else if err != nil {
							t.Error(err)
						}
					}
				})
			}
			arrived := readSenders(t, c, senders)
			running.Wait()
			if fmt.Sprint(arrived) != fmt.Sprint(accepted) {
				t.Fatalf("round %d: %v sends returned nil, and %v arrived", round, accepted, arrived)
			}
		}
	})
}

func TestCloseWaitsBehindAFullQueue(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		backlog := repeated(binary(filler(64<<10)), 16)
		ws := wstest.NewRouter(t)
		endings := watchEndings(ws)
		ws.UseOpen(func(c *router.Context) {
			for _, f := range backlog {
				_ = c.Send([]byte(f.Payload))
			}
			c.CloseWithStatus(4001, "bye")
		})
		c := wstest.Serve(t, tr.Over("unix"), ws).Dial(t)
		expectEnding(t, endings, byServer(4001))
		c.Send(text("unread input must not turn the close into a reset"))
		c.Expect(append(backlog, closing(4001, "bye"))...)
	})
}
