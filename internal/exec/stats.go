package exec

import (
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/runner"
)

// workerState is a Group's part on one worker.
type workerState struct {
	// Owned by the loop.
	runner  *runner.Runner                   // its goroutine
	slice   timeSlice                        // of the connection being served
	arrived protocol.Message                 // the last that Read gave it
	current *Run                             // the Job that has the loop, or has just lost it
	spare   *Run                             // of a Job that can be filled in again
	started uint32                           // counts Jobs
	toCopy  int                              // messages to copy out of the read buffer
	fresh   struct{ messages, bytes uint64 } // input not yet in the counters

	messagesIn, bytesIn   atomic.Uint64
	messagesOut, bytesOut atomic.Uint64
	accepted, handoffs    atomic.Uint64
	conns, fallback       atomic.Int64
	offLoop               atomic.Int64 // its part of Group.blocked

	_ [64]byte // keeps the next worker off this cache line
}

func (w *workerState) publishInput() {
	if w.fresh.messages > 0 {
		w.messagesIn.Add(w.fresh.messages)
		w.bytesIn.Add(w.fresh.bytes)
		w.fresh.messages, w.fresh.bytes = 0, 0
	}
}

// Close codes are counted one by one from 1000 to 1015, then by range, so that
// clients cannot make the set grow.
const (
	registeredCodes = 16
	closeBuckets    = registeredCodes + 2
)

func (g *Group) countClose(code int) {
	bucket := 1011 - 1000 // as sent in place of an invalid code
	switch {
	case code >= 1000 && code < 1000+registeredCodes:
		bucket = code - 1000
	case code >= 3000 && code < 5000:
		bucket = registeredCodes + code/1000 - 3
	}
	g.closes[bucket].Add(1)
}

// Stats is a snapshot of a Group's counters.
type Stats struct {
	Conns, Fallback, Blocked, Buffered int
	Accepted, Handoffs, Dropped        uint64
	MessagesIn, MessagesOut            uint64
	BytesIn, BytesOut                  uint64
	Closes                             map[int]uint64
	PerWorker                          []int
}

// Stats adds up the workers' counters.
func (g *Group) Stats() Stats {
	s := Stats{
		Blocked:  int(g.blocked.Load()),
		Buffered: int(g.buffered.Load()),
		Dropped:  g.dropped.Load(),
		Closes:   map[int]uint64{},
	}
	for i := range g.workers {
		n := &g.workers[i]
		conns := int(n.conns.Load())
		s.PerWorker = append(s.PerWorker, conns)
		s.Conns += conns
		s.Fallback += int(n.fallback.Load())
		s.Accepted += n.accepted.Load()
		s.Handoffs += n.handoffs.Load()
		s.MessagesIn += n.messagesIn.Load()
		s.MessagesOut += n.messagesOut.Load()
		s.BytesIn += n.bytesIn.Load()
		s.BytesOut += n.bytesOut.Load()
	}
	for bucket := range g.closes {
		code := 1000 + bucket
		if bucket >= registeredCodes {
			code = 3000 + 1000*(bucket-registeredCodes)
		}
		if count := g.closes[bucket].Load(); count > 0 {
			s.Closes[code] = count
		}
	}
	return s
}

// countOpen adds c to its worker's gauges, or with -1 takes it off.
func (c *Conn) countOpen(delta int64) {
	c.worker.conns.Add(delta)
	if c.net.Fallback() != nil {
		c.worker.fallback.Add(delta)
	}
}
