// Package eiotest talks to a test's Engine.IO server in raw packets. It shares no protocol code
// with the library. A packet is written as on polling: a binary one is "b" and base64.
package eiotest

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/internal/tools/wstest"
)

// The ways to connect.
const (
	Polling   = "polling"
	WebSocket = "websocket"
	Upgraded  = "upgraded"
)

// Ended is what Next returns when the session is over.
const Ended = "(ended)"

// Each runs a test once for each way to connect, in parallel with other tests.
func Each(t *testing.T, test func(t *testing.T, mode string)) {
	t.Parallel()
	for _, mode := range []string{Polling, WebSocket, Upgraded} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			test(t, mode)
		})
	}
}

// Response is an HTTP server's. Its Status is 0 if none came.
type Response struct {
	Status int
	Body   string
	Header http.Header
}

var web = &http.Client{Timeout: wstest.Patience}

// Do sends one request. headers are pairs of name and value.
func Do(ctx context.Context, method, url string, body io.Reader, headers ...string) Response {
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return Response{Body: err.Error()}
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := web.Do(request)
	if err != nil {
		return Response{Body: err.Error()}
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return Response{response.StatusCode, string(text), response.Header}
}

// Client is one session. It answers no ping by itself.
type Client struct {
	Base   string // the URL of later requests, without a query
	ID     string
	Open   string          // the open packet
	Socket *websocket.Conn // nil while polling
	Status int             // of the Close frame, once one has come

	t      testing.TB
	polled []string
}

// Dial opens a session at a URL without a query.
func Dial(t testing.TB, base, mode string) *Client {
	t.Helper()
	c := &Client{Base: base, t: t}
	if mode == WebSocket {
		c.Socket = c.DialWebSocket("")
		c.Open = c.Next()
	} else {
		c.Open = c.Get().Body
	}
	var open struct{ SID string }
	if err := json.Unmarshal([]byte(strings.TrimPrefix(c.Open, "0")), &open); err != nil || open.SID == "" {
		t.Fatalf("the session began with %q", c.Open)
	}
	c.ID = open.SID
	if mode == Upgraded {
		probe := c.Probe()
		probe.Send("5")
		c.Socket = probe.Socket
	}
	t.Cleanup(c.Close)
	return c
}

// URL returns that of the session's requests.
func (c *Client) URL(transport string) string {
	return strings.TrimSuffix(c.Base+"?EIO=4&transport="+transport+"&sid="+c.ID, "&sid=")
}

// DialWebSocket opens a WebSocket with the session's id, if it has one, and more of a query.
func (c *Client) DialWebSocket(more string) *websocket.Conn {
	c.t.Helper()
	conn, _, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(c.URL(WebSocket), "http")+more, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// On returns a Client for another WebSocket of the session.
func (c *Client) On(conn *websocket.Conn) *Client {
	return &Client{Base: c.Base, ID: c.ID, Socket: conn, t: c.t}
}

// Probe opens a WebSocket, and takes it as far as 3probe.
func (c *Client) Probe() *Client {
	c.t.Helper()
	probe := c.On(c.DialWebSocket(""))
	probe.Send("2probe")
	probe.Expect("3probe")
	return probe
}

// Get polls once.
func (c *Client) Get() Response { return Do(context.Background(), http.MethodGet, c.URL(Polling), nil) }

// Post sends one body.
func (c *Client) Post(body string) Response {
	return Do(context.Background(), http.MethodPost, c.URL(Polling), strings.NewReader(body))
}

// Send sends packets, on polling in one request. A failure shows as the end of the session.
func (c *Client) Send(packets ...string) {
	if c.Socket == nil {
		c.Post(strings.Join(packets, "\x1e"))
		return
	}
	for _, packet := range packets {
		kind, payload := websocket.TextMessage, []byte(packet)
		if text, isBinary := strings.CutPrefix(packet, "b"); isBinary {
			if decoded, err := base64.StdEncoding.DecodeString(text); err == nil {
				kind, payload = websocket.BinaryMessage, decoded
			}
		}
		_ = c.Socket.WriteMessage(kind, payload)
	}
}

// Next returns the next packet, or Ended.
func (c *Client) Next() string {
	c.t.Helper()
	if c.Socket != nil {
		return c.nextMessage()
	}
	if len(c.polled) == 0 {
		switch response := c.Get(); response.Status {
		case 0:
			c.t.Fatal(response.Body)
		case http.StatusOK:
			c.polled = strings.Split(response.Body, "\x1e")
		default:
			return Ended
		}
	}
	packet := c.polled[0]
	if c.polled = c.polled[1:]; packet == "1" {
		return Ended
	}
	return packet
}

func (c *Client) nextMessage() string {
	c.t.Helper()
	_ = c.Socket.SetReadDeadline(time.Now().Add(wstest.Patience))
	kind, payload, err := c.Socket.ReadMessage()
	if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		c.t.Fatal("gave up waiting for a packet")
	}
	if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
		c.Status = closed.Code
	}
	switch {
	case err != nil:
		return Ended
	case kind == websocket.BinaryMessage:
		return "b" + base64.StdEncoding.EncodeToString(payload)
	}
	return string(payload)
}

// Expect fails the test unless these packets come next. A final * stands for any text.
func (c *Client) Expect(packets ...string) {
	c.t.Helper()
	for _, want := range packets {
		start, isOpen := strings.CutSuffix(want, "*")
		if got := c.Next(); got != want && (!isOpen || !strings.HasPrefix(got, start)) {
			c.t.Fatalf("got %.300q, want %.300q", got, want)
		}
	}
}

// Close ends the session.
func (c *Client) Close() {
	if c.Socket != nil {
		_ = c.Socket.Close()
	} else {
		c.Post("1")
	}
}
