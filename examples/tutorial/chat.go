package main

import "github.com/pollmux/pollmux/router"

const lobby = "lobby"

type line struct {
	From string `json:"from"`
	Text string `json:"text"`
}

// follow joins the room. A newcomer gets its last 20 lines, and a page that reconnects what it missed.
func follow(c *router.Context) {
	var in struct{ Since string }
	if c.Error = c.Unmarshal(&in); c.Error == nil {
		c.Error = c.Follow(lobby, in.Since, router.Backlog(20))
	}
}

func say(c *router.Context, l line) (line, error) {
	l.From = userOf(c)
	if err := save(c, l); err != nil {
		return l, err
	}
	return l, c.Publish(lobby, l)
}
