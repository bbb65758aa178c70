package load

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const (
	maxLatency       = time.Hour
	maxSamples       = 300
	shortestInterval = 250 * time.Millisecond
)

// Result is what a run saw.
type Result struct {
	Elapsed    time.Duration // until sending stopped or the last reply came, whichever is later
	Messages   int64         // correct replies or deliveries
	Lost       int64         // expected, and never came
	Wrong      int64         // came damaged, twice, unasked or to the wrong connection
	Dropped    int64         // connections that ended
	Repeated   int64         // came to a follower again, or in another order than to the others
	Missed     int64         // times that the server told a follower of a loss
	Reconnects int64         // of followers
	Unsent     int64         // due under the plan's rate, but not sent in time
	Pushes     int64         // messages that answer no request, where replies have ids
	Pings      int64         // from the server, all answered
	Compressed int64         // messages that came compressed
	Samples    []Sample

	firstWrong, firstDrop error
	firstPush             string
	latency               *hdrhistogram.Histogram // microseconds
}

// Sample covers the part of a run since the sample before it.
type Sample struct {
	At        time.Duration
	PerSecond float64
	P50, P99  time.Duration
	Errors    int64 // so far in the run
}

// Errors returns the number of things that went wrong.
func (r Result) Errors() int64 { return r.Lost + r.Wrong + r.Dropped + r.Repeated + r.Missed }

// Problems describes each kind of error that happened.
func (r Result) Problems() []string {
	var problems []string
	if r.Dropped > 0 {
		problems = append(problems, fmt.Sprintf("dropped connections: %d; the first: %v", r.Dropped, r.firstDrop))
	}
	if r.Wrong > 0 {
		problems = append(problems, fmt.Sprintf("wrong replies: %d; the first: %v", r.Wrong, r.firstWrong))
	}
	if r.Repeated > 0 {
		problems = append(problems, fmt.Sprintf("repeated messages: %d came to a follower twice or out of order", r.Repeated))
	}
	if r.Missed > 0 {
		problems = append(problems, fmt.Sprintf(`followers were told "missed" %d times: the room's history was lost, or too short for their absence`, r.Missed))
	}
	if r.Lost > 0 {
		lost := fmt.Sprintf("lost messages: %d were expected and never came", r.Lost)
		if r.Pushes > 0 {
			lost += fmt.Sprintf("; a reply must carry its request's id, and %d messages without one counted as pushes, the first: %s", r.Pushes, r.firstPush)
		}
		problems = append(problems, lost)
	}
	return problems
}

// Err returns the problems as one error, or nil if there were none.
func (r Result) Err() error {
	if r.Errors() == 0 {
		return nil
	}
	return errors.New(strings.Join(r.Problems(), "; "))
}

// PerSecond returns the rate of correct messages.
func (r Result) PerSecond() float64 {
	if r.Elapsed == 0 {
		return 0
	}
	return float64(r.Messages) / r.Elapsed.Seconds()
}

// Latency returns a percentile, from 0 to 100, of the correct messages' latency.
func (r Result) Latency(percentile float64) time.Duration {
	if r.Messages == 0 {
		return 0
	}
	return time.Duration(r.latency.ValueAtPercentile(percentile)) * time.Microsecond
}

// Extend adds a later run's time, correct messages and latencies, but not its errors.
func (r *Result) Extend(later Result) {
	r.Elapsed += later.Elapsed
	r.Messages += later.Messages
	r.Compressed += later.Compressed
	if r.latency == nil {
		r.latency = newHistogram()
	}
	if later.latency != nil {
		r.latency.Merge(later.latency)
	}
}

// tally is what a loop has seen since the recorder last came by.
type tally struct {
	elapsed                      time.Duration
	lost, wrong, dropped         int64
	repeated, missed, reconnects int64
	unsent, pings, compressed    int64
	firstWrong, firstDrop        error
	pushes                       int64
	firstPush                    string
	latency                      *hdrhistogram.Histogram
}

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, maxLatency.Microseconds(), 3) }

func newTally() tally { return tally{latency: newHistogram()} }

func (t *tally) delivered(latency time.Duration) {
	_ = t.latency.RecordValue(min(max(latency, 0), maxLatency).Microseconds()) // in range
}

func (t *tally) pushed(message []byte) {
	if t.pushes++; t.pushes == 1 {
		t.firstPush = excerpt(message)
	}
}

func (t *tally) wrongReply(err error) {
	if t.wrong++; t.wrong == 1 {
		t.firstWrong = err
	}
}

func (t *tally) droppedConn(err error) {
	if t.dropped++; t.dropped == 1 {
		t.firstDrop = err
	}
}

// collect moves the loops' tallies into r, and their latencies into window.
func (f *Fleet) collect(r *Result, window *hdrhistogram.Histogram) {
	for _, l := range f.loops {
		l.mu.Lock()
		r.add(l.tally, window)
		l.tally.latency.Reset()
		l.tally = tally{latency: l.tally.latency}
		l.mu.Unlock()
	}
}

func (r *Result) add(t tally, window *hdrhistogram.Histogram) {
	r.Elapsed = max(r.Elapsed, t.elapsed)
	r.Lost += t.lost
	r.Wrong += t.wrong
	r.Dropped += t.dropped
	r.Repeated += t.repeated
	r.Missed += t.missed
	r.Reconnects += t.reconnects
	r.Unsent += t.unsent
	r.Pings += t.pings
	r.Compressed += t.compressed
	r.Pushes += t.pushes
	r.firstWrong = cmp.Or(r.firstWrong, t.firstWrong)
	r.firstDrop = cmp.Or(r.firstDrop, t.firstDrop)
	r.firstPush = cmp.Or(r.firstPush, t.firstPush)
	window.Merge(t.latency)
}

// record gathers tallies until done closes. It samples only for a
// plan that wants progress, so that a benchmark's loop is never interrupted.
func record(collect func(*Result, *hdrhistogram.Histogram), start time.Time, plan Plan, done <-chan struct{}) Result {
	result, window := Result{latency: newHistogram()}, newHistogram()
	gather := func() {
		window.Reset()
		collect(&result, window)
		result.latency.Merge(window)
		result.Messages = result.latency.TotalCount()
	}
	var ticks <-chan time.Time
	if plan.Progress != nil {
		ticks = time.Tick(min(max(plan.Duration/maxSamples, shortestInterval), time.Minute))
	}
	for previous := time.Duration(0); ; {
		select {
		case <-done:
			gather()
			return result
		case <-ticks:
			gather()
			now := time.Since(start)
			sample := Sample{
				At:        now,
				PerSecond: float64(window.TotalCount()) / (now - previous).Seconds(),
				P50:       time.Duration(window.ValueAtPercentile(50)) * time.Microsecond,
				P99:       time.Duration(window.ValueAtPercentile(99)) * time.Microsecond,
				Errors:    result.Errors(),
			}
			previous = now
			result.Samples = append(result.Samples, sample)
			plan.Progress(sample)
		}
	}
}
