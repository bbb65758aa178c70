package main

import (
	"net/http"

	"github.com/pollmux/pollmux/router"
)

func joinOwnRoom(c *router.Context) {
	c.Error = c.Join("user:" + userOf(c))
	c.Next()
}

func wave(ws *router.Router) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		from, err := verify(r.FormValue("token"))
		if err != nil {
			http.Error(w, "Log in first.", http.StatusUnauthorized)
			return
		}
		if ws.Publish("user:"+r.FormValue("to"), router.Named("/wave", line{From: from.Subject})) != nil {
			http.Error(w, "The wave was not sent.", http.StatusServiceUnavailable)
		}
	}
}
