// This node is compiled against the commit ad9adb6. Its argument is the broker's
// address. It speaks JSON, keeps each room whose name does not begin with "plain",
// and shuts down at an interrupt.
package main

import (
	"context"
	stdjson "encoding/json"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"os/signal"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

func connect(address string) broker.Broker {
	if !strings.HasPrefix(address, "nats:") {
		return redis.New(goredis.NewClient(&goredis.Options{Addr: address}))
	}
	conn, err := natsgo.Connect(address)
	if err != nil {
		log.Fatal(err)
	}
	return nats.New(conn)
}

// request is the data of every route.
type request struct {
	Room, Since, Key string
	Backlog          int
	Value            stdjson.RawMessage
}

func main() {
	ws := router.New(
		router.WithBroker(connect(os.Args[1])),
		router.WithHistory(func(room string) bool { return !strings.HasPrefix(room, "plain") }, 100, time.Minute),
		router.WithPresenceTimeout(3*time.Second),
	)
	ws.Use(json.Middleware())
	for path, action := range map[string]func(*router.Context, request) error{
		"/join":       func(c *router.Context, in request) error { return c.Join(in.Room) },
		"/leave":      func(c *router.Context, in request) error { c.Leave(in.Room); return nil },
		"/publish":    func(c *router.Context, in request) error { return c.Publish(in.Room, in.Value) },
		"/track":      func(c *router.Context, in request) error { return c.Track(in.Room, in.Key, in.Value) },
		"/watch":      func(c *router.Context, in request) error { return c.WatchPresence(in.Room) },
		"/disconnect": func(_ *router.Context, in request) error { return ws.Disconnect(in.Room, 4000, "") },
	} {
		ws.Bind(path, router.Typed(func(c *router.Context, in request) (bool, error) { return true, action(c, in) }))
	}
	ws.Bind("/presence", router.Typed(func(_ *router.Context, in request) ([]router.Present, error) { return ws.Presence(in.Room) }))
	ws.Bind("/follow", func(c *router.Context) {
		var in request
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Follow(in.Room, in.Since, router.Backlog(in.Backlog))
		}
	})

	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	fmt.Println(httptest.NewServer(ws).Listener.Addr())
	<-interrupted.Done()
	if err := ws.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
}
