package router_test

import (
	"errors"
	"fmt"
	"iter"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/router"
)

// sendOne sends one message to a path of handler, and prints the answer.
func sendOne(handler http.Handler, path, message string) {
	server := httptest.NewServer(handler)
	defer server.Close()
	dialer := websocket.Dialer{Subprotocols: []string{"chat"}}
	client, _, err := dialer.Dial("ws://"+server.Listener.Addr().String()+path, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
	_ = client.WriteMessage(websocket.TextMessage, []byte(message))
	_, answer, _ := client.ReadMessage()
	fmt.Println(string(answer))
}

func ExampleRouter_Upgrade() {
	ws, routes := router.New(router.WithOrdered()), http.NewServeMux()
	ws.Use(func(c *router.Context) {
		c.Error = c.Send(fmt.Sprint(c.MustGetFromSocket("user"), " is in ", c.Socket().PathValue("room")))
	})

	routes.HandleFunc("GET /rooms/{room}", func(w http.ResponseWriter, r *http.Request) {
		if !router.IsUpgradeRequest(r) {
			http.Redirect(w, r, "/", http.StatusSeeOther)
			return
		}
		err := ws.Upgrade(w, r, router.Protocol("chat"), router.Value("user", "guest"))
		if refusal, ok := errors.AsType[*router.HandshakeError](err); ok {
			refusal.ServeHTTP(w, r) // or an answer of your own
		}
	})

	sendOne(routes, "/rooms/lobby", "where am I?")
	// Output: guest is in lobby
}

func ExampleUpgradeFunc() {
	echo := func(s *router.Socket, events iter.Seq[router.Event]) error {
		for event := range events {
			if event.Kind == router.EventText {
				if err := s.SendText("echo: " + string(event.Data)); err != nil {
					return err
				}
			}
		}
		return nil
	}
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if refusal, ok := errors.AsType[*router.HandshakeError](router.UpgradeFunc(w, r, echo)); ok {
			refusal.ServeHTTP(w, r)
		}
	})

	sendOne(handler, "/", "hello")
	// Output: echo: hello
}

// On a listener from Listen, wss connections run on the event loop too.
func ExampleListen_tls() {
	ws := router.New(router.WithOrdered())

	server := &http.Server{Addr: "localhost:8443", Handler: ws, ReadHeaderTimeout: 10 * time.Second}
	listener, err := router.Listen(server)
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(server.ServeTLS(listener, "cert.pem", "key.pem"))
}
