package router_test

import (
	"fmt"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

func ExampleFollow() {
	type match struct {
		Name string `json:"name"`
	}
	type goal struct {
		Minute int `json:"minute"`
	}
	ws := router.New(router.WithOrdered(), router.WithHistory(func(string) bool { return true }, 100, time.Hour))
	ws.Use(json.Middleware())
	ws.PublicBind("/goals", router.Follow[goal](func(c *router.Context, in match, since string) error {
		return c.Follow("goals:"+in.Name, since)
	}))

	since, _ := ws.Position("goals:final")
	_ = ws.Publish("goals:final", goal{Minute: 88})

	converse(ws, func(send func(string), receive func() string) {
		send(`{"id":1,"path":"/goals","data":{"name":"final","since":"` + since + `"}}`)
		fmt.Println(readRoomFrame(receive()).Event)
		fmt.Println(string(readRoomFrame(receive()).Data))
	})
	// Output:
	// start
	// {"minute":88}
}
