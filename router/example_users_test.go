package router_test

import (
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// printClose connects to handler, runs then once a first message has come, and prints the close.
func printClose(handler http.Handler, then func()) {
	server := httptest.NewServer(handler)
	defer server.Close()
	client, _, err := websocket.DefaultDialer.Dial("ws://"+server.Listener.Addr().String(), nil)
	if err != nil {
		log.Panic(err)
	}
	defer client.Close()
	for {
		if _, _, err := client.ReadMessage(); err != nil {
			fmt.Println(err)
			return
		}
		then()
	}
}

// With a room for each user, Disconnect signs one out of every window.
func ExampleRouter_Disconnect() {
	ws := router.New(router.WithOrdered())
	ws.UseOpen(func(c *router.Context) {
		if c.Error = c.Join("user:ann"); c.Error == nil {
			c.Error = c.Send("welcome")
		}
		c.Next()
	})

	printClose(ws, func() { _ = ws.Disconnect("user:ann", router.StatusNormalClosure, "signed out") })
	// Output: websocket: close 1000 (normal): signed out
}

// An open hook can turn a client away, or limit its stay.
func ExampleRouter_UseOpen() {
	ws := router.New(router.WithOrdered())
	ws.UseOpen(func(c *router.Context) {
		expires := time.Now().Add(10 * time.Millisecond) // as a token would say
		c.Socket().CloseAt(expires, 4001, "the token has expired")
		c.Next()
	})

	printClose(ws, func() {})
	// Output: websocket: close 4001: the token has expired
}

func ExampleKeyed() {
	ws := router.New(router.WithOrdered(), router.WithHistory(func(string) bool { return true }, 100, time.Hour))
	ws.Use(json.Middleware())
	ws.Bind("/follow", func(c *router.Context) { c.Error = c.Follow("orders", "", router.FromStart()) })
	for _, order := range []string{"order-1", "order-1", "order-2"} {
		_ = ws.Publish("orders", router.Keyed(order, json.M{"paid": order}))
	}

	converse(ws, func(send func(string), receive func() string) {
		send(`{"id":1,"path":"/follow"}`)
		fmt.Println(readRoomFrame(receive()).Event)
		fmt.Println(string(readRoomFrame(receive()).Data))
		fmt.Println(string(readRoomFrame(receive()).Data))
	})
	// Output:
	// start
	// {"paid":"order-1"}
	// {"paid":"order-2"}
}

func ExampleRouter_Stats() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/online", func(c *router.Context) { c.Error = c.Reply(ws.Stats().Connections) })

	printAnswers(ws, `{"id":1,"path":"/online"}`)
	// Output: {"data":1,"id":1}
}

// Remove takes all of one user's connections out of a room.
func ExampleRouter_Remove() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.UseOpen(func(c *router.Context) {
		c.Error = errors.Join(c.Join("user:ann"), c.Join("staff"))
		c.Next()
	})
	ws.Bind("/resign", router.Typed(func(c *router.Context, _ struct{}) ([]router.RoomInfo, error) {
		if err := ws.Remove("user:ann", "staff"); err != nil {
			return nil, err
		}
		return ws.Rooms(c, "")
	}))

	printAnswers(ws, `{"id":1,"path":"/resign"}`)
	// Output: {"data":[{"name":"user:ann","members":1}],"id":1}
}

// The route takes every method, because the clients fall back to POST.
func ExampleWithHTTPTransport() {
	ws := router.New(router.WithOrdered(), router.WithHTTPTransport())
	ws.Use(json.Middleware())

	http.HandleFunc("/ws", func(w http.ResponseWriter, r *http.Request) {
		if ws.ServeSession(w, r) {
			return // the request was for an open connection
		}
		// Check the client's token here.
		ws.ServeHTTP(w, r)
	})
	log.Fatal(router.ListenAndServe("localhost:8080", http.DefaultServeMux))
}
