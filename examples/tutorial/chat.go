package main

import "github.com/pollmux/pollmux/router"

const lobby = "lobby"

type line struct {
	From string `json:"from"`
	Text string `json:"text"`
}

// follow joins the room. A newcomer gets its last 20 lines, and a page that reconnects what it missed.
func follow(c *router.Context, _ struct{}, since string) error {
	return c.Follow(lobby, since, router.Backlog(20))
}

func say(c *router.Context, l line) (line, error) {
	l.From = userOf(c)
	return l, c.Publish(lobby, l)
}
