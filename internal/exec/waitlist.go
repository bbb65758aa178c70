package exec

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/netpoll"
)

// output is the state of a connection that has had a write queue.
type output struct {
	// These change under Conn.mu.
	queued  atomic.Int64 // bytes of the queue at the last look
	taken   atomic.Int64 // grows by at most what the client takes from the queue
	waiting int          // bytes that waiting senders hold
	counted int          // of both, in group.buffered

	senders waitlist // wait for room in the queue
	streams waitlist // wait for the client to catch up, and keep no sender waiting
}

// knownOutput returns nil if the connection has never had a write queue.
func (c *Conn) knownOutput() *output {
	if x := c.extras.Load(); x != nil {
		return x.output.Load()
	}
	return nil
}

func (c *Conn) needOutput() *output {
	if o := c.knownOutput(); o != nil {
		return o
	}
	x := Need(&c.extras)
	x.output.CompareAndSwap(nil, &output{senders: newWaitlist(), streams: newWaitlist()})
	return x.output.Load()
}

// noteProgress lets those who wait see whether the client has taken something.
func (c *Conn) noteProgress(o *output) {
	if o != nil && o.queued.Load() > 0 {
		c.accountOutput(0)
	}
	o.nudge()
}

// nudge takes a nil output too.
func (o *output) nudge() {
	if o != nil {
		o.senders.nudge()
		o.streams.nudge()
	}
}

func (c *Conn) sendersWait() bool {
	o := c.knownOutput()
	return o != nil && o.senders.length.Load() > 0
}

// waitlist serves those who wait in order of arrival, so that small messages cannot
// keep a large one waiting.
type waitlist struct {
	length atomic.Int32
	head   chan struct{} // full while someone is first; a channel serves its waiters in order
	retry  chan struct{} // capacity 1; tells the first to try again
}

func newWaitlist() waitlist {
	return waitlist{head: make(chan struct{}, 1), retry: make(chan struct{}, 1)}
}

func (l *waitlist) nudge() {
	if l.length.Load() > 0 {
		signal(l.retry)
	}
}

// wait calls try whenever it may succeed, until it returns anything but netpoll.ErrFull
// or stop is closed.
func (l *waitlist) wait(stop <-chan struct{}, try func() error) (err error) {
	l.length.Add(1)
	defer l.length.Add(-1)
	runner.Await(func() { err = l.takeTurn(stop, try) })
	return err
}

func (l *waitlist) takeTurn(stop <-chan struct{}, try func() error) error {
	select {
	case l.head <- struct{}{}:
		defer func() { <-l.head }()
	case <-stop:
		return context.Canceled
	}
	for {
		if err := try(); !errors.Is(err, netpoll.ErrFull) {
			return err
		}
		select {
		case <-l.retry:
		case <-stop:
			return context.Canceled
		}
	}
}

// signal leaves a token in a channel of capacity 1, unless one is there.
func signal(tokens chan<- struct{}) {
	select {
	case tokens <- struct{}{}:
	default:
	}
}

// Valve stops a series of sends, even one that waits for room.
type Valve struct {
	// Done ends the waiting. It must be closed before Shut is called.
	Done <-chan struct{}

	mu   sync.Mutex // held during a write
	shut bool

	lastSize atomic.Int64 // of the last message through it
}

// Shut returns when no send through v can write any more.
func (v *Valve) Shut() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.shut = true
}
