package main

import (
	"cmp"
	"errors"
	"log/slog"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// Lengths in characters. The page's inputs have the same.
const (
	maxName = 40 // of a person or a room
	maxText = 2000
)

const (
	keptLines   = 200 // of each room, for those who come back
	recentLines = 30  // for those who are new
	keptFor     = 24 * time.Hour
)

// person is who a connection says it is. A real application would know from the handshake.
type person struct {
	User string `json:"user"`
	Name string `json:"name"`
}

// line is one thing said.
type line struct {
	person
	Text string    `json:"text"`
	At   time.Time `json:"at"`
}

type inRoom struct {
	Room string `json:"room"`
}

type saying struct {
	inRoom
	Text string `json:"text"`
}

func (in inRoom) Validate() error { return checkLength("room", in.Room, maxName) }

func newChat(options ...router.Option) *router.Router {
	ws := router.New(append(options,
		router.WithHistory(func(string) bool { return true }, keptLines, keptFor),
		router.WithOrdered(), // a line that waits for the broker is not overtaken by the next
		router.WithMaxMessageSize(32<<10),
		router.WithRateLimit(20, 100),
	)...)
	ws.Use(json.Middleware())
	// The page's types in web/src/api.ts come from these lines: see types_test.go.
	ws.PublicBind("/hello", router.Typed(hello))
	ws.PublicBind("/join", router.Follow[line](join))
	ws.PublicBind("/say", router.Typed(say))
	ws.DeclareErrors("invalid")
	return ws
}

// hello names the connection, at its start and whenever the name changes.
func hello(c *router.Context, me person) (person, error) {
	me.Name = cmp.Or(strings.TrimSpace(me.Name), "Anonymous")
	if err := cmp.Or(checkLength("user", me.User, maxName), checkLength("name", me.Name, maxName)); err != nil {
		return me, err
	}
	c.SetOnSocket("person", me)
	for _, room := range c.Socket().Rooms() {
		if err := c.Track(room, me.User, me.Name); err != nil {
			return me, err
		}
	}
	return me, nil
}

func whoIs(c *router.Context) person {
	if me, ok := c.GetFromSocket("person"); ok {
		return me.(person)
	}
	return person{User: c.SocketID(), Name: "Anonymous"}
}

// join sends the room's recent lines, or those since the page was last here, and who is online.
func join(c *router.Context, in inRoom, since string) error {
	if err := c.Follow(in.Room, since, router.Backlog(recentLines)); err != nil { // Follow is the reply
		return unavailable(err)
	}
	me := whoIs(c)
	return errors.Join(c.Track(in.Room, me.User, me.Name), c.WatchPresence(in.Room))
}

// say publishes to the speaker too, so that everyone has the room's lines in one order.
func say(c *router.Context, in saying) (struct{}, error) {
	if err := checkLength("text", in.Text, maxText); err != nil {
		return struct{}{}, err
	}
	if err := c.Publish(in.Room, line{whoIs(c), in.Text, time.Now().UTC().Truncate(time.Millisecond)}); err != nil {
		return struct{}{}, unavailable(err)
	}
	return struct{}{}, nil
}

// unavailable keeps the broker's own words for the log. Its code makes a follow ask again.
func unavailable(err error) error {
	slog.Error("the broker failed", "error", err)
	return router.Errorf("busy", "the room cannot be reached just now")
}

func checkLength(field, value string, limit int) error {
	if strings.TrimSpace(value) == "" || utf8.RuneCountInString(value) > limit {
		return router.Errorf("invalid", "%s must have 1 to %d characters", field, limit)
	}
	return nil
}
