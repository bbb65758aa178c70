package router_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// converse connects to ws, runs a client, and shuts ws down.
func converse(ws *router.Router, client func(send func(string), receive func() string)) {
	limit, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	server := httptest.NewServer(ws)
	defer server.Close()
	conn, _, err := websocket.Dial(limit, server.URL, nil)
	check(err)
	client(func(message string) {
		check(conn.Write(limit, websocket.MessageText, []byte(message)))
	}, func() string {
		_, message, err := conn.Read(limit)
		check(err)
		return string(message)
	})
	check(conn.Close(websocket.StatusNormalClosure, "done"))
	check(ws.Shutdown(limit))
}

// printAnswers sends each message to ws, and prints what comes back.
func printAnswers(ws *router.Router, messages ...string) {
	converse(ws, func(send func(string), receive func() string) {
		for _, message := range messages {
			send(message)
			fmt.Println(receive())
		}
	})
}

func ExampleRouter_Bind() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/items/:id", func(c *router.Context) {
		var in struct{ Name string }
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Reply([]string{c.Params().Get("id"), in.Name})
		}
	})

	printAnswers(ws, `{"id":1,"path":"/items/7","data":{"name":"lamp"}}`, `{"id":2,"path":"/nowhere"}`)
	// Output:
	// {"data":["7","lamp"],"id":1}
	// {"id":2,"code":"no_route","data":{"error":"no route for path /nowhere"}}
}

func ExampleRouter_Use() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Use("/admin", func(c *router.Context) {
		if role, _ := c.GetFromSocket("role"); role != "admin" {
			c.Error = router.Errorf("forbidden", "this is for administrators")
			return
		}
		c.Next()
	})
	ws.Bind("/admin/stats", func(c *router.Context) { c.Error = c.Reply(ws.Stats()) })

	printAnswers(ws, `{"id":1,"path":"/admin/stats"}`)
	// Output: {"id":1,"code":"forbidden","data":{"error":"this is for administrators"}}
}

func ExampleRouter_Use_errors() {
	errNotFound := errors.New("no row in table items")
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Use(func(c *router.Context) {
		if c.Next(); errors.Is(c.Error, errNotFound) {
			c.Error = router.Errorf("not_found", "there is no such item")
		}
	})
	ws.Bind("/items/:id", func(c *router.Context) { c.Error = errNotFound })

	printAnswers(ws, `{"id":1,"path":"/items/7"}`)
	// Output: {"id":1,"code":"not_found","data":{"error":"there is no such item"}}
}

func ExampleRouter_PublicBind() {
	users := router.New()
	users.PublicBind("/:id/profile", func(c *router.Context) { c.Error = c.Reply(c.Params().Get("id")) })

	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Use("/users", users)

	fmt.Println(ws.RouteDescriptors()[0].Pattern)
	printAnswers(ws, `{"id":1,"path":"/users/7/profile"}`)
	// Output:
	// /users/:id/profile
	// {"data":{"message":"7"},"id":1}
}

func ExampleRouter_UseClose() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.UseOpen(func(c *router.Context) {
		c.Error = c.Send("welcome")
		c.Next()
	})
	ws.UseClose(func(c *router.Context) {
		status, reason, source := c.CloseStatus()
		fmt.Println(status, reason, source == router.StatusSourceClient)
		c.Next()
	})

	converse(ws, func(_ func(string), receive func() string) { fmt.Println(receive()) })
	// Output:
	// {"data":{"message":"welcome"}}
	// 1000 done true
}

func ExampleContext_requestInto() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/items/:id/delete", func(c *router.Context) {
		var sure bool
		if c.Error = c.RequestInto("Are you sure?", &sure); c.Error == nil {
			c.Error = c.Reply(json.M{"deleted": sure})
		}
	})

	converse(ws, func(send func(string), receive func() string) {
		send(`{"id":1,"path":"/items/7/delete"}`)
		// The request is {"data":{"message":"Are you sure?"},"id":"…"}: answer with its id.
		send(strings.Replace(receive(), `{"message":"Are you sure?"}`, "true", 1))
		fmt.Println(receive())
	})
	// Output: {"data":{"deleted":true},"id":1}
}

