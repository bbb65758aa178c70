package routertest

import (
	"slices"

	"github.com/pollmux/pollmux/router"
)

const itemEvent = "item"

// Stream is a request to a [router.Stream] handler. While its methods wait, other
// messages are kept for the Client.
type Stream struct {
	client   *Client
	id, path string
}

// Stream sends data to path with a new id, and returns at once.
func (c *Client) Stream(path string, data any) *Stream {
	c.t.Helper()
	return &Stream{client: c, id: c.request(envelope{Path: path, Data: data}), path: path}
}

func (s *Stream) next() Message {
	s.client.t.Helper()
	return s.client.take("more of the stream from "+s.path, withID(s.id))
}

// Next returns the next item, and fails the test if the stream ends first.
func (s *Stream) Next() Message {
	s.client.t.Helper()
	m := s.next()
	if m.Event != itemEvent {
		s.client.t.Fatalf("routertest: expected an item from %s, and the stream ended with %s", s.path, m)
	}
	return m
}

// Rest returns the items up to the end, and fails the test if that is an error, or
// a reply with data.
func (s *Stream) Rest() (items []Message) {
	s.client.t.Helper()
	m := s.next()
	for ; m.Event == itemEvent; m = s.next() {
		items = append(items, m)
	}
	if m.Data != nil {
		s.client.t.Fatalf("routertest: after %d items from %s, the stream ended with %s", len(items), s.path, m)
	}
	return items
}

// ExpectError fails the test unless the stream ends now with an error of that code,
// which it returns.
func (s *Stream) ExpectError(code string) router.Error {
	s.client.t.Helper()
	return s.next().ExpectError(code)
}

// Cancel cancels the stream, waits until the server has read that, and drops what
// was left of it.
func (s *Stream) Cancel() {
	c := s.client
	c.t.Helper()
	c.writeEnvelope(envelope{ID: s.id, Event: "cancel"})
	c.take("the server to read the cancel", withID(c.request(envelope{Event: "ping"})))
	c.skipped = slices.DeleteFunc(c.skipped, withID(s.id))
}
