package msgpack_test

import (
	"net/http"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/router"
)

func ExampleMiddleware() {
	ws := router.New(router.WithOrdered())
	ws.Use(msgpack.Middleware())
	ws.Bind("/users/get", func(c *router.Context) {
		var query struct {
			UserID int64 `msgpack:"user_id"`
		}
		if c.Error = c.Unmarshal(&query); c.Error == nil {
			c.Error = c.Reply(msgpack.M{"user_id": query.UserID, "name": "Ada"})
		}
	})
	http.Handle("/ws", ws)
}

func ExampleWithJSONTags() {
	type User struct {
		Name string `json:"name"` // "name" in both formats
		Hash string `json:"-"`    // in neither
	}
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware(), msgpack.MiddlewareWith(msgpack.WithJSONTags()))
	ws.Bind("/me", func(c *router.Context) { c.Error = c.Reply(User{Name: "Ada", Hash: "secret"}) })
	http.Handle("/ws", ws)
}
