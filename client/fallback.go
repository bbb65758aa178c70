package client

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Transport is a way to carry a connection.
type Transport string

// HTTP needs a server with router.WithHTTPTransport.
const (
	WebSocket Transport = "websocket"
	HTTP      Transport = "http"
)

// maxHeadStart is the longest that a transport may hang before the next is tried beside it.
const maxHeadStart = 2500 * time.Millisecond

// Transport returns that of the present connection, or "" if there is none.
func (c *Client) Transport() Transport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conn == nil {
		return ""
	}
	return c.conn.link.transport()
}

// opening is what came of trying one transport.
type opening struct {
	transport Transport
	link      link
	err       error
}

// openLink returns the link that opens first. It tries each transport when the one before has
// failed or hangs. If all fail, the error is the Closure of the preferred one.
func (n *Conn) openLink(ctx context.Context, h Handshake) (link, error) {
	c := n.client
	waiting := slices.Clone(c.options.Transports)
	if c.spentTokens%3 == 2 {
		slices.Reverse(waiting) // so that the token is still fresh for the last
	}
	results, trying := make(chan opening, len(waiting)), 0
	defer func() { go abortAll(results, trying) }()

	failures := map[Transport]Closure{}
	for len(waiting) > 0 || trying > 0 {
		var hanging <-chan time.Time
		if len(waiting) > 0 {
			go func(t Transport) { results <- n.try(ctx, t, h) }(waiting[0])
			waiting, hanging = waiting[1:], time.After(min(c.options.Timeout/4, maxHeadStart))
			trying++
		}
		select {
		case <-hanging:
		case result := <-results:
			if trying--; result.err == nil {
				if result.transport == c.options.Transports[0] {
					c.spentTokens = 0
				}
				return result.link, nil
			}
			failures[result.transport], _ = errors.AsType[Closure](result.err)
		}
	}
	if status := failures[HTTP].HTTPStatus; status != failures[WebSocket].HTTPStatus && isUnauthorized(status) || c.spentTokens%3 == 2 {
		c.spentTokens++
	}
	return nil, failures[c.options.Transports[0]]
}

func isUnauthorized(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}

func (n *Conn) try(ctx context.Context, t Transport, h Handshake) opening {
	open := n.openSocket
	if t == HTTP {
		open = n.openPolling
	}
	l, err := open(ctx, h)
	return opening{t, l, err}
}

func abortAll(results <-chan opening, count int) {
	for range count {
		if late := <-results; late.err == nil {
			late.link.abort()
		}
	}
}

func refusedHandshake(status int) Closure {
	closure := abnormal(strings.TrimSpace("the handshake was refused with "+strconv.Itoa(status)+" "+http.StatusText(status)), nil)
	closure.HTTPStatus = status
	return closure
}

func failedHandshake(ctx context.Context, err error) Closure {
	if ctx.Err() != nil {
		return abnormal("the handshake timed out", ctx.Err())
	}
	return abnormal("could not connect", withoutURL(err))
}
