// Chat serves a chat with rooms, their recent history and who is online. Instances
// that name the same broker share their rooms.
//
//	npm ci && npm run chat:build
//	go run ./examples/chat
//	go run ./examples/chat -addr localhost:8081 -broker nats://localhost:4222
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/examples/internal/brokers"
	"github.com/pollmux/pollmux/router"
)

const notBuilt = "The page is not built. In the root of the repository, run: npm ci && npm run chat:build"

func main() {
	addr := flag.String("addr", "localhost:8080", "`address` to listen on")
	web := flag.String("web", "examples/chat/web/dist", "`folder` of the page that Vite has built")
	brokerURL := flag.String("broker", "", "nats:// or redis:// `URL` that joins instances (default: rooms stay in this process)")
	presenceTimeout := flag.Duration("presence-timeout", 15*time.Second, "how long the people of a crashed instance stay online")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	if err := run(ctx, *addr, *web, *brokerURL, router.WithPresenceTimeout(*presenceTimeout)); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, addr, web, brokerURL string, options ...router.Option) error {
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
	if !isBuilt(web) {
		log.Printf("%s (-web is %s)", notBuilt, web)
	}
	server := &http.Server{Handler: routes(ws, web), ReadHeaderTimeout: 10 * time.Second}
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

func routes(ws *router.Router, web string) http.Handler {
	m := mux.NewRouter()
	m.Use(ownScriptsOnly)
	m.Handle("/ws", ws)
	m.PathPrefix("/").Methods(http.MethodGet, http.MethodHead).HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if isBuilt(web) {
			http.FileServer(http.Dir(web)).ServeHTTP(w, r)
		} else {
			http.Error(w, notBuilt, http.StatusServiceUnavailable)
		}
	})
	return m
}

func isBuilt(web string) bool {
	_, err := os.Stat(filepath.Join(web, "index.html"))
	return err == nil
}

func ownScriptsOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "script-src 'self'; object-src 'none'; base-uri 'none'")
		next.ServeHTTP(w, r)
	})
}
