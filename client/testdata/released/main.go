// This program is built inside the first release, for today's clients to talk to.
// It prints its address, and runs until its input ends.
package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"time"

	stdjson "encoding/json"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/velaros"
	"github.com/pollmux/pollmux/router"
)

type binder interface {
	Use(handlers ...any)
	Bind(pattern string, handlers ...any)
}

func bind(ws binder) {
	ws.Use(json.Middleware())
	ws.Bind("/echo", func(c *router.Context) {
		var in stdjson.RawMessage
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Reply(in)
		}
	})
	ws.Bind("/sleep", func(c *router.Context) {
		var pause time.Duration
		if c.Error = c.Unmarshal(&pause); c.Error == nil {
			time.Sleep(pause)
			c.Error = c.Reply(nil)
		}
	})
	ws.Bind("/never", func(*router.Context) {})
	ws.Bind("/join", func(c *router.Context) {
		if c.Error = c.Join(c.SocketID()); c.Error == nil {
			c.Error = c.Reply(nil)
		}
	})
	ws.Bind("/publish", func(c *router.Context) { c.Error = c.Publish(c.SocketID(), 1) })
}

func main() {
	native, compatible := router.New(router.WithOrdered()), velaros.NewRouter()
	bind(native)
	bind(compatible)
	routes := http.NewServeMux()
	routes.Handle("/native", native)
	routes.Handle("/velaros", compatible)
	fmt.Println(httptest.NewServer(routes).Listener.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
}
