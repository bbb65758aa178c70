package dispatch

import (
	"context"
	"fmt"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Payload returns what Unmarshal would decode, for a Context that Request has returned.
func (c *Context) Payload() []byte { return c.job.payload }

// Request sends data with a new id, and returns the answer as a Context that owns its bytes.
func (c *Context) Request(ctx context.Context, data any) (*Context, error) {
	if c.encoding() == nil {
		return nil, errNoMarshaller
	}
	r, st := &request{answer: make(chan *Context, 1)}, c.socket.needStorage()
	own := c.socket.dialect()
	if own == nil {
		r.id = newRequestID()
	}
	if err := st.expect(r, own); err != nil {
		return nil, err
	}
	defer st.claim(r.id)
	if err := c.send(codecs.ID{Text: r.id}, data); err != nil {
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

// expect gives r its id if there is a dialect.
func (st *storage) expect(r *request, dialect *protocol.Codec) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if dialect != nil {
		if len(st.requests) >= maxAwaited {
			return errTooManyAwaited
		}
		r.id = dialect.Dialect.RequestID()
	}
	if st.requests == nil {
		st.requests = map[string]*request{}
	}
	st.requests[r.id] = r
	st.noteExpecting()
	return nil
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
