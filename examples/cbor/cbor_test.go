package cbor_test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	fxcbor "github.com/fxamacker/cbor/v2"
	"github.com/gorilla/websocket"
	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/examples/cbor"
	"github.com/pollmux/pollmux/router"
)

const patience = 30 * time.Second

// photo has a name and a type that JSON would not carry.
type photo struct {
	Pixels []byte `cbor:"px" json:"pixels"`
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func startNode(t *testing.T, natsURL string, cancelled chan<- struct{}) (*router.Router, string) {
	conn := must(natsgo.Connect(natsURL))
	ws := router.New(router.WithOrdered(), router.WithBroker(nats.New(conn)),
		router.WithHistory(func(room string) bool { return room == "kept" }, 10, time.Minute))
	ws.Use(json.Middleware(), router.Codec(cbor.Codec{}))
	ws.Bind("/echo", router.Typed(func(_ *router.Context, in photo) (photo, error) { return in, nil }))
	ws.Bind("/ask", router.Typed(func(c *router.Context, _ struct{}) (answer int, err error) {
		err = c.RequestIntoWithTimeout("how many?", &answer, patience)
		return answer, err
	}))
	ws.Bind("/count", router.Stream(func(c *router.Context, upTo int, send func(int) error) error {
		for i := 1; i <= 2; i++ {
			if err := send(i); err != nil || i == upTo {
				return err
			}
		}
		<-c.Done()
		cancelled <- struct{}{}
		return nil
	}))
	ws.Bind("/join", router.Typed(func(c *router.Context, _ struct{}) (bool, error) { return true, c.Join("plain") }))
	ws.Bind("/follow", router.Follow[photo](func(c *router.Context, _ struct{}, since string) error { return c.Follow("kept", since) }))
	ws.Bind("/track", func(c *router.Context) error { return c.Track("plain", "ann", json.M{"age": 7}) })
	ws.Bind("/watch", func(c *router.Context) error { return c.WatchPresence("plain") })
	web := httptest.NewServer(ws)
	t.Cleanup(func() {
		web.Close()
		_ = ws.Shutdown(context.Background()) // which has no deadline to miss
		conn.Close()
	})
	return ws, "ws" + strings.TrimPrefix(web.URL, "http")
}

type client struct {
	*testing.T
	conn *websocket.Conn
}

type keys = map[string]any

func dial(t *testing.T, url string) client {
	conn, _, err := (&websocket.Dialer{Subprotocols: []string{"example-cbor"}}).Dial(url, nil)
	if err != nil || conn.Subprotocol() != "example-cbor" {
		t.Fatalf("no connection with the subprotocol: %v", err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return client{t, conn}
}

func (c client) send(message keys) {
	if err := c.conn.WriteMessage(websocket.BinaryMessage, must(fxcbor.Marshal(message))); err != nil {
		c.Fatal(err)
	}
}

// expect returns the next message, which must print with each of the parts.
func (c client) expect(parts ...string) (message keys) {
	c.Helper()
	_ = c.conn.SetReadDeadline(time.Now().Add(patience))
	_, payload, err := c.conn.ReadMessage()
	if err != nil || fxcbor.Unmarshal(payload, &message) != nil {
		c.Fatalf("got %q, %v", payload, err)
	}
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(message), part) {
			c.Fatalf("got %v, want it to have %s", message, part)
		}
	}
	return message
}

func TestEverythingWorksInCBOR(t *testing.T) {
	broker := must(natsserver.NewServer(&natsserver.Options{Host: "127.0.0.1", Port: -1, JetStream: true, StoreDir: t.TempDir(), NoSigs: true}))
	broker.Start()
	t.Cleanup(broker.Shutdown)
	if !broker.ReadyForConnections(patience) {
		t.Fatal("NATS did not start")
	}
	cancelled := make(chan struct{}, 1)
	_, here := startNode(t, broker.ClientURL(), cancelled)
	other, there := startNode(t, broker.ClientURL(), cancelled)
	const pixels = "data:map[px:[1 2]]"
	publish := func(room string) {
		if err := other.Publish(room, router.Named("/photo", photo{[]byte{1, 2}})); err != nil {
			t.Fatal(err)
		}
	}

	t.Run("requests", func(t *testing.T) {
		c := dial(t, here)
		c.send(keys{"id": "1", "path": "/echo", "data": keys{"px": []byte{1, 2}}})
		c.expect("id:1", pixels)
		c.send(keys{"id": "2", "path": "/nowhere"})
		c.expect("id:2", "code:no_route", "error:no route for path /nowhere")
		c.send(keys{"id": "3", "path": "/ask"})
		c.send(keys{"id": c.expect("how many?")["id"], "data": 5})
		c.expect("id:3", "data:5")
	})
	t.Run("streams and cancels", func(t *testing.T) {
		c := dial(t, here)
		c.send(keys{"id": "1", "path": "/count", "data": 1})
		c.expect("event:item", "data:1")
		c.expect("map[id:1]")
		c.send(keys{"id": "2", "path": "/count", "data": 9})
		c.expect("data:1")
		c.expect("data:2")
		c.send(keys{"id": "2", "event": "cancel"})
		<-cancelled
		c.send(keys{"id": "3", "event": "ping"})
		c.expect("event:pong")
	})
	t.Run("history", func(t *testing.T) {
		c := dial(t, here)
		c.send(keys{"id": "1", "path": "/follow"})
		start := c.expect("event:start")["pos"]
		publish("kept")
		at := c.expect(pixels, "path:/photo", "room:kept")["pos"]
		late := dial(t, there)
		late.send(keys{"id": "1", "path": "/follow", "data": keys{"since": start}})
		late.expect("event:start")
		late.expect(pixels, fmt.Sprint("pos:", at))
	})
	t.Run("rooms and presence", func(t *testing.T) {
		watcher, ann := dial(t, here), dial(t, there)
		for _, c := range []client{watcher, ann} {
			c.send(keys{"id": "1", "path": "/join"})
			c.expect("data:true")
		}
		publish("plain")
		watcher.expect(pixels, "room:plain")
		watcher.send(keys{"path": "/watch"})
		watcher.expect("event:presence")
		ann.send(keys{"path": "/track"})
		watcher.expect("event:presence", "key:ann", "info:map[age:7]")
	})
}
