package placement_test

import (
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/placement"
)

// samplesInASecond plays runs of the given lengths, over and over, 2 ms apart.
func samplesInASecond(lengths ...time.Duration) (samples int) {
	var p placement.Profile
	for run := range 500 {
		now := time.Second + time.Duration(run)*2*time.Millisecond
		if sample := p.BeginSample(now); sample != nil {
			samples++
			sample.End()
		}
		p.Took(lengths[run%len(lengths)], 0, now)
	}
	return samples
}

func TestOnlyAStreakOfSlowRunsIsSampledOutOfTurn(t *testing.T) {
	const quick, slow, inTurn = 50 * time.Microsecond, 2 * time.Millisecond, 10
	for _, lengths := range [][]time.Duration{{quick}, {slow, quick}, {slow, quick, quick}} {
		if samples := samplesInASecond(lengths...); samples > inTurn {
			t.Errorf("runs of %v were sampled %d times, want at most %d", lengths, samples, inTurn)
		}
	}
	if samples := samplesInASecond(slow); samples <= inTurn {
		t.Errorf("slow runs of unknown cause were sampled only %d times", samples)
	}
}
