package socketio_test

import (
	"log"
	"net/http"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/router"
)

func ExampleNew() {
	admin := router.New(router.WithOrdered())

	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/say", router.Typed(func(c *router.Context, text string) (bool, error) {
		return true, c.Publish("hall", router.Named("/said", text))
	}))

	io := socketio.New(ws)        // ws serves the namespace "/"
	io.Namespace("/admin", admin) // another router
	http.Handle("/socket.io/", io)

	log.Fatal(router.ListenAndServe("localhost:8080", http.DefaultServeMux))
}
