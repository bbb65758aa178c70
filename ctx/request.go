package ctx

import (
	"context"
	"time"
)

// DefaultRequestTimeout is how long Request and RequestInto wait.
const DefaultRequestTimeout = 5 * time.Second

// Request sends data with a new id, and waits for the client's message with the
// same id. The result is a []byte: the answer's data field, still encoded.
// The wait also ends when c is done. After the timeout the error wraps
// context.DeadlineExceeded, and after a close context.Canceled.
//
// The answer passes only the middleware ahead of the codec. To overtake waiting messages,
// its id must be unescaped. A late one is routed like any message, but gets no "no_route".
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
	answer, err := c.core().Request(ctx, data)
	if err != nil {
		return nil, err
	}
	return answer.Payload(), nil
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
	return c.core().RequestInto(ctx, data, into)
}
