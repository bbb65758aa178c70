package redis_test

import (
	"log"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/router"
)

// A router that serves no connections can still publish, from a background job for instance.
func ExampleNew() {
	client := goredis.NewClient(&goredis.Options{Addr: "127.0.0.1:6379"})
	ws := router.New(router.WithOrdered(), router.WithBroker(redis.New(client, redis.WithPrefix("shop"))))

	if err := ws.Publish("orders", map[string]int{"shipped": 17}); err != nil {
		log.Fatal(err)
	}
}
