package router_test

import (
	"context"
	"fmt"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// lookUp stands for a query that takes a minute.
func lookUp(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Minute):
		return nil
	}
}

func ExampleTimeout() {
	ws := router.New(router.WithOrdered(), router.WithPrivateErrors())
	ws.Use(json.Middleware(), router.Timeout(50*time.Millisecond))
	ws.Bind("/search", func(c *router.Context) {
		c.Error = lookUp(c) // as with db.QueryContext(c, …)
	})

	printAnswers(ws, `{"id":1,"path":"/search"}`)
	// Output: {"id":1,"code":"timeout","data":{"error":"timed out"}}
}

func ExampleWithOrdered() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/subscribe", func(c *router.Context) {
		c.Error = c.Reply("subscribed")
		c.Detach() // later messages start now
		<-c.Done()
	})
	ws.Bind("/ping", func(c *router.Context) { c.Error = c.Reply("pong") })

	printAnswers(ws, `{"id":1,"path":"/subscribe"}`, `{"id":2,"path":"/ping"}`)
	// Output:
	// {"data":{"message":"subscribed"},"id":1}
	// {"data":{"message":"pong"},"id":2}
}

type tenantKey struct{}

func Example_nextWith() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware(), func(c *router.Context) {
		c.NextWith(context.WithValue(c, tenantKey{}, "acme"))
	})
	ws.Bind("/whoami", func(c *router.Context) { c.Error = c.Reply(fmt.Sprint(c.Value(tenantKey{}))) })

	printAnswers(ws, `{"id":1,"path":"/whoami"}`)
	// Output: {"data":{"message":"acme"},"id":1}
}
