package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

type Item struct {
	Name string `json:"name"`
}

// startShop runs the server that the examples talk to.
func startShop() (address string, stop func()) {
	ws := router.New(router.WithOrdered(), router.WithHistory(func(string) bool { return true }, 100, time.Hour))
	ws.Use(json.Middleware())
	ws.Bind("/items/7", func(c *router.Context) { c.Error = c.Reply(Item{"lamp"}) })
	ws.Bind("/items/:id", func(c *router.Context) { c.Error = router.Errorf("not_found", "no such item") })
	ws.Bind("/restock", func(c *router.Context) { c.Error = c.Send(router.Named("/restocked", Item{"pen"})) })
	ws.Bind("/export", router.Stream(func(_ *router.Context, _ struct{}, send func(Item) error) error {
		return errors.Join(send(Item{"lamp"}), send(Item{"pen"}))
	}))
	ws.Bind("/follow", func(c *router.Context) {
		var in struct{ Room, Since string }
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Follow(in.Room, in.Since, router.Backlog(20))
		}
	})
	_ = ws.Publish("sales", Item{"desk"})
	server := httptest.NewServer(ws)
	return server.URL, server.Close
}

func Example() {
	address, stop := startShop()
	defer stop()
	ctx := context.Background()

	c, err := client.New(address, client.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	var item Item
	if err := c.Request(ctx, "/items/7", nil, &item); err != nil {
		log.Fatal(err)
	}
	fmt.Println(item.Name)

	err = c.Request(ctx, "/items/8", nil, &item)
	if reply, ok := errors.AsType[*client.ReplyError](err); ok && reply.Code == "not_found" {
		fmt.Println(reply.Message)
	}

	for item, err := range client.Stream[Item](ctx, c, "/export", nil) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(item.Name)
	}
	// Output:
	// lamp
	// no such item
	// lamp
	// pen
}

func ExampleOn() {
	address, stop := startShop()
	defer stop()
	c, _ := client.New(address, client.Options{})

	remove := client.On(c, "/restocked", func(item Item, _ client.Origin) {
		fmt.Println(item.Name)
		c.Close()
	})
	defer remove()

	_ = c.Send(context.Background(), "/restock", nil)
	<-c.Done()
	// Output: pen
}

func ExampleFollow() {
	address, stop := startShop()
	defer stop()
	c, _ := client.New(address, client.Options{})
	defer c.Close()
	sold := make(chan Item, 1)

	room, err := client.Follow(c, "/follow", map[string]string{"room": "sales"}, client.FollowOptions[Item]{
		OnMessage: func(item Item, _ client.Origin) { sold <- item },
		OnMissed:  func() { fmt.Println("load the sales again") },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer room.Stop()

	fmt.Println((<-sold).Name)
	// Output: desk
}

func ExampleOptions_prepare() {
	address, stop := startShop()
	defer stop()
	freshToken := func(context.Context) (string, error) { return "a token", nil }

	c, err := client.New(address, client.Options{
		Prepare: func(ctx context.Context, handshake *client.Handshake) error {
			token, err := freshToken(ctx)
			handshake.Header.Set("Authorization", "Bearer "+token)
			return err
		},
		ShouldReconnect: func(closure client.Closure) bool {
			return closure.Code != 1000 && closure.HTTPStatus != http.StatusForbidden
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	fmt.Println(c.Connect(context.Background()), c.State())
	// Output: <nil> open
}

func ExampleHandler() {
	routes := http.NewServeMux()
	routes.Handle("GET /pollmux.js", client.Handler())

	response := httptest.NewRecorder()
	routes.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/pollmux.js", nil))
	fmt.Println(response.Code, response.Header().Get("Content-Type"))
	// Output: 200 text/javascript; charset=utf-8
}
