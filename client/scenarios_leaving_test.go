package client_test

import (
	"fmt"
	"time"

	"github.com/pollmux/pollmux/router"
)

// awaitMembers polls, because a server has no hook for a leave.
func (f *forum) awaitMembers(room string, count int) {
	f.stage.Helper()
	for deadline := time.Now().Add(patience); f.Members(room) != count; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.stage.Fatalf("%s has %d members, want %d", room, f.Members(room), count)
		}
	}
}

var leavingScenarios = []scenario{
	{"the last follow to stop leaves the room", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		first, second := u.started("a"), u.started("a")
		first.stop()
		u.sync()
		f.publish("a", 1)
		second.expect("a 1")
		second.stop()
		f.awaitMembers("a", 0)
		u.sync()
	}},
	{"a stream that runs holds up neither a leave nor the next follow", func(s *stage) {
		f := serveForum(s, 10)
		f.Bind("/endless", router.Stream(func(c *router.Context, _ struct{}, send func(int) error) error {
			err := send(1)
			<-c.Done()
			return err
		}))
		u := s.connect(settings{})
		u.stream("/endless", nil).expect("item 1")
		u.started("a").stop()
		f.awaitMembers("a", 0)
		room := u.started("a")
		f.publish("a", 1)
		room.expect("a 1")
	}},
	{"a room that was stopped is heard again after a Join", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		u.started("a").stop()
		f.awaitMembers("a", 0)
		u.request("/join", "a").expect("reply null")
		f.publish("a", 1)
		u.messages.expect("1")
	}},
	{"a page is left and opened again, time after time", func(s *stage) { playReopening(s, "") }},
	{"a page is reopened behind a send to a slow leave route", func(s *stage) { playReopening(s, "send") }},
	{"a page is reopened behind a request to a slow leave route", func(s *stage) { playReopening(s, "request") }},
	{"a follower that is taken out is told, and stays out", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		u.request("/join", "user:7").expect("reply null")
		u.started("a").stop() // as under React's StrictMode
		first, second, other := u.enter("a", "ann"), u.started("a"), u.started("b")
		s.must(f.Remove("user:7", "a"))
		first.expect("refused [left] the server took this client out of the room a")
		second.expect("refused [left] …")
		u.away(func() {})
		other.expect("start")
		u.sync()
		f.awaitMembers("a", 0)

		u.send("/leave", "b")
		other.expect("refused [left] …")
		u.request("/join", "b").expect("reply null")
		f.publish("b", 1)
		u.messages.expect("1")
	}},
}

// playReopening stops a follow, calls a leave route with op if there is one, and follows again at once.
func playReopening(s *stage, op string) {
	f := serveForum(s, 100)
	leaving, left := make(chan struct{}, 1), make(chan struct{}, 1)
	f.Bind("/slow-leave", func(c *router.Context) {
		if op == "request" {
			leaving <- struct{}{}
		}
		time.Sleep(3 * time.Millisecond)
		c.Leave("a")
		left <- struct{}{}
		if op == "request" {
			c.Error = c.Reply(nil)
		}
	})
	u := s.connect(settings{})
	room := u.started("a")
	for n := range 20 {
		u.do(command{Op: "stop", Name: room.name})
		if op != "" {
			u.call(command{Op: op, Path: "/slow-leave"})
		}
		if op == "request" {
			s.await("the leave route has begun", leaving) // the Go driver sends it from a goroutine
		}
		room = u.started("a")
		if op != "" {
			s.await("the leave route has run", left)
		}
		f.publish("a", n)
		line := room.next()
		for line == "start" {
			line = room.next()
		}
		if line != fmt.Sprint("a ", n) {
			s.Fatalf("got %q after %d times", line, n)
		}
	}
}
