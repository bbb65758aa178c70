package nats_test

import (
	"log"
	"net/http"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/router"
)

func ExampleNew() {
	conn, err := natsgo.Connect("nats://127.0.0.1:4222", natsgo.MaxReconnects(-1), natsgo.IgnoreAuthErrorAbort())
	if err != nil {
		log.Fatal(err)
	}
	ws := router.New(router.WithOrdered(), router.WithBroker(nats.New(conn)))

	ws.UseOpen(func(c *router.Context) {
		c.Error = c.Join("lobby")
		c.Next()
	})
	ws.Use(func(c *router.Context) { c.Error = c.PublishOthers("lobby", string(c.Data())) })
	log.Fatal(http.ListenAndServe("127.0.0.1:8080", ws))
}
