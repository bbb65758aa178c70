// Chat serves a chat with rooms, their recent history and who is online. Instances
// that name the same broker share their rooms.
//
//	go run ./examples/chat
//	go run ./examples/chat -addr localhost:8081 -broker nats://localhost:4222
package main

import (
	"context"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/examples/internal/brokers"
	"github.com/pollmux/pollmux/router"
)

//go:embed web
var files embed.FS

func main() {
	addr := flag.String("addr", "localhost:8080", "`address` to listen on")
	brokerURL := flag.String("broker", "", "nats:// or redis:// `URL` that joins instances (default: rooms stay in this process)")
	presenceTimeout := flag.Duration("presence-timeout", 15*time.Second, "how long the people of a crashed instance stay online")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	if err := run(ctx, *addr, *brokerURL, router.WithPresenceTimeout(*presenceTimeout)); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, addr, brokerURL string, options ...router.Option) error {
	if brokerURL != "" {
		withBroker, disconnect, err := brokers.Connect(ctx, brokerURL)
		if err != nil {
			return fmt.Errorf("-broker: %w", err)
		}
		defer disconnect()
		options = append(options, withBroker)
	}
	ws := newChat(options...)

	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	fmt.Printf("Chat at http://%s\n", listener.Addr())
	server := &http.Server{Handler: routes(ws), ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}

	// Only static files go over HTTP, so there is no request to wait for. See ../shutdown.
	deadline, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return errors.Join(server.Close(), ws.Shutdown(deadline))
}

func routes(ws *router.Router) http.Handler {
	web, _ := fs.Sub(files, "web") // fails only for a malformed name
	m := mux.NewRouter()
	m.Use(ownScriptsOnly)
	m.Handle("/ws", ws)
	m.Handle("/pollmux.js", client.Handler()).Methods(http.MethodGet, http.MethodHead)
	m.PathPrefix("/").Handler(http.FileServerFS(web)).Methods(http.MethodGet, http.MethodHead)
	return m
}

func ownScriptsOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "script-src 'self'; object-src 'none'; base-uri 'none'")
		next.ServeHTTP(w, r)
	})
}
