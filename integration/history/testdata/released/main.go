// Command released is a node that the tests compile against the released commit.
package main

import (
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"strings"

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

func main() {
	ws := router.New(router.WithBroker(connect(os.Getenv("POLLMUX_TEST_BROKER"))))
	ws.Use(json.Middleware())
	ws.Bind("/join", router.Typed(func(c *router.Context, room string) (bool, error) { return true, c.Join(room) }))
	ws.Bind("/publish", func(c *router.Context) {
		var number int
		if c.Error = c.Unmarshal(&number); c.Error == nil {
			c.Error = c.Publish("plain", number)
		}
	})
	fmt.Println(httptest.NewServer(ws).Listener.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
}
