package router_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/router"
)

func ExampleListenAndServe() {
	ws := router.New(router.WithOrdered())
	ws.Use(func(c *router.Context) { c.Error = c.Send(c.Data()) })

	routes := http.NewServeMux()
	routes.Handle("/ws", ws)
	routes.Handle("/", http.FileServer(http.Dir("public")))
	log.Fatal(router.ListenAndServe("localhost:8080", routes))
}

func ExampleListen() {
	ws := router.New(router.WithOrdered())
	ws.Use(func(c *router.Context) { c.Error = c.Send(c.Data()) })

	server := &http.Server{Addr: "localhost:0", Handler: ws, ReadHeaderTimeout: 10 * time.Second}
	listener, err := router.Listen(server)
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()

	client, _, err := websocket.DefaultDialer.Dial("ws://"+listener.Addr().String(), nil)
	if err != nil {
		log.Fatal(err)
	}
	_ = client.WriteMessage(websocket.TextMessage, []byte("hello"))
	_, answer, _ := client.ReadMessage()
	fmt.Println(string(answer))
	client.Close()

	fmt.Println(server.Shutdown(context.Background()), ws.Shutdown(context.Background()))
	// Output:
	// hello
	// <nil> <nil>
}

func ExampleWithKeptHeaders() {
	ws := router.New(router.WithOrdered(), router.WithKeptHeaders("Sec-WebSocket-Version"))
	ws.Use(func(c *router.Context) { c.Error = c.Send(fmt.Sprint(c.Headers())) })

	sendOne(ws, "/", "what do you remember?")
	// Output: map[Sec-Websocket-Version:[13]]
}
