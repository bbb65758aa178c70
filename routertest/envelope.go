package routertest

import (
	"encoding/json"
	"strconv"

	"github.com/coder/websocket"
)

type envelope struct {
	ID    string `json:"id,omitempty"`
	Path  string `json:"path,omitempty"`
	Event string `json:"event,omitempty"`
	Data  any    `json:"data,omitempty"`
}

// Send sends data to path, with no id. Nil data is left out.
func (c *Client) Send(path string, data any) {
	c.t.Helper()
	c.writeEnvelope(envelope{Path: path, Data: data})
}

// Call sends data to path with a new id, and returns the reply with that id.
// Messages that come first are kept for Receive.
func (c *Client) Call(path string, data any) Message {
	c.t.Helper()
	id := c.request(envelope{Path: path, Data: data})
	return c.take("the reply from "+path, withID(id))
}

// request sends e with a new id, which it returns.
func (c *Client) request(e envelope) string {
	c.t.Helper()
	c.calls++
	e.ID = "call-" + strconv.Itoa(c.calls)
	c.writeEnvelope(e)
	return e.ID
}

func withID(id string) func(Message) bool {
	return func(m Message) bool { return m.ID == id }
}

// Answer answers a message that a handler sent with Request.
func (c *Client) Answer(request Message, data any) {
	c.t.Helper()
	if request.ID == "" {
		c.t.Fatalf("routertest: cannot answer %s, which has no id", request)
	}
	c.writeEnvelope(envelope{ID: request.ID, Data: data})
}

func (c *Client) writeEnvelope(e envelope) {
	c.t.Helper()
	frame, err := json.Marshal(e)
	if err != nil {
		c.t.Fatalf("routertest: %v", err)
	}
	c.write(websocket.MessageText, frame)
}
