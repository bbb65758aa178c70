package main

import (
	"log"
	"net/http"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

const address = "localhost:8080"

func main() {
	ws := router.New(
		router.WithOrdered(),          // a client's messages run one at a time
		router.WithPrivateErrors(),    // unexpected errors go to the log, not to clients
		router.WithRateLimit(20, 100), // messages a second, and in a burst
		// Keep the lobby's last 100 messages for an hour.
		router.WithHistory(func(room string) bool { return room == lobby }, 100, time.Hour),
	)
	observe(ws)
	ws.Use(json.Middleware())
	ws.UseOpen(closeAtExpiry, joinOwnRoom)
	ws.Bind("/renew", router.Typed(renew))
	ws.Bind("/follow", router.Follow[line](follow))
	ws.Bind("/say", router.Timeout(5*time.Second), router.Typed(say))
	ws.Bind("/countdown", router.Stream(countdown))

	routes := http.NewServeMux()
	routes.Handle("GET /ws", connect(ws))
	routes.HandleFunc("POST /login", logIn)
	routes.Handle("POST /wave", wave(ws))
	routes.Handle("GET /pollmux.js", client.Handler())
	routes.Handle("GET /", http.FileServer(http.Dir("web")))
	log.Print("Open http://", address)
	if err := serve(ws, routes); err != nil {
		log.Fatal(err)
	}
}
