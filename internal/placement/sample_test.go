package placement_test

import (
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/placement"
)

const quick, slow = 50 * time.Microsecond, 2 * time.Millisecond

// samplesInASecond plays 500 runs of each handler, 2 ms apart, with the given
// lengths over and over. No Sample finds a cause.
func samplesInASecond(handlers int, lengths ...time.Duration) (samples int) {
	profiles := make([]placement.Profile, handlers)
	for run := range 500 {
		now := nextMoment(2 * time.Millisecond)
		for i := range profiles {
			if sample := profiles[i].BeginSample(now); sample != nil {
				samples++
				sample.End()
			}
			profiles[i].Took(lengths[run%len(lengths)], 0, now)
		}
	}
	return samples
}

// clock only moves forward, since the package remembers the process's last Sample.
var clock time.Duration

func nextMoment(later time.Duration) time.Duration {
	clock += later
	return clock
}

func TestOnlyAStreakOfSlowRunsIsSampledOutOfTurn(t *testing.T) {
	const inTurn = 1
	for _, lengths := range [][]time.Duration{{quick}, {slow, quick}, {slow, quick, quick}} {
		if samples := samplesInASecond(1, lengths...); samples != inTurn {
			t.Errorf("runs of %v were sampled %d times, want %d", lengths, samples, inTurn)
		}
	}
	if samples := samplesInASecond(1, slow); samples <= 10 {
		t.Errorf("slow runs of unknown cause were sampled only %d times", samples)
	}
}

// Such streaks come and go in every handler that shares a busy connection pool.
func TestManyHandlersWithShortStreaksAreSampledRarely(t *testing.T) {
	const handlers = 100
	if samples := samplesInASecond(handlers, slow, slow, slow, quick); samples > 7*handlers {
		t.Errorf("50,000 runs were sampled %d times", samples)
	}
}

// The first run, which is sampled, is also the one that dials.
func TestHandlerThatWaitsBrieflyLeavesTheLoopDespiteACostlyFirstRun(t *testing.T) {
	var p placement.Profile
	sample := p.BeginSample(nextMoment(time.Second))
	begin := time.Now()
	for time.Since(begin) < 300*time.Microsecond {
		continue
	}
	time.Sleep(100 * time.Microsecond)
	sample.Took(time.Since(begin), 0)
	sample.End()
	for range 100 {
		p.Took(quick, 0, nextMoment(time.Millisecond))
	}
	if advice := p.Advise(false, clock); advice != placement.Leave {
		t.Errorf("after 100 waits of %v the advice is %d, want Leave", quick, advice)
	}
}
