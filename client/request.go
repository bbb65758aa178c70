package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

// RequestOptions change one request.
type RequestOptions struct {
	// Retry gives the request a key, and repeats it until its deadline after a lost connection
	// or the codes "busy" and "timeout". The handler may then run twice: have it publish with
	// router.Keyed(c.Key(), …).
	Retry bool
}

// Request sends data, and decodes the data of the first reply into reply, unless that is nil.
// An error reply is a [*ReplyError]. If ctx has no deadline, the wait ends after Timeout;
// either way the error wraps [context.DeadlineExceeded]. A request is never sent twice, and
// not at all if ctx ends while it is queued.
func (c *Client) Request(ctx context.Context, path string, data, reply any) error {
	return c.request(ctx, nil, path, data, reply, RequestOptions{})
}

// RequestWith is [Client.Request] with options.
func (c *Client) RequestWith(ctx context.Context, path string, data, reply any, options RequestOptions) error {
	return c.request(ctx, nil, path, data, reply, options)
}

// pendingRequest is a request that has a caller waiting. Its methods need Client.mu.
type pendingRequest struct {
	*outgoing
	client   *Client
	retry    bool
	failures int         // tries that were repeated
	lastErr  error       // of the last of those
	pause    *time.Timer // set while it waits to be repeated
	over     chan struct{}

	// These are fixed once over is closed.
	reply envelope
	err   error
}

func (c *Client) request(ctx context.Context, on *Conn, path string, data, reply any, options RequestOptions) error {
	var key string
	if options.Retry {
		key = rand.Text()
	}
	message, err := c.newMessage(call, path, data, key)
	if err != nil {
		return err
	}
	p := &pendingRequest{outgoing: message, client: c, retry: options.Retry, over: make(chan struct{})}
	message.fail, message.receive = p.failed, p.answered
	askedAt := time.Now()
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	if err := c.post(ctx, on, path, message); err != nil {
		return err
	}
	select {
	case <-p.over:
	case <-ctx.Done():
		c.mu.Lock()
		p.giveUp(askedAt, ctx.Err())
		c.mu.Unlock()
	case <-c.done: // it may be waiting for its next try
		c.mu.Lock()
		p.giveUp(askedAt, ErrClosed)
		c.mu.Unlock()
	}
	if p.err != nil {
		return fmt.Errorf("%s: %w", path, p.err)
	}
	return decodeData(path+": the reply", p.reply.Data, reply)
}

func (p *pendingRequest) answered(reply envelope) {
	p.client.cancel(p.outgoing) // if the route is a stream
	p.reply = reply
	close(p.over)
}

func (p *pendingRequest) failed(err error) {
	c := p.client
	reply, isReply := errors.AsType[*ReplyError](err)
	closure, _ := errors.AsType[Closure](err)
	// A message that is too big would end every connection.
	if !p.retry || c.state == Closed || isReply && !reply.notNow() || closure.Code == messageTooBig && p.wasLongest {
		p.err = err
		close(p.over)
		return
	}
	if isReply {
		p.pause = time.AfterFunc(c.options.backoff(p.failures), p.resume)
	} else {
		c.queue.pushFront(p.outgoing)
	}
	p.failures++
	p.lastErr = err
}

// resume takes Client.mu itself.
func (p *pendingRequest) resume() {
	c := p.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.pause == nil {
		return
	}
	p.pause = nil
	if c.state == Closed {
		p.failed(ErrClosed)
		return
	}
	c.queue.push(p.outgoing)
	c.wakeWriter()
}

// giveUp sets err, unless the request is over.
func (p *pendingRequest) giveUp(askedAt time.Time, cause error) {
	c := p.client
	switch {
	case p.pause != nil:
		p.pause.Stop()
		p.pause, p.err = nil, cause
	case c.unqueue(p.outgoing):
		p.err = c.notSent(cause)
	case !c.forget(p.outgoing):
		return
	case c.backlog.full():
		p.err = fmt.Errorf("no reply (reading has paused: a hook or a stream's loop is MaxBuffered behind): %w", cause)
	default:
		p.err = fmt.Errorf("no reply: %w", cause)
	}
	if p.lastErr != nil {
		p.err = fmt.Errorf("no result (last try: %s): %w", p.lastErr.Error(), cause)
	}
	if c.conn != nil && errors.Is(cause, context.DeadlineExceeded) {
		c.conn.watchdog.requestTimedOut(askedAt)
	}
}
