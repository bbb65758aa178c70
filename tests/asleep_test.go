package tests

// A run is overtaken before its 100 ms only if it is itself asleep.

import (
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestSleepingMessagesAreEnteredInOrder(t *testing.T) {
	const count = 1500
	var entered, early atomic.Int64
	lag := watchLag(t)
	ws := wstest.NewRouter(t)
	ws.Use(func(c *router.Context) {
		if n, _ := strconv.Atoi(string(c.Data())); int64(n) != entered.Add(1)-1 {
			early.Add(1)
		}
		time.Sleep(2 * time.Millisecond)
		_ = c.Send("done")
	})
	collected := inBackground(func() error {
		for entered.Load() < count && t.Context().Err() == nil {
			runtime.GC()
			time.Sleep(3 * time.Millisecond)
		}
		return nil
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(numbered(count)...)
	c.Expect(repeated(text("done"), count)...)
	if expectSuccess(t, "the collections", collected); early.Load() > 0 && lag() > overtakeAfter/2 {
		t.Skip("the machine stalled the process for too long")
	} else if early.Load() > 0 {
		t.Errorf("%d messages were entered out of turn", early.Load())
	}
}

func TestPipelinedSleepsOverlap(t *testing.T) {
	var running, most atomic.Int64
	s, _ := serveObstacle(t, wstest.WS, func(c *router.Context) {
		most.Store(max(most.Load(), running.Add(1)))
		time.Sleep(20 * time.Millisecond)
		running.Add(-1)
		wstest.Echo(c)
	})
	c, burst := s.Dial(t), repeated(text("!"), 16)
	wstest.Until(t, "half of a burst sleeps at once", func() bool {
		c.Send(burst...)
		c.Expect(burst...)
		return most.Load() >= 8
	})
}

// Whatever a route's other runs did, on this connection or another.
func TestComputingRunIsNotOvertakenForTheSakeOfOthers(t *testing.T) {
	for name, others := range map[string]struct {
		count int
		wait  func(*router.Context)
	}{
		"waited on Done": {2, park},
		"slept":          {60, func(*router.Context) { time.Sleep(10 * time.Millisecond) }},
	} {
		t.Run(name, func(t *testing.T) {
			onOneAndAllCores(t, func(t *testing.T) {
				var begun atomic.Int64
				took := make(chan time.Duration, 1)
				s, _ := serveObstacle(t, wstest.WS, func(c *router.Context) {
					if string(c.Data()) == "!wait" {
						begun.Add(1)
						others.wait(c)
						return
					}
					start := time.Now()
					c.Done()
					spin(30 * time.Millisecond)
					wstest.Echo(c)
					took <- time.Since(start)
				})
				a, b := s.Dial(t), s.Dial(t)
				a.Send(repeated(text("!wait"), others.count)...)
				a.Echo("all have begun")
				b.Send(text("!compute"), text("next"))
				if first := b.Next(); first != text("!compute") && wstest.Receive(t, "the handler", took) < overtakeAfter*3/4 {
					t.Errorf("it was overtaken after %d runs of another client", begun.Load())
				}
			})
		})
	}
}

func TestRouteThatWasHeavyReturnsToTheLoop(t *testing.T) {
	skipUnderRace(t)
	s, ws := wstest.ServeEcho(t, wstest.WS, router.WithCompression())
	var words []byte
	for i := 0; len(words) < 512<<10; i++ {
		words = strconv.AppendInt(words, int64(i*i), 36)
	}
	c, heavy := s.Dial(t, wstest.OfferDeflate), wstest.Compressed(opText, string(words))
	// A run that another process interrupts looks slow, so one good round is enough.
	for range 20 {
		start := ws.Stats().Handoffs
		for range 40 {
			c.Send(heavy)
			c.Next()
		}
		between := ws.Stats().Handoffs
		for range 3000 {
			c.Echo("small")
		}
		ofHeavy, ofSmall := between-start, ws.Stats().Handoffs-between
		if ofHeavy > 0 && ofSmall <= 1500 {
			return
		}
		t.Logf("%d heavy messages were handed off, and then %d of 3,000 small ones", ofHeavy, ofSmall)
	}
	t.Error("the route never returned to the loop")
}
