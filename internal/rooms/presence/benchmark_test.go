package presence

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

// BenchmarkLongestWait reports how long a worker's call waits at most, while a room
// of a million entries is listed, sent as a snapshot, and emptied.
func BenchmarkLongestWait(b *testing.B) {
	const crowd = 1_000_000
	for name, job := range map[string]func(*Tracker){
		"list": func(t *Tracker) { _, _ = t.List("crowd") },
		"snapshot": func(t *Tracker) {
			t.mu.Lock()
			r := t.rooms.Get("crowd")
			r.out.answerAt = time.Now()
			t.mu.Unlock()
			r.takePackets()
		},
		"leave": func(t *Tracker) {
			for i := range crowd {
				t.Leave("crowd", i)
			}
		},
	} {
		b.Run(name, func(b *testing.B) {
			var longest time.Duration
			for range b.N {
				tracker := NewTracker(Config{Timeout: time.Minute, Audience: nobody{}, Node: cluster.New(cluster.Config{})})
				for i := range crowd {
					if err := tracker.Track("crowd", i, &Entry{}); err != nil {
						b.Fatal(err)
					}
				}
				runtime.GC()
				var done atomic.Bool
				go func() { job(tracker); done.Store(true) }()
				for !done.Load() {
					began := time.Now()
					tracker.Leave("other", 0)
					longest = max(longest, time.Since(began))
					time.Sleep(100 * time.Microsecond)
				}
				tracker.Close()
			}
			b.ReportMetric(longest.Seconds()*1000, "ms-longest-wait")
		})
	}
}
