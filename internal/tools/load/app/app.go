// Package app holds the pollmux applications that answer the plans of package
// load. They use the public API only, as a user's would.
package app

import (
	"cmp"
	"context"
	stdjson "encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/router"
)

// Room is the room that Broadcast puts every connection in, and that Follow follows
// unless it is told another.
const Room = "all"

// Echo makes ws send each message back, after sleeping for the given time.
func Echo(ws *router.Router, sleep time.Duration) {
	ws.Use(func(c *router.Context) {
		if sleep > 0 {
			time.Sleep(sleep)
		}
		_ = c.Send(c.Data()) // the client counts what is lost
	})
}

// Sleep returns work for Routed that takes the given time.
func Sleep(d time.Duration) func(context.Context) error {
	if d == 0 {
		return nil
	}
	return func(context.Context) error {
		time.Sleep(d)
		return nil
	}
}

// Routed makes ws answer /svcN/items/:id for that many services, behind the
// middleware. Each handler first does the work, if there is any.
func Routed(ws *router.Router, routes int, work func(context.Context) error, middleware ...router.HandlerFunc) {
	ws.Use(json.Middleware())
	for _, m := range middleware {
		ws.Use(m)
	}
	for service := range routes {
		ws.Bind(load.ItemsPath(service)+":id", func(c *router.Context) {
			var item load.Item
			if c.Error = c.Unmarshal(&item); c.Error != nil {
				return
			}
			if work != nil {
				if c.Error = work(c); c.Error != nil {
					return
				}
			}
			item.ID = c.Params().Get("id")
			_ = c.Reply(&item) // the client counts what is lost
		})
	}
}

// Broadcast makes ws publish each message to all of its connections.
func Broadcast(ws *router.Router) {
	ws.UseOpen(func(c *router.Context) { c.Error = c.Join(Room) })
	ws.Use(func(c *router.Context) { c.Error = ws.Publish(Room, c.Data()) })
}

// Events returns a handler that gives each plain request an event stream, and publishes
// each message of a WebSocket to those.
func Events(ws *router.Router) http.Handler {
	ws.Use(func(c *router.Context) { c.Error = ws.Publish(Room, string(c.Data())) })
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if router.IsUpgradeRequest(r) {
			ws.ServeHTTP(w, r)
		} else if refusal, ok := errors.AsType[*router.HandshakeError](ws.ServeEvents(w, r, []string{Room})); ok {
			refusal.ServeHTTP(w, r)
		}
	})
}

// History is the option that a router needs for Follow.
func History() router.Option {
	return router.WithHistory(func(string) bool { return true }, 1000, 5*time.Minute)
}

// Follow gives ws the routes of load.RoomRoutes.
func Follow(ws *router.Router) {
	ws.Use(json.Middleware())
	ws.Bind(load.FollowPath, func(c *router.Context) {
		var in struct{ Room, Since string }
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Follow(cmp.Or(in.Room, Room), in.Since)
		}
	})
	ws.Bind(load.PublishPath, func(c *router.Context) {
		var data stdjson.RawMessage
		if c.Error = c.Unmarshal(&data); c.Error != nil {
			return
		}
		var to struct{ Room string }
		_ = stdjson.Unmarshal(data, &to) // other data names no room
		if c.Error = ws.Publish(cmp.Or(to.Room, Room), data); c.Error == nil {
			c.Error = c.Reply(true)
		}
	})
}
