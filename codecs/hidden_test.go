package codecs_test

import (
	"bytes"
	"testing"

	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func TestChoosingMessagePackRevealsNoHiddenField(t *testing.T) {
	type user struct {
		Name  string `json:"name"`
		Admin bool   `json:"-"`
	}
	for key, packed := range map[string]func(*router.Context){
		"a4'Name'": msgpack.Middleware(),
		"a4'name'": msgpack.MiddlewareWith(msgpack.WithJSONTags()),
	} {
		ws := router.New()
		ws.Use(json.Middleware(), packed)
		ws.Bind("/save", router.Typed(func(c *router.Context, in user) (user, error) {
			if in.Admin {
				t.Error("the client set a hidden field")
			}
			in.Admin = true
			if err := c.Join("all"); err != nil {
				return in, err
			}
			return in, c.Publish("all", in)
		}))
		client := routertest.Dial(t, ws, routertest.Protocols("velaros-msgpack"))
		client.WriteBinary(codectest.Bytes("83 a2'id' 01 a4'path' a5'/save' a4'data' 82" + key + "a3'eve' a5'Admin' c3"))
		for range 2 { // the publish and the reply
			if got := client.Receive().Frame; !bytes.Contains(got, codectest.Bytes("a4'data' 81"+key+"a3'eve'")) {
				t.Errorf("got %q", got)
			}
		}
	}
}
