package netpoll_test

import (
	"crypto/sha256"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/netpoll"
)

// The shares are counted in equal pieces of work on one core, so a slow machine
// does not move them.
func TestBusyLoopAndComputingGoroutineShareACore(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const pieces = 20_000
	for name, handOver := range map[string]bool{"on the loop": false, "handing it over": true} {
		t.Run(name, func(t *testing.T) {
			if handOver && need.UnderRace() {
				t.Skip("the race detector shuffles the run queue, so a time slice does not pass on with the loop")
			}
			pool, err := netpoll.NewPool(1)
			f := fixture{t, pool, "tcp"}
			f.must(err)
			defer pool.Close()

			var done, byLoop atomic.Int64
			input := make([]byte, 32<<10)
			work := func() (more bool) {
				sha256.Sum256(input)
				return done.Add(1) < pieces
			}
			_, conn := f.connect(func(turn *netpoll.Turn) {
				c := turn.Conn()
				if turn.Closed() || !work() {
					return
				}
				c.Wake()
				// The loop's next goroutine calls this again, and must finish the turn.
				if byLoop.Add(1)%2 == 0 && handOver {
					lease := turn.Lend()
					lease.HandOver(false)
					lease.Return()
				}
			}, nil)

			var computing sync.WaitGroup
			computing.Go(func() {
				for conn.Wake(); work(); {
				}
			})
			computing.Wait()
			share := float64(byLoop.Load()) / pieces
			if t.Logf("the loop did %.0f%% of the work", 100*share); share < 0.15 || share > 0.85 {
				t.Error("one of the two was starved")
			}
		})
	}
}
