package json_test

import (
	stdjson "encoding/json"
	"fmt"
	"log"
	"net/http/httptest"
	"strings"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// ask sends one message to ws and returns the reply.
func ask(ws *router.Router, message string) string {
	server := httptest.NewServer(ws)
	defer server.Close()
	conn, _, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(server.URL, "http"), nil)
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	if err := conn.WriteMessage(websocket.TextMessage, []byte(message)); err != nil {
		log.Fatal(err)
	}
	_, reply, err := conn.ReadMessage()
	if err != nil {
		log.Fatal(err)
	}
	return string(reply)
}

func ExampleMiddleware() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/users/create", func(c *router.Context) {
		var user struct{ Name string }
		if c.Error = c.Unmarshal(&user); c.Error != nil {
			return
		}
		if user.Name == "" {
			c.Error = c.Reply(json.FieldError{Field: "name", Error: "required"})
			return
		}
		c.Error = c.Reply(json.M{"created": user.Name})
	})

	fmt.Println(ask(ws, `{"id": 1, "path": "/users/create", "data": {"name": "Ada"}}`))
	fmt.Println(ask(ws, `{"id": "b", "path": "/users/create", "data": {}}`))
	// Output:
	// {"data":{"created":"Ada"},"id":1}
	// {"data":{"error":"Validation error","fields":[{"name":"required"}]},"id":"b"}
}

func ExampleWithLibrary() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware(json.WithLibrary(stdjson.Marshal, stdjson.Unmarshal)))
	ws.Bind("/ping", func(c *router.Context) { c.Error = c.Reply("pong") })

	fmt.Println(ask(ws, `{"id": "1", "path": "/ping"}`))
	// Output: {"data":{"message":"pong"},"id":"1"}
}
