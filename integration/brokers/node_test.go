package brokers

import (
	stdjson "encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	vmsgpack "github.com/vmihailenco/msgpack/v5"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

// node is a router behind a server. The test holds both ends of each connection.
type node struct {
	*servers.Node
	t      *testing.T
	opened chan *router.Socket
}

// startNode starts a router on b, or on the default broker if b is nil.
func startNode(t *testing.T, b broker.Broker, codecs ...any) *node {
	if b == nil {
		return startNodeWith(t, nil, codecs...)
	}
	return startNodeWith(t, []router.Option{router.WithBroker(b)}, codecs...)
}

func startNodeWith(t *testing.T, options []router.Option, codecs ...any) *node {
	n := &node{t: t, opened: make(chan *router.Socket, 1)}
	n.Node = servers.StartNode(t, options...)
	for _, codec := range codecs {
		n.Use(codec)
	}
	n.UseOpen(func(c *router.Context) { n.opened <- c.Socket() })
	return n
}

type client struct {
	*router.Socket // the server's end
	t              *testing.T
	conn           *websocket.Conn
}

// member connects with a subprotocol, or none if it is empty, and joins rooms.
func (n *node) member(protocol string, rooms ...string) *client {
	n.t.Helper()
	header := http.Header{}
	if protocol != "" {
		header.Set("Sec-WebSocket-Protocol", protocol)
	}
	conn, _, err := websocket.DefaultDialer.Dial(n.URL, header)
	must(n.t, err)
	n.t.Cleanup(func() { conn.Close() })
	c := &client{Socket: <-n.opened, t: n.t, conn: conn}
	for _, room := range rooms {
		must(n.t, c.Join(room))
	}
	return c
}

// next returns a text message as it is and a binary one after "binary:".
// MessagePack is first rewritten as JSON.
func (c *client) next() string {
	c.t.Helper()
	must(c.t, c.conn.SetReadDeadline(time.Now().Add(servers.Patience)))
	kind, data, err := c.conn.ReadMessage()
	must(c.t, err)
	if c.conn.Subprotocol() == "velaros-msgpack" {
		var decoded any
		must(c.t, vmsgpack.Unmarshal(data, &decoded))
		data, err = stdjson.Marshal(decoded)
		must(c.t, err)
	}
	if kind == websocket.BinaryMessage {
		return fmt.Sprintf("binary:%s", data)
	}
	return string(data)
}

func (c *client) expect(messages ...string) {
	c.t.Helper()
	for _, want := range messages {
		if got := c.next(); got != want {
			c.t.Fatalf("received %q, want %q", got, want)
		}
	}
}
