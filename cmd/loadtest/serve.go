package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/app"
	"github.com/pollmux/pollmux/internal/tools/load/child"
	"github.com/pollmux/pollmux/router"
)

const serveUsage = `loadtest serve runs a pollmux server with an endpoint for each mode.

`

// childEnv, set to a mode, makes `loadtest serve` the child of a load test.
const childEnv = "POLLMUX_LOADTEST_CHILD"

// The questions that a child answers with its status.
const (
	askCounters = "counters" // leaves out Usage, which stops the world to be read
	askUsage    = "usage"
	askSettled  = "settled" // collects garbage first
)

type status struct {
	child.Usage
	Workers, Blocked, QueuedBytes int
	Handoffs                      uint64
}

func serve(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("loadtest serve", flag.ContinueOnError)
	addr := flags.String("addr", "127.0.0.1:8080", "`host:port` to listen on; port 0 picks a free one")
	withAdmin := flags.Bool("admin", false, "serve each mode's live page and admin API, to this machine only")
	config := registerServerFlags(flags)
	if err := parseFlags(flags, serveUsage, args); err != nil {
		return err
	}
	if err := config.validate(); err != nil {
		return usageError{err}
	}
	routers := newRouters(config)
	routes := mux.NewRouter()
	routes.Handle("/", routers[load.Echo])
	routes.Handle("/"+string(load.Events), app.Events(routers[load.Events]))
	for _, mode := range []load.Mode{load.SocketIO, load.SocketIOBroadcast} {
		routes.Handle("/"+string(mode)+"/", app.SocketIO(routers[mode], mode == load.SocketIOBroadcast))
	}
	for mode, ws := range routers {
		routes.Handle("/"+string(mode), ws)
	}
	if *withAdmin {
		serveAdmin(routes, routers)
	}
	server := &http.Server{Addr: cmp.Or(*addr, ":0"), Handler: routes, ReadHeaderTimeout: time.Minute}
	ln, err := router.Listen(server)
	if err != nil {
		return fmt.Errorf("%w: choose another address with -addr", err)
	}
	stopped := make(chan error, 2)
	go func() { stopped <- server.Serve(ln) }()

	if ws := routers[load.Mode(os.Getenv(childEnv))]; ws != nil {
		go func() { stopped <- answerParent(ln.Addr().String(), ws) }()
		return <-stopped
	}
	fmt.Printf("Listening on ws://%s\nLoad it with:\n", ln.Addr())
	for _, mode := range modes {
		fmt.Printf("  loadtest -url ws://%s/%s -mode %[2]s\n", ln.Addr(), mode)
		if *withAdmin {
			fmt.Printf("    and watch http://%s%s/\n", browsable(ln.Addr()), adminPath(mode))
		}
	}
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}
	deadline, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	err = server.Close()
	for _, ws := range routers {
		err = errors.Join(err, ws.Shutdown(deadline))
	}
	return err
}

func newRouters(config *serverFlags) map[load.Mode]*router.Router {
	routers := map[load.Mode]*router.Router{}
	for _, mode := range modes {
		options := config.routerOptions()
		if mode == load.Follow {
			options = append(options, app.History())
		}
		routers[mode] = router.New(options...)
	}
	app.Echo(routers[load.Echo], config.sleep)
	app.Echo(routers[load.Idle], 0)
	app.Routed(routers[load.Routed], load.DefaultRoutes, app.Sleep(config.sleep))
	app.Broadcast(routers[load.Broadcast])
	app.Follow(routers[load.Follow])
	return routers
}

func answerParent(addr string, ws *router.Router) error {
	return child.Serve(addr, func(question string) (any, error) {
		stats := ws.Stats()
		s := status{Workers: len(stats.PerWorker), Blocked: stats.BlockedHandlers, QueuedBytes: stats.QueuedBytes, Handoffs: stats.Handoffs}
		if question == askSettled {
			child.Settle()
		}
		if question != askCounters {
			s.Usage = child.ReadUsage()
		}
		return s, nil
	})
}
