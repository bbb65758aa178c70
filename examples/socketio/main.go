// Socketio has Socket.IO's clients and pollmux's own in one room. Instances that name the same
// broker need no sticky routing, and can be restarted one by one with no line lost or repeated.
//
//	npm ci && go run ./examples/socketio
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
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/examples/internal/brokers"
	"github.com/pollmux/pollmux/router"
)

//go:embed web
var files embed.FS

const room = "hall"

type line struct {
	Key  string `json:"key"` // the same in each try of a client to say it
	From string `json:"from"`
	Text string `json:"text"`
}

// newHall knows nothing of Socket.IO.
func newHall(options ...router.Option) *router.Router {
	ws := router.New(append(options, router.WithOrdered(), router.WithHistory(func(string) bool { return true }, 1000, time.Hour))...)
	ws.Use(json.Middleware())
	ws.Bind("/follow", router.Follow[line](func(c *router.Context, _ struct{}, since string) error {
		return c.Follow(room, since, router.Backlog(20))
	}))
	ws.Bind("/say", router.Typed(func(c *router.Context, in line) (bool, error) {
		return true, c.Publish(room, router.Keyed(in.Key, router.Named("/said", in)))
	}))
	return ws
}

func main() {
	addr := flag.String("addr", "localhost:8080", "`address` to listen on")
	brokerURL := flag.String("broker", "", "nats:// or redis:// `URL` that joins instances (default: the room stays in this process)")
	script := flag.String("client", "node_modules/socket.io-client/dist/socket.io.min.js", "`file` of Socket.IO's client, for the page")
	flag.Parse()
	if err := run(*addr, *brokerURL, *script); err != nil {
		log.Fatal(err)
	}
}

func run(addr, brokerURL, script string) error {
	if _, err := os.Stat(script); err != nil {
		return fmt.Errorf("-client: %w; run npm ci first", err)
	}
	signalled, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var options []router.Option
	if brokerURL != "" {
		withBroker, disconnect, err := brokers.Connect(signalled, brokerURL)
		if err != nil {
			return fmt.Errorf("-broker: %w", err)
		}
		defer disconnect()
		options = append(options, withBroker)
	}
	ws := newHall(options...)
	web, _ := fs.Sub(files, "web") // fails only for a malformed name
	routes := http.NewServeMux()
	routes.Handle("/socket.io/", socketio.New(ws))
	routes.Handle("/ws", ws)
	routes.Handle("/pollmux.js", client.Handler())
	routes.HandleFunc("/socket.io.js", func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, script) })
	routes.Handle("/", http.FileServerFS(web))

	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	fmt.Printf("The hall is at http://%s\n", listener.Addr())
	server, failed := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second}, make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-signalled.Done():
	}
	// HTTP stops first, so that the polls which this node passes on move to another unharmed.
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	return errors.Join(server.Shutdown(ctx), ws.Shutdown(ctx))
}
