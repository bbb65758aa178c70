package dispatch

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/exec"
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
	dialect := c.socket.dialect()
	if dialect == nil {
		r.id = newRequestID()
	}
	if err := st.expect(r, dialect); err != nil {
		return nil, err
	}
	defer st.claim(r.id)
	own, message := c.needScope(), c.messageScope()
	wait, giveUp := context.WithCancel(ctx)
	defer giveUp()
	defer context.AfterFunc(own, giveUp)()
	defer context.AfterFunc(message, giveUp)()

	err := c.socket.send(&exec.Valve{Done: wait.Done()}, c.encoding(), c.Type(), codecs.ID{Text: r.id}, data)
	if err != nil && (wait.Err() == nil || !errors.Is(err, context.Canceled)) {
		return nil, err
	}
	if ctx.Err() == nil {
		c.run().Ask()
		select {
		case answer := <-r.answer:
			return answer, nil
		case <-wait.Done():
		}
		if len(r.answer) > 0 {
			return <-r.answer, nil
		}
	}
	return nil, fmt.Errorf("request cancelled: %w", cmp.Or(ctx.Err(), own.Err(), context.Canceled))
}

// RequestInto is Request, and decodes the answer.
func (c *Context) RequestInto(ctx context.Context, data, into any) error {
	answer, err := c.Request(ctx, data)
	if err != nil {
		return err
	}
	err = answer.Unmarshal(into)
	_ = c.noteBadData(answer.notes().badData) // err, if that is the client's fault
	return err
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
