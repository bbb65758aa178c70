// Package routertest is a WebSocket client for testing handlers:
//
//	client := routertest.Dial(t, ws)
//	var got Item
//	client.Call("/items/7", Item{Name: "lamp"}).Decode(&got)
//
// It talks to the real router over a loopback socket. Send, Call, Stream and
// Answer write JSON envelopes; for any other format use WriteText, WriteBinary
// and Message.Frame.
package routertest

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/pollmux/pollmux/router"
)

// readAhead is how many messages a Client reads before the test asks for them.
const readAhead = 1024

// Client is one connection. A method that cannot do its job within the timeout
// fails the test with Fatal, so call them only from the test's goroutine.
type Client struct {
	t       testing.TB
	conn    *websocket.Conn
	timeout time.Duration
	calls   int
	skipped []Message // arrived while a method waited for another

	inbox   chan Message
	readErr error // set before inbox is closed
}

func (c *Client) read() {
	defer close(c.inbox)
	for {
		kind, frame, err := c.conn.Read(context.Background())
		if err != nil {
			c.readErr = err
			return
		}
		c.inbox <- newMessage(c.t, frame, kind == websocket.MessageBinary)
	}
}

// Protocol returns the subprotocol that the server confirmed, or "".
func (c *Client) Protocol() string { return c.conn.Subprotocol() }

// WriteText sends frame, as it is, in a text message.
func (c *Client) WriteText(frame string) {
	c.t.Helper()
	c.write(websocket.MessageText, []byte(frame))
}

// WriteBinary sends frame, as it is, in a binary message.
func (c *Client) WriteBinary(frame []byte) {
	c.t.Helper()
	c.write(websocket.MessageBinary, frame)
}

func (c *Client) write(kind websocket.MessageType, frame []byte) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), c.timeout)
	defer cancel()
	if err := c.conn.Write(ctx, kind, frame); err != nil {
		c.t.Fatalf("routertest: %v", err)
	}
}

// Receive returns the oldest message that no method has returned yet.
func (c *Client) Receive() Message {
	c.t.Helper()
	return c.take("a message", func(Message) bool { return true })
}

// ReceiveNamed returns the oldest push that the server named path, with
// [router.Named]. Other messages are kept for Receive.
func (c *Client) ReceiveNamed(path string) Message {
	c.t.Helper()
	return c.take("a push named "+path, func(m Message) bool { return m.Path == path })
}

// ExpectSilence fails the test if a message is waiting for Receive, or if one comes
// within d, or if the connection ends.
func (c *Client) ExpectSilence(d time.Duration) {
	c.t.Helper()
	if len(c.skipped) > 0 {
		c.t.Fatalf("routertest: expected silence, got %s", c.skipped[0])
	}
	var m Message
	var open bool
	select {
	case m, open = <-c.inbox:
	case <-time.After(d):
		if len(c.inbox) == 0 {
			return
		}
		m, open = <-c.inbox
	}
	if !open {
		c.t.Fatalf("routertest: expected silence, and the connection ended: %v", c.readErr)
	}
	c.t.Fatalf("routertest: expected silence, got %s", m)
}

// take returns the oldest message that is wanted, and keeps the others.
func (c *Client) take(what string, wanted func(Message) bool) Message {
	c.t.Helper()
	if i := slices.IndexFunc(c.skipped, wanted); i >= 0 {
		m := c.skipped[i]
		c.skipped = slices.Delete(c.skipped, i, i+1)
		return m
	}
	for expired := time.After(c.timeout); ; {
		m, open := c.next(what, expired)
		if !open {
			c.t.Fatalf("routertest: the connection ended before %s came: %v", what, c.readErr)
		}
		if wanted(m) {
			return m
		}
		c.skipped = append(c.skipped, m)
	}
}

func (c *Client) next(what string, expired <-chan time.Time) (m Message, open bool) {
	c.t.Helper()
	select {
	case m, open = <-c.inbox:
	case <-expired:
		c.t.Fatalf("routertest: waited %v for %s; other messages so far: %v", c.timeout, what, c.skipped)
	}
	return m, open
}

// WaitClosed waits for the connection to end, and returns the status and reason
// of the server's close frame, or StatusAbnormalClosure if none came. Messages
// that came first are kept for Receive.
func (c *Client) WaitClosed() (router.Status, string) {
	c.t.Helper()
	expired := time.After(c.timeout)
	for {
		m, open := c.next("the server to close", expired)
		if !open {
			break
		}
		c.skipped = append(c.skipped, m)
	}
	if closed, ok := errors.AsType[websocket.CloseError](c.readErr); ok {
		return router.Status(closed.Code), closed.Reason
	}
	return router.StatusAbnormalClosure, ""
}

// Close sends a close frame and waits for the server's.
func (c *Client) Close(status router.Status, reason string) {
	c.t.Helper()
	if err := c.conn.Close(websocket.StatusCode(status), reason); err != nil {
		c.t.Fatalf("routertest: %v", err)
	}
}

// Drop ends the connection with no close frame, as a lost link does.
func (c *Client) Drop() {
	_ = c.conn.CloseNow() // fails only if it has ended already
}
