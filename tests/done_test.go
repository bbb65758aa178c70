package tests

// A call of Done lets later messages start only if the handler then waits.

import (
	"context"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// computeFor is longer than a handler that waits on Done keeps its place.
const computeFor = 12 * time.Millisecond

func deriveAndCompute(c *router.Context) {
	_, cancel := context.WithTimeout(c, time.Minute)
	defer cancel()
	spin(computeFor)
}

func pollAndCompute(c *router.Context) {
	for range 10 {
		select {
		case <-c.Done():
			return
		default:
			spin(computeFor / 10)
		}
	}
}

func onOneAndAllCores(t *testing.T, test func(t *testing.T)) {
	for _, cores := range []int{1, runtime.GOMAXPROCS(0)} {
		t.Run(strconv.Itoa(cores)+" cores", func(t *testing.T) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
			test(t)
		})
	}
}

func TestComputingAfterACallOfDoneIsNotOvertaken(t *testing.T) {
	computeThenNext := func(c *router.Context) {
		deriveAndCompute(c)
		c.Next()
	}
	for name, handlers := range map[string][]any{
		"deriving":               {deriveAndCompute},
		"polling":                {pollAndCompute},
		"polling behind Timeout": {router.Timeout(time.Minute), pollAndCompute},
		"in middleware":          {computeThenNext, func(*router.Context) {}},
	} {
		t.Run(name, func(t *testing.T) {
			onOneAndAllCores(t, func(t *testing.T) {
				var running, overlaps atomic.Int64
				var stretched atomic.Bool
				ws := wstest.NewRouter(t)
				ws.Use(func(c *router.Context) {
					start := time.Now()
					if running.Add(1) > 1 {
						overlaps.Add(1)
					}
					c.Next()
					running.Add(-1)
					wstest.Echo(c)
					if time.Since(start) > overtakeAfter*3/4 {
						stretched.Store(true)
					}
				})
				ws.Use(handlers...)
				c, frames := wstest.Serve(t, wstest.WS, ws).Dial(t), numbered(8)
				c.Send(frames...)
				for range frames {
					c.Next()
				}
				switch count := overlaps.Load(); {
				case count > 0 && stretched.Load():
					t.Skip("the machine stalled a handler for too long")
				case count > 0:
					t.Errorf("%d of %d messages started while an earlier one computed", count, len(frames))
				}
			})
		})
	}
}

// Each try has a new router, which knows nothing of its handler. The machine may
// stretch any one of them.
func TestWaitingOnDoneIsOvertakenEarlyFromTheFirstRun(t *testing.T) {
	for name, handler := range map[string]func(*router.Context){
		"at once": park,
		"after computing": func(c *router.Context) {
			deriveAndCompute(c)
			park(c)
		},
		"in a goroutine of its own": func(c *router.Context) {
			ended := make(chan struct{})
			go func() {
				park(c)
				close(ended)
			}()
			<-ended
		},
	} {
		t.Run(name, func(t *testing.T) {
			onOneAndAllCores(t, func(t *testing.T) {
				for range 10 {
					s, _ := serveObstacle(t, wstest.WS, handler)
					c, start := s.Dial(t), time.Now()
					c.Send(text("!"), text("next"))
					c.Expect(text("next"))
					waited := time.Since(start)
					c.Drop()
					if waited < overtakeAfter {
						return
					}
				}
				t.Errorf("the next message always waited for %v", overtakeAfter)
			})
		})
	}
}
