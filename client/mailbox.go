package client

import (
	"context"
	"sync"
)

// notify wakes the receiver of a channel with room for one, now or when it next looks.
func notify(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// condition is a sync.Cond whose wait a context can end. Both methods need its lock held.
type condition struct{ waiters chan struct{} }

func (c *condition) broadcast() {
	if c.waiters != nil {
		close(c.waiters)
		c.waiters = nil
	}
}

func (c *condition) wait(ctx context.Context, mu *sync.Mutex) error {
	if c.waiters == nil {
		c.waiters = make(chan struct{})
	}
	waiters := c.waiters
	mu.Unlock()
	defer mu.Lock()
	select {
	case <-waiters:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// backlog counts the bytes that were received and that the application has not dealt with.
type backlog struct {
	limit int

	mu     sync.Mutex // guards the fields below
	bytes  int
	shrank condition
}

func (b *backlog) add(bytes int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bytes += bytes; b.bytes < b.limit {
		b.shrank.broadcast()
	}
}

func (b *backlog) full() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.bytes >= b.limit
}

func (b *backlog) waitForRoom(ctx context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.bytes >= b.limit {
		if err := b.shrank.wait(ctx, &b.mu); err != nil {
			return err
		}
	}
	return nil
}

// mailbox carries values to one goroutine, in order. Putting never waits:
// the reader keeps the bound, by pausing while the backlog is full.
type mailbox[T any] struct {
	backlog *backlog
	wake    chan struct{}

	mu      sync.Mutex // guards the fields below
	letters []letter[T]
	closed  bool
	err     error // why; fixed once closed
}

type letter[T any] struct {
	value T
	cost  int
}

func newMailbox[T any](b *backlog) *mailbox[T] {
	return &mailbox[T]{backlog: b, wake: make(chan struct{}, 1)}
}

// put does nothing once the mailbox is closed.
func (m *mailbox[T]) put(value T, cost int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.letters = append(m.letters, letter[T]{value, cost})
		m.backlog.add(cost)
		notify(m.wake)
	}
}

// close leaves what was put to be taken. The first call wins.
func (m *mailbox[T]) close(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.closed, m.err = true, err
		notify(m.wake)
	}
}

// discard closes the mailbox, and drops what it holds.
func (m *mailbox[T]) discard(err error) {
	m.close(err)
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, l := range m.letters {
		m.backlog.add(-l.cost)
	}
	m.letters = nil
}

// take waits for the next value, and returns false when there will be none.
func (m *mailbox[T]) take() (value T, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for len(m.letters) == 0 {
		if m.closed {
			return value, false
		}
		m.mu.Unlock()
		<-m.wake
		m.mu.Lock()
	}
	first := m.letters[0]
	m.letters[0] = letter[T]{}
	m.letters = m.letters[1:]
	m.backlog.add(-first.cost)
	return first.value, true
}
