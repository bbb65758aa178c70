// Assistant streams made-up answers token by token. An answer survives a cut link, a
// reload and, among instances that name the same broker, the death of its instance.
//
//	go run ./examples/assistant
//	go run ./examples/assistant -addr localhost:8081 -broker redis://localhost:6379
package main

import (
	"context"
	"embed"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/examples/internal/brokers"
	"github.com/pollmux/pollmux/router"
)

//go:embed web
var files embed.FS

func main() {
	addr := flag.String("addr", "localhost:8080", "`address` to listen on")
	brokerURL := flag.String("broker", "", "nats:// or redis:// `URL` that joins instances (default: answers stay in this process)")
	pace := flag.Duration("pace", 60*time.Millisecond, "how long the model takes for a token")
	flag.Parse()
	log.Fatal(run(*addr, *brokerURL, model{pace: *pace}))
}

func run(addr, brokerURL string, m model) error {
	var options []router.Option
	if brokerURL != "" {
		withBroker, disconnect, err := brokers.Connect(context.Background(), brokerURL)
		if err != nil {
			return fmt.Errorf("-broker: %w", err)
		}
		defer disconnect()
		options = append(options, withBroker)
	}
	web, _ := fs.Sub(files, "web") // fails only for a malformed name
	routes := http.NewServeMux()
	routes.Handle("GET /ws", newAssistant(m, options...))
	routes.Handle("GET /pollmux.js", client.Handler())
	routes.Handle("GET /", http.FileServerFS(web))

	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	fmt.Printf("Assistant at http://%s\n", listener.Addr())
	return (&http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second}).Serve(listener)
}
