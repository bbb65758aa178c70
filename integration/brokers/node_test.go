package brokers

import (
	"bytes"
	"context"
	stdjson "encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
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
	*router.Router
	t      *testing.T
	url    string
	opened chan *router.Socket

	mu  sync.Mutex
	log bytes.Buffer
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
	n.Router = router.New(append(options, router.WithWorkers(2), router.WithLogger(slog.New(slog.NewTextHandler(n, nil))))...)
	for _, codec := range codecs {
		n.Use(codec)
	}
	n.UseOpen(func(c *router.Context) { n.opened <- c.Socket() })
	server := httptest.NewServer(n.Router)
	n.url = "ws" + strings.TrimPrefix(server.URL, "http")
	t.Cleanup(func() {
		server.Close()
		n.shutDown()
	})
	return n
}

func (n *node) shutDown() {
	ctx, cancel := context.WithTimeout(context.Background(), servers.Patience)
	defer cancel()
	must(n.t, n.Shutdown(ctx))
}

func (n *node) Write(line []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.Write(line)
}

func (n *node) logged() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.String()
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
	conn, _, err := websocket.DefaultDialer.Dial(n.url, header)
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
