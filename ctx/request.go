package ctx

import (
	"context"
	"fmt"
	"time"

	"github.com/pollmux/pollmux/internal/codec"
)

// DefaultRequestTimeout is how long Request and RequestInto wait.
const DefaultRequestTimeout = 5 * time.Second

// Request sends data with a new id, and waits for the client's message with the
// same id. The result is a []byte: the answer's data field, still encoded.
// The wait also ends when c is done.
func (c *Context) Request(data any) (any, error) {
	return c.RequestWithTimeout(data, DefaultRequestTimeout)
}

// RequestWithTimeout is Request with another timeout.
func (c *Context) RequestWithTimeout(data any, timeout time.Duration) (any, error) {
	limit, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return c.RequestWithContext(limit, data)
}

// RequestWithContext is Request, waiting until ctx is done.
func (c *Context) RequestWithContext(ctx context.Context, data any) (any, error) {
	answer, err := c.request(ctx, data)
	if err != nil {
		return nil, err
	}
	return answer.job.payload, nil
}

// RequestInto is Request, and decodes the answer.
func (c *Context) RequestInto(data any, into any) error {
	return c.RequestIntoWithTimeout(data, into, DefaultRequestTimeout)
}

// RequestIntoWithTimeout is RequestInto with another timeout.
func (c *Context) RequestIntoWithTimeout(data any, into any, timeout time.Duration) error {
	limit, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return c.RequestIntoWithContext(limit, data, into)
}

// RequestIntoWithContext is RequestInto, waiting until ctx is done.
func (c *Context) RequestIntoWithContext(ctx context.Context, data any, into any) error {
	answer, err := c.request(ctx, data)
	if err != nil {
		return err
	}
	return answer.Unmarshal(into)
}

// request returns the answer as a Context that owns its bytes.
func (c *Context) request(ctx context.Context, data any) (*Context, error) {
	if c.read().encoding == nil {
		return nil, errNoMarshaller
	}
	r, st := &request{id: newRequestID(), answer: make(chan *Context, 1)}, c.socket.needStorage()
	st.expect(r)
	defer st.claim(r.id)
	if err := c.send(codec.ID{Text: r.id}, data); err != nil {
		return nil, err
	}
	cause := ctx.Err()
	if cause == nil {
		c.run().Ask()
		select {
		case answer := <-r.answer:
			return answer, nil
		case <-ctx.Done():
			cause = ctx.Err()
		case <-c.needScope().Done():
			cause = c.needScope().Err()
		case <-c.messageScope().Done():
			cause = context.Canceled
		}
		if len(r.answer) > 0 {
			return <-r.answer, nil
		}
	}
	return nil, fmt.Errorf("request cancelled: %w", cause)
}

// request is a question to the client. Whoever claims it may send the answer, once.
type request struct {
	id     string
	answer chan *Context // capacity 1
}

func (st *storage) expect(r *request) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.requests == nil {
		st.requests = map[string]*request{}
	}
	st.requests[r.id] = r
	st.noteExpecting()
}

// claim removes a pending request. It returns nil if there is none with that id.
func (st *storage) claim(id string) *request {
	st.mu.Lock()
	defer st.mu.Unlock()
	r := st.requests[id]
	delete(st.requests, id)
	if len(st.requests) == 0 {
		st.requests = nil
	}
	st.noteExpecting()
	return r
}
