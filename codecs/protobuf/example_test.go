package protobuf_test

import (
	"net/http"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/codecs/protobuf"
	"github.com/pollmux/pollmux/router"
)

func ExampleMiddleware() {
	ws := router.New(router.WithOrdered())
	ws.Use(protobuf.Middleware())
	ws.Bind("/greeter.Greeter/Greet", func(c *router.Context) {
		var name wrapperspb.StringValue // any generated message
		if c.Error = c.Unmarshal(&name); c.Error == nil {
			c.Error = c.Reply(wrapperspb.String("Hello, " + name.Value))
		}
	})
	http.Handle("/ws", ws)
}
