//go:build linux

package servers

import (
	"context"
	"net"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/app"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

// startPollmux uses the default options, behind compat/mux as in the README.
func startPollmux(spec Spec) (Server, error) {
	var options []router.Option
	if spec.Deflate {
		options = append(options, router.WithCompression())
	}
	ws := router.New(options...)
	switch spec.App {
	case Echo:
		app.Echo(ws, spec.Sleep)
	case Routed:
		app.Routed(ws, spec.Routes, spec.Work.task(), pollmuxMiddleware(spec.Work)...)
	case Broadcast:
		app.Broadcast(ws)
	case Constant:
		item := &load.Item{Name: "constant"}
		ws.Use(json.Middleware())
		ws.Bind(load.ItemsPath(0)+":id", func(c *router.Context) { c.Error = c.Reply(item) })
	case Unboxed:
		ws.Use(func(c *router.Context) { c.Error = c.Socket().SendBinary(c.Data()) })
	case Join:
		ws.Use(func(c *router.Context) {
			if string(c.Data()) != JoinMessage || c.Join(app.Room) == nil {
				c.Error = c.Send(c.Data())
			}
		})
	case Park:
		ws.Use(func(c *router.Context) { <-c.Done() })
	}

	routes := mux.NewRouter()
	routes.Handle("/ws", ws)
	listen := net.Listen
	if spec.Cert != "" {
		listen = netpoll.Listen
	}
	addr, err := serveHTTP(spec, listen, routes)
	return Server{Addr: addr, Stats: func() Stats {
		stats := ws.Stats()
		return Stats{Blocked: stats.BlockedHandlers, Fallback: stats.Fallback, PerWorker: stats.PerWorker}
	}}, err
}

func pollmuxMiddleware(work Work) []router.HandlerFunc {
	if work.Timeout == 0 {
		return nil
	}
	return []router.HandlerFunc{func(c *router.Context) {
		_, cancel := context.WithTimeout(c, work.Timeout)
		defer cancel()
		c.Next()
	}}
}
