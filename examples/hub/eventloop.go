package main

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/router"
)

const room = "chat"

// newEventLoopChat is the chat after the port. A room replaces the hub, and the
// router does the work of both pumps. Clients see no difference.
func newEventLoopChat(ping time.Duration) http.Handler {
	ws := router.New(
		router.WithOrigins(partnerOrigin),
		router.WithMaxMessageSize(maxMessageSize),
		router.WithWriteTimeout(writeWait),
		router.WithHeartbeat(ping, ping),
		router.WithOrdered(), // one message at a time, as in a read loop
	)
	ws.UseOpen(func(c *router.Context) {
		if c.Error = c.Join(room); c.Error == nil {
			c.Error = c.Send(encode(line{Text: "welcome, " + nameOf(c)}))
		}
		c.Next()
	})
	ws.Use(func(c *router.Context) {
		var said line
		if json.Unmarshal(c.Data(), &said) != nil {
			c.CloseWithStatus(router.StatusUnsupportedData, "not a chat line")
			return
		}
		c.Error = c.Publish(room, encode(line{From: nameOf(c), Text: said.Text}))
	})
	ws.UseClose(func(c *router.Context) {
		c.Error = c.Publish(room, encode(line{Text: nameOf(c) + " left"}))
		c.Next()
	})

	r := mux.NewRouter()
	r.Handle("/chat/{name}", ws)
	return r
}

func nameOf(c *router.Context) string { return c.Socket().PathValue("name") }

// encode returns a string, which goes out as a text message. A []byte would be binary.
func encode(l line) string {
	data, _ := json.Marshal(l) // two strings always encode
	return string(data)
}
