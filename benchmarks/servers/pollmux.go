//go:build linux

package servers

import (
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/app"
	"github.com/pollmux/pollmux/metrics/prometheus"
	"github.com/pollmux/pollmux/router"
)

// startPollmux uses the default options, behind compat/mux and router.Listen.
func startPollmux(spec Spec) (Server, error) {
	var options []router.Option
	if spec.Deflate {
		options = append(options, router.WithCompression())
	}
	if spec.KeepOneHeader {
		options = append(options, router.WithKeptHeaders("Origin"))
	}
	if spec.Work.History {
		options = append(options, app.History())
	}
	ws := router.New(options...)
	routes := mux.NewRouter()
	if spec.Work.SocketIO {
		routes.PathPrefix("/socket.io/").Handler(app.SocketIO(ws, spec.App == Broadcast))
		spec.App = ""
	}
	switch spec.App {
	case Echo:
		app.Echo(ws, spec.Sleep)
	case Routed:
		if spec.Work.Metrics {
			ws.Use(prometheus.NewMiddleware())
		}
		app.Routed(ws, spec.Routes, spec.Work.task(), pollmuxMiddleware(spec.Work)...)
	case Broadcast:
		app.Broadcast(ws)
	case Follow:
		app.Follow(ws)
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
	case Crowd:
		ws.Use(func(c *router.Context) {
			switch text := string(c.Data()); {
			case strings.HasPrefix(text, PublishPrefix):
				c.Error = ws.Publish(app.Room, c.Data())
			case text == DisconnectMessage:
				c.Error = ws.Disconnect(app.Room, router.StatusGoingAway, "")
			case text != JoinMessage || c.Join(app.Room) == nil:
				c.Error = c.Send(c.Data())
			}
		})
	case Park:
		ws.Use(func(c *router.Context) { <-c.Done() })
	}

	if spec.App == Events {
		routes.Handle("/ws", app.Events(ws))
	} else {
		routes.Handle("/ws", ws)
	}
	if spec.Work.Page {
		routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, Page) })
	}
	listen := router.Listen
	if spec.NetListen {
		listen = netListen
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
		ctx, cancel := context.WithTimeout(c, work.Timeout)
		defer cancel()
		c.NextWith(ctx)
	}}
}
