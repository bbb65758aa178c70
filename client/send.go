package client

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
)

// Send queues data, as JSON, for the route at path. Replies go to OnMessage, and error replies to
// OnError. It waits only while the client is open and its queue is full. A message that was
// written to a connection which then fails can be lost: use Request when you have to know.
func (c *Client) Send(ctx context.Context, path string, data any) error {
	return c.send(ctx, nil, path, data)
}

func (c *Client) send(ctx context.Context, on *Conn, path string, data any) error {
	message, err := c.newMessage(plainSend, path, data, "")
	if err != nil {
		return err
	}
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	return c.post(ctx, on, path, message)
}

func (c *Client) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, c.options.Timeout)
}

func (c *Client) newID(prefix string) string { return prefix + strconv.FormatUint(c.lastID.Add(1), 10) }

func (c *Client) newMessage(kind messageKind, path string, data any, key string) (*outgoing, error) {
	encoded, err := encodeData(path, data)
	if err != nil {
		return nil, err
	}
	if key != "" && encoded == nil {
		encoded = json.RawMessage("null") // the server reads a key only beside data
	}
	prefix := requestPrefix
	if kind == plainSend {
		prefix = sendPrefix
	}
	id := c.newID(prefix)
	return &outgoing{kind: kind, id: id, frame: envelope{ID: id, Path: path, Data: encoded}.encodeWithKey(key)}, nil
}

// post queues a message on one connection or, if on is nil, for whichever is open next.
func (c *Client) post(ctx context.Context, on *Conn, path string, message *outgoing) error {
	c.start()
	c.mu.Lock()
	defer c.mu.Unlock()
	q := &c.queue
	if on != nil {
		q = &on.queue
	}
	for {
		switch {
		case on != nil && on.ctx.Err() != nil:
			return fmt.Errorf("%s: %w", path, on.lost())
		case c.state == Closed:
			return fmt.Errorf("%s: %w", path, ErrClosed)
		case ctx.Err() != nil:
			return fmt.Errorf("%s: not sent: %w", path, ctx.Err())
		case q.counted < c.options.MaxQueued:
			q.push(message)
			c.wakeWriter()
			return nil
		case on == nil && c.state != Open:
			return fmt.Errorf("%s: %w (MaxQueued is %d)", path, ErrQueueFull, c.options.MaxQueued)
		}
		_ = c.changed.wait(ctx, &c.mu)
	}
}

// The methods below need c.mu.

func (c *Client) wakeWriter() {
	if c.conn != nil {
		notify(c.conn.hasWork)
	}
}

// unqueue takes a message back, and tells whether it was still queued.
func (c *Client) unqueue(message *outgoing) bool {
	if message.queue == nil {
		return false
	}
	message.queue.remove(message)
	c.changed.broadcast()
	return true
}

// forget stops waiting for replies to a message, and tells whether any were awaited.
func (c *Client) forget(message *outgoing) bool {
	if c.conn == nil || c.conn.awaited[message.id] == nil {
		return false
	}
	delete(c.conn.awaited, message.id)
	return true
}

// cancel ends a stream, wherever it has got to.
func (c *Client) cancel(message *outgoing) {
	if !c.unqueue(message) && c.forget(message) {
		c.conn.tell(envelope{ID: message.id, Event: eventCancel})
	}
}

// notSent says what kept a message in the queue until err.
func (c *Client) notSent(err error) error {
	obstacle := "no connection"
	switch {
	case c.state == Open:
		obstacle = "the server reads too slowly"
	case c.conn != nil:
		obstacle = "OnOpen is still running; " + openHookAdvice
	case c.closure != nil:
		obstacle += ": " + c.closure.Error()
	}
	return fmt.Errorf("not sent (%s): %w", obstacle, err)
}

// discardQueue returns an error if it dropped any message that has no caller to tell.
func (c *Client) discardQueue(cause error) error {
	if sends := c.queue.discard(cause); sends > 0 {
		return fmt.Errorf("%w; queued messages not sent: %d", cause, sends)
	}
	return nil
}
