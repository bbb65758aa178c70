package netpoll

import (
	"runtime"
	"testing"
	"time"
)

// tickHandler is a Handler that tells of its ticks, to a receiver that is waiting.
type tickHandler chan struct{}

func (tickHandler) OnReady(*Turn) {}

func (h tickHandler) OnTick(time.Time) {
	select {
	case h <- struct{}{}:
	default:
	}
}

func TestPoolFollowsGOMAXPROCS(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	pool, err := NewPool(1)
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	ticks := make(tickHandler)
	if _, err := pool.AddVirtual(ticks, &Config{Tick: time.Millisecond}, nil); err != nil {
		t.Fatal(err)
	}
	for _, cores := range []int32{3, 1} {
		runtime.GOMAXPROCS(int(cores))
		<-ticks // of a sweep that may have begun earlier
		<-ticks
		if got := pool.cores.Load(); got != cores {
			t.Errorf("the pool counts %d cores of %d", got, cores)
		}
	}
}
