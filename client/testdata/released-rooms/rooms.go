// This file joins those of ../released, inside a release that has history.
package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/pollmux/pollmux/router"
)

func init() {
	options = append(options, router.WithHistory(func(room string) bool { return strings.HasPrefix(room, "kept ") }, 100, time.Hour))
	read := func(c *router.Context) (in struct {
		Room, Since string
		Value       int
	}) {
		c.Error = c.Unmarshal(&in)
		return in
	}
	routes["/follow"] = func(c *router.Context) {
		in := read(c)
		c.Error = cmp.Or(c.Error, c.Follow(in.Room, in.Since))
	}
	routes["/say"] = func(c *router.Context) {
		in := read(c)
		c.Error = cmp.Or(c.Error, c.Publish(in.Room, in.Value), c.Reply(nil))
	}
}
