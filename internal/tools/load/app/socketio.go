package app

import (
	"net/http"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/router"
)

type item struct {
	Count int    `json:"count"`
	Name  string `json:"name"`
}

// SocketIO returns a Socket.IO server that acknowledges the event "echo" with its argument, and
// sends that of "publish" to Room as "published". With join, every client is in that room.
func SocketIO(ws *router.Router, join bool) http.Handler {
	ws.Use(json.Middleware())
	if join {
		ws.UseOpen(func(c *router.Context) { c.Error = c.Join(Room) })
	}
	ws.Bind("/echo", router.Typed(func(_ *router.Context, in *item) (*item, error) { return in, nil }))
	ws.Bind("/publish", func(c *router.Context) {
		var in item
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = ws.Publish(Room, router.Named("/published", &in))
		}
	})
	return socketio.New(ws)
}
