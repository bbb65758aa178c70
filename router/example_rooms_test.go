package router_test

import (
	stdjson "encoding/json"
	"fmt"
	"log"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// roomFrame is what a client reads of the frames of a room.
type roomFrame struct {
	Room, Pos, Event string
	Data             stdjson.RawMessage
}

func readRoomFrame(text string) (frame roomFrame) {
	if err := stdjson.Unmarshal([]byte(text), &frame); err != nil {
		log.Panic(err)
	}
	return frame
}

func ExampleWithHistory() {
	ws := router.New(router.WithOrdered(), router.WithHistory(func(room string) bool { return room == "scores" }, 100, 5*time.Minute))
	ws.Use(json.Middleware())
	ws.Bind("/scores/follow", func(c *router.Context) {
		var in struct{ Since string }
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Follow("scores", in.Since)
		}
	})

	// A client got this far, and was away for the next two messages.
	since, _ := ws.Position("scores")
	_ = ws.Publish("scores", 1)
	_ = ws.Publish("scores", 2)

	converse(ws, func(send func(string), receive func() string) {
		send(`{"id":1,"path":"/scores/follow","data":{"since":"` + since + `"}}`)
		fmt.Println(readRoomFrame(receive()).Event)
		fmt.Println(string(readRoomFrame(receive()).Data))
		fmt.Println(string(readRoomFrame(receive()).Data))
	})
	// Output:
	// start
	// 1
	// 2
}

func ExampleBacklog() {
	ws := router.New(router.WithOrdered(), router.WithHistory(func(string) bool { return true }, 100, time.Hour))
	ws.Use(json.Middleware())
	ws.Bind("/lobby/follow", func(c *router.Context) {
		var in struct{ Since string }
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			c.Error = c.Follow("lobby", in.Since, router.Backlog(2))
		}
	})
	for line := range 10 {
		_ = ws.Publish("lobby", json.M{"line": line})
	}

	converse(ws, func(send func(string), receive func() string) {
		send(`{"id":1,"path":"/lobby/follow","data":{}}`)
		fmt.Println(readRoomFrame(receive()).Event)
		fmt.Println(string(readRoomFrame(receive()).Data))
		fmt.Println(string(readRoomFrame(receive()).Data))
	})
	// Output:
	// start
	// {"line":8}
	// {"line":9}
}

func ExampleRouter_Presence() {
	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.Bind("/lobby/enter", func(c *router.Context) {
		if c.Error = c.Join("lobby"); c.Error != nil {
			return
		}
		if c.Error = c.Track("lobby", "user-7", json.M{"mood": "sunny"}); c.Error == nil {
			c.Error = c.WatchPresence("lobby")
		}
	})

	converse(ws, func(send func(string), receive func() string) {
		send(`{"path":"/lobby/enter"}`)
		fmt.Println(readRoomFrame(receive()).Event)

		present, _ := ws.Presence("lobby")
		for _, p := range present {
			fmt.Println(p.Key, string(p.Info))
		}
	})
	// Output:
	// presence
	// user-7 {"mood":"sunny"}
}
