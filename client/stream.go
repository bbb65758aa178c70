package client

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
)

// Stream sends data when a loop begins, and yields the items of the reply. An error, such as
// Request would return, is the last thing yielded. Leaving the loop, or the end of ctx,
// cancels the handler. Timeout bounds only the time in the queue.
func Stream[Item any](ctx context.Context, c *Client, path string, data any) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		var zero Item
		items, stop, err := c.openStream(ctx, path, data)
		if err != nil {
			yield(zero, err)
			return
		}
		defer stop()
		for {
			var item Item
			encoded, ok := items.take()
			switch {
			case ctx.Err() != nil:
				err = fmt.Errorf("%s: %w", path, ctx.Err())
			case ok:
				err = decodeData(path+": an item", encoded, &item)
			case items.err != nil:
				err = fmt.Errorf("%s: %w", path, items.err)
			default:
				return
			}
			if err != nil {
				yield(zero, err)
				return
			}
			if !yield(item, nil) {
				return
			}
		}
	}
}

// openStream sends the request. Unless it fails, the caller must call stop.
func (c *Client) openStream(ctx context.Context, path string, data any) (items *mailbox[json.RawMessage], stop func(), err error) {
	message, err := c.newMessage(call, path, data, "")
	if err != nil {
		return nil, nil, err
	}
	items = newMailbox[json.RawMessage](c.backlog)
	message.fail = items.close
	message.receive = func(e envelope) {
		if e.Event == eventItem || e.hasData() { // a route that is no stream gives its reply as the only item
			items.put(e.Data, e.cost())
		}
		if e.Event != eventItem {
			items.close(nil)
		}
	}
	sending, cancelSending := c.bounded(ctx)
	if err := c.post(sending, nil, path, message); err != nil {
		cancelSending()
		return nil, nil, err
	}
	stopTimeout := context.AfterFunc(sending, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.unqueue(message) {
			items.close(c.notSent(sending.Err()))
		}
	})
	cancel := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.cancel(message)
		items.discard(nil)
	}
	stopCancel := context.AfterFunc(ctx, cancel)
	return items, func() {
		stopTimeout()
		stopCancel()
		cancelSending()
		cancel()
	}, nil
}
