// This program is built inside a release, for today's clients to talk to.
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

// Another file may add to these.
var (
	options = []router.Option{router.WithOrdered()}
	routes  = map[string]func(*router.Context){}
)

func bind(ws binder) {
	ws.Use(json.Middleware())
	for path, handler := range routes {
		ws.Bind(path, handler)
	}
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
	native, compatible := router.New(options...), velaros.NewRouter()
	bind(native)
	bind(compatible)
	endpoints := http.NewServeMux()
	endpoints.Handle("/native", native)
	endpoints.Handle("/velaros", compatible)
	fmt.Println(httptest.NewServer(endpoints).Listener.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
}
