package load

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	firstBackoff   = 100 * time.Millisecond
	longestBackoff = time.Second
)

// redialer opens connections again, each on a goroutine of its own, for a loop to adopt.
type redialer struct {
	dialers *dialers
	ctx     context.Context
	cancel  context.CancelFunc
	slots   chan struct{} // bounds the handshakes in progress
	nodes   *nodes
	running sync.WaitGroup

	mu      sync.Mutex // guards the rest
	opened  []*conn
	failure error // the latest
}

func newRedialer(d *dialers) *redialer {
	r := &redialer{dialers: d, slots: make(chan struct{}, parallelDials), nodes: newNodes(d)}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

// reopen tries one node after another, with random pauses, until one answers.
func (r *redialer) reopen(id uint32, pause time.Duration) {
	r.running.Go(func() {
		for failed := map[int]bool{}; r.ctx.Err() == nil; pause = min(max(2*pause, firstBackoff), longestBackoff) {
			select {
			case <-time.After(rand.N(pause + 1)):
			case <-r.ctx.Done():
				return
			}
			r.slots <- struct{}{}
			c, err := r.dialers.open(r.ctx, int(id), r.nodes.move(int(id), failed))
			<-r.slots
			if r.note(c, err); err == nil {
				return
			}
		}
	})
}

func (r *redialer) note(c *conn, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.failure = err
	} else {
		r.opened = append(r.opened, c)
	}
}

func (r *redialer) latestFailure() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failure
}

// take returns the connections that have opened since the last call.
func (r *redialer) take() []*conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	opened := r.opened
	r.opened = nil
	return opened
}

func (r *redialer) close() {
	r.cancel()
	r.running.Wait()
	for _, c := range r.take() {
		c.wire.Close()
	}
}
