// Hub is one chat written twice: with gorilla/websocket in pumps.go, and on the
// event loop in eventloop.go. Read them side by side to port a server.
//
//	go run ./examples/hub -server pumps
//	go run ./examples/hub -server eventloop
//
// A client connects to /chat/{name} and sends {"text":"hello"}. Everyone then
// gets {"from":"name","text":"hello"}.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"time"
)

const (
	maxMessageSize = 4096
	writeWait      = 10 * time.Second
	usualPing      = 30 * time.Second
	partnerOrigin  = "https://app.example.com" // may connect, beside the server's own pages
)

// line is one line of the chat. The server's own notices have no From.
type line struct {
	From string `json:"from,omitempty"`
	Text string `json:"text"`
}

// Each server pings at the given interval, and waits as long again for an answer.
var servers = map[string]func(ping time.Duration) http.Handler{
	"pumps":     newPumpChat,
	"eventloop": newEventLoopChat,
}

func main() {
	addr := flag.String("addr", "localhost:8080", "`address` to listen on")
	name := flag.String("server", "eventloop", "which `server` to run: pumps or eventloop")
	flag.Parse()
	newChat, found := servers[*name]
	if !found {
		log.Fatalf("-server is %q; it must be pumps or eventloop", *name)
	}
	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Listening at http://%s\n", listener.Addr())
	server := &http.Server{Handler: newChat(usualPing), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.Serve(listener))
}
