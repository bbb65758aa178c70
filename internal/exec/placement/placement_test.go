package placement_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/exec/placement"
)

// A database on the same machine answers in microseconds, and while a handler waits for it
// the thread is often busy with others. So most runs look as if they had computed.
func TestBriefWaitsAreToldFromComputing(t *testing.T) {
	const runs, own, reading = 2_000_000, 50 * time.Microsecond, 2 * time.Microsecond
	for name, test := range map[string]struct {
		idle        time.Duration // the thread is, in one run of so many
		oneIn       int
		least, most float64 // of the runs leave the loop
	}{
		"computes":                     {0, 1, 0, 0.01},
		"computes, and is interrupted": {30 * time.Microsecond, 50, 0, 0.05},
		"waits":                        {8 * time.Microsecond, 1, 0.95, 1},
		"waits, on a thread in demand": {8 * time.Microsecond, 3, 0.5, 1},
	} {
		var p placement.Profile
		random, left := rand.New(rand.NewPCG(1, 2)), 0
		for run := range runs {
			if p.Leaves() {
				left++
			}
			if timed := p.Suspect() || run%31 == 0; !timed {
				continue
			}
			if p.WantsThreadTime(uint32(run)) {
				used := own + reading
				if run > 10_000 && random.IntN(test.oneIn) == 0 { // at first they all compute
					used -= test.idle
				}
				p.Used(used, own)
			}
			p.Took(own, 0)
		}
		share := float64(left) / runs
		if t.Logf("%s: %.3f", name, share); share < test.least || share > test.most {
			t.Errorf("%s: %.3f of the runs left the loop, want %v to %v", name, share, test.least, test.most)
		}
	}
}
