package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

const openHookAdvice = "inside it, use the Conn that it is given"

// Conn is one connection of a [Client], as OnOpen sees it. Its messages go ahead of the
// client's queue, and never out on a later connection.
type Conn struct {
	client   *Client
	link     link
	ctx      context.Context // ends with the connection; its cause is a Closure
	drop     context.CancelCauseFunc
	hasWork  chan struct{} // wakes the writer
	watchdog *watchdog
	openHook allowance
	answered recentIDs // of the server's requests; only the reader touches it

	// client.mu guards these.
	queue   queue
	awaited map[string]*outgoing // by id: written, and not yet answered in full
	written uint64               // how many messages
	longest int                  // the length of the longest
	sentAt  time.Time            // of the last Send that was written
	readyAt time.Time            // when OnOpen returned
}

// Send is [Client.Send] on this connection.
func (n *Conn) Send(ctx context.Context, path string, data any) error {
	return n.client.send(ctx, n, path, data)
}

// Request is [Client.Request] on this connection.
func (n *Conn) Request(ctx context.Context, path string, data, reply any) error {
	n.openHook.pause()
	defer n.openHook.resume()
	return n.client.request(ctx, n, path, data, reply, RequestOptions{})
}

// connectOnce makes one attempt, and serves the connection until it ends.
func (c *Client) connectOnce() (closure Closure, lasted time.Duration) {
	n := &Conn{client: c, hasWork: make(chan struct{}, 1), watchdog: newWatchdog(), awaited: map[string]*outgoing{}}
	n.ctx, n.drop = context.WithCancelCause(c.life)
	if err := n.handshake(); err != nil {
		n.drop(err)
		return n.closure(), 0
	}
	c.mu.Lock()
	c.conn = n
	c.mu.Unlock()

	var workers sync.WaitGroup
	workers.Go(n.write)
	workers.Go(n.watch)
	go n.open()
	n.drop(n.read())
	lasted = n.detach()
	n.link.abort()
	workers.Wait()
	return n.closure(), lasted
}

// handshake fails with a Closure.
func (n *Conn) handshake() (err error) {
	c := n.client
	if err := n.ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(n.ctx, c.options.Timeout)
	defer cancel()
	address := *c.address
	h := Handshake{URL: &address, Header: c.options.Header.Clone(), Protocols: slices.Clone(c.options.Protocols)}
	if c.options.Prepare != nil {
		if err := c.prepare(ctx, &h); err != nil {
			return n.hookFailed("could not connect", err)
		}
	}
	n.link, err = n.openLink(ctx, h)
	return err
}

// prepare does not wait for a hook that ignores ctx.
func (c *Client) prepare(ctx context.Context, h *Handshake) error {
	result := make(chan error, 1)
	go func() { result <- c.options.Prepare(ctx, h) }()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return fmt.Errorf("the Prepare hook has not returned: %w", ctx.Err())
	}
}

// hookFailed reports a hook's error, unless the end of the connection caused it.
func (n *Conn) hookFailed(reason string, err error) Closure {
	if n.ctx.Err() == nil {
		n.client.report(err)
	}
	return abnormal(reason, err)
}

// closure is valid once n.ctx has ended.
func (n *Conn) closure() Closure {
	if closure, ok := errors.AsType[Closure](context.Cause(n.ctx)); ok {
		return closure
	}
	return Closure{Code: normalClosure} // by Close
}

func (n *Conn) lost() error { return fmt.Errorf("%w (%w)", ErrLost, n.closure()) }

func (n *Conn) open() {
	c := n.client
	if c.options.OnOpen != nil {
		n.openHook.start(c.options.Timeout, func() {
			n.drop(n.hookFailed("OnOpen failed", fmt.Errorf("OnOpen has not returned after %v; %s: %w", c.options.Timeout, openHookAdvice, context.DeadlineExceeded)))
		})
		err := c.options.OnOpen(n.ctx, n)
		n.openHook.stop()
		if err != nil {
			n.drop(n.hookFailed("OnOpen failed", err))
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if n.ctx.Err() == nil && c.state != Closed {
		n.readyAt = time.Now()
		c.setState(Open)
		notify(n.hasWork)
	}
}

// detach fails what depended on a connection that has ended, and returns how long it was open.
func (n *Conn) detach() time.Duration {
	c := n.client
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conn = nil
	c.setState(Connecting)
	err := n.lost()
	// The latest first, because those that are repeated go to the head of the queue.
	for _, message := range slices.SortedFunc(maps.Values(n.awaited), func(a, b *outgoing) int { return cmp.Compare(b.written, a.written) }) {
		message.wasLongest = len(message.frame) == n.longest
		message.fail(err)
	}
	clear(n.awaited)
	n.queue.discard(err)
	c.restoreFollows()
	if n.readyAt.IsZero() {
		return 0
	}
	return time.Since(n.readyAt)
}

// write is the only goroutine that writes messages, so a caller who gives up never cuts one short.
func (n *Conn) write() {
	for n.ctx.Err() == nil {
		message, closing := n.next()
		switch {
		case message != nil:
			if n.link.write(message.frame, message.kind == plainSend) != nil {
				return // the reader fails too, and may yet find the server's close code
			}
		case closing:
			n.link.close()
			n.drop(Closure{Code: normalClosure})
		default:
			select {
			case <-n.hasWork:
			case <-n.ctx.Done():
			}
		}
	}
}

// next takes the message to write. With none left, it tells whether Close waits.
func (n *Conn) next() (message *outgoing, closing bool) {
	c := n.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if n.ctx.Err() != nil {
		return nil, false
	}
	if message = n.queue.pop(); message == nil && !n.readyAt.IsZero() {
		message = c.queue.pop()
	}
	if message == nil {
		return nil, c.state == Closed
	}
	n.note(message)
	c.changed.broadcast()
	return message, false
}

// note remembers a message that is about to be written. It needs client.mu.
func (n *Conn) note(message *outgoing) {
	n.written++
	n.longest = max(n.longest, len(message.frame))
	message.written, message.writtenAt = n.written, time.Now()
	switch message.kind {
	case plainSend:
		n.sentAt = message.writtenAt
	case following:
		message.behind = n.sentAt
		for _, other := range n.awaited {
			if other.kind == call && other.writtenAt.After(message.behind) {
				message.behind = other.writtenAt
			}
		}
	}
	if message.receive != nil {
		n.awaited[message.id] = message
	}
}

// tell queues a frame that means nothing on a later connection. It needs client.mu.
func (n *Conn) tell(e envelope) {
	n.queue.push(&outgoing{kind: control, frame: e.encode()})
	notify(n.hasWork)
}