func ExampleContext_customCodec() {
	ws := router.New(router.WithOrdered())
	ws.Use(func(c *router.Context) { // a codec for "PATH TEXT"
		path, text, _ := strings.Cut(string(c.Data()), " ")
		c.SetMessagePath(path)
		c.SetMessageData([]byte(text))
		c.SetMessageMarshaller(func(m *router.OutboundMessage) ([]byte, error) {
			return fmt.Append(nil, m.Data), nil
		})
		c.Next()
	})
	ws.Bind("/length", func(c *router.Context) { c.Error = c.Send(len(c.Data())) })

	printAnswers(ws, "/length hello")
	// Output: 5
}

func ExampleTyped() {
	type Order struct{ Count int }
	type Quote struct{ Cents int }

	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/quote", router.Typed(func(c *router.Context, in Order) (Quote, error) {
		if in.Count < 1 {
			return Quote{}, router.Errorf("too_few", "count must be at least 1")
		}
		return Quote{Cents: 250 * in.Count}, nil
	}))

	printAnswers(ws, `{"id":1,"path":"/quote","data":{"count":2}}`, `{"id":2,"path":"/quote","data":{"count":0}}`)
	// Output:
	// {"data":{"Cents":500},"id":1}
	// {"id":2,"code":"too_few","data":{"error":"count must be at least 1"}}
}

func ExampleStream() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/count", router.Stream(func(c *router.Context, to int, send func(int) error) error {
		for n := range to {
			if err := send(n + 1); err != nil {
				return err // the client has cancelled, or left
			}
		}
		return nil
	}))

	converse(ws, func(send func(string), receive func() string) {
		send(`{"id":1,"path":"/count","data":2}`)
		for range 3 {
			fmt.Println(receive())
		}
	})
	// Output:
	// {"id":1,"event":"item","data":1}
	// {"id":1,"event":"item","data":2}
	// {"id":1}
}

func ExampleNamed() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.UseOpen(func(c *router.Context) {
		c.Error = c.Send(router.Named("/unread", 3))
		c.Next()
	})

	converse(ws, func(_ func(string), receive func() string) { fmt.Println(receive()) })
	// Output: {"path":"/unread","data":3}
}

func ExampleError() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/sign-up", func(c *router.Context) {
		c.Error = &router.Error{Code: "invalid", Message: "check the form", Fields: map[string]string{"name": "is taken"}}
	})

	printAnswers(ws, `{"id":1,"path":"/sign-up"}`)
	// Output: {"id":1,"code":"invalid","data":{"error":"check the form","fields":[{"name":"is taken"}]}}
}

func ExampleRouter_Shutdown() {
	ws := router.New(router.WithOrdered())
	site := httptest.NewServer(ws)
	defer site.Close()
	server := site.Config
	limit, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	conn, _, err := websocket.Dial(limit, site.URL, nil)
	if err != nil {
		log.Panic(err)
	}

	// Both run side by side, so that neither uses up the other's time.
	stopped := make(chan error, 2)
	go func() { stopped <- server.Shutdown(limit) }()
	go func() { stopped <- ws.Shutdown(limit) }()

	_, _, err = conn.Read(limit)
	fmt.Println(int(websocket.CloseStatus(err)), <-stopped, <-stopped)
	// Output: 1001 <nil> <nil>
}

func ExamplePattern() {
	p, err := router.NewPattern("/users/:id/files/:path+")
	if err != nil {
		log.Fatal(err)
	}
	params, ok := p.Match("/users/7/files/a/b.txt")
	fmt.Println(params.Get("id"), params.Get("path"), ok)
	fmt.Println(p.Path(router.MessageParams{"id": "8", "path": "c.txt"}, nil))

	one, _ := router.NewPattern("/files/*")
	fmt.Println(one.Path(nil, []string{"a/b"}))
	// Output:
	// 7 a/b.txt true
	// /users/8/files/c.txt <nil>
	//  pattern "/files/*": the values give "/files/a/b", which it does not match
}
