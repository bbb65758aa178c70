package wsconn

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/netpoll"
)

// line is the senders that wait for room in the write queue. They are served in
// order of arrival, so that small messages cannot keep a large one waiting.
type line struct {
	length atomic.Int32
	head   chan struct{} // full while a sender is first; a channel serves its waiters in order
	room   chan struct{} // capacity 1; tells the first to try again
}

// nudge takes a nil line too.
func (l *line) nudge() {
	if l != nil && l.length.Load() > 0 {
		signal(l.room)
	}
}

func (c *Conn) lineIsEmpty() bool {
	x := c.extras.Load()
	if x == nil {
		return true
	}
	l := x.line.Load()
	return l == nil || l.length.Load() == 0
}

// waitInLine calls try whenever it may succeed, until it finds room or stop is closed.
func (c *Conn) waitInLine(stop <-chan struct{}, try func() error) (err error) {
	x := c.needExtras()
	if x.line.Load() == nil {
		x.line.CompareAndSwap(nil, &line{head: make(chan struct{}, 1), room: make(chan struct{}, 1)})
	}
	l := x.line.Load()
	l.length.Add(1)
	defer l.length.Add(-1)
	runner.Await(func() { err = l.wait(stop, try) })
	return err
}

func (l *line) wait(stop <-chan struct{}, try func() error) error {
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
		case <-l.room:
		case <-stop:
			return context.Canceled
		}
	}
}

// Valve stops a series of sends, even one that waits for room.
type Valve struct {
	// Done ends the waiting. It must be closed before Shut is called.
	Done <-chan struct{}

	mu   sync.Mutex // held during a write
	shut bool
}

// Shut returns when no send through v can write any more.
func (v *Valve) Shut() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.shut = true
}

// pass takes a nil Valve for one that is always open.
func (v *Valve) pass(to *netpoll.Conn, header, body []byte) error {
	if v != nil {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.shut {
			return context.Canceled
		}
	}
	return to.Send(header, body)
}
