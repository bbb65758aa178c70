package client_test

import (
	"cmp"
	"fmt"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// enter follows a room and watches its presence.
func (u *user) enter(room, name string) *feed {
	u.Helper()
	follow := u.call(command{Op: "follow", Path: "/follow", Data: json.M{"room": room, "name": name}})
	follow.expect("start")
	return follow
}

var sharingScenarios = []scenario{
	{"two follows share a room, across a reconnect", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		posts, first, second := u.on("/post"), u.started("a"), u.started("a")
		f.publish("a", 1)
		first.expect("a 1")
		second.expect("a 1")
		u.away(func() { f.publish("a", 2, router.Named("/post", 3)) })
		first.expect("start", "a 2")
		second.expect("start", "a 2")
		f.publish("a", 4, router.Named("/post", 5))
		posts.expect("a /post 3", "a /post 5")
		first.expect("a 4")
		second.expect("a 4")
		first.stop()
		f.publish("a", 6)
		second.expect("a 6")
		first.expectNoMore()
	}},
	{"listeners miss nothing when a room's first follow does not return", func(s *stage) {
		f := serveForum(s, 10)
		verdicts := make(chan error, 1)
		f.Bind("/moderate", func(c *router.Context) {
			c.Detach()
			select {
			case c.Error = <-verdicts:
			case <-c.Done():
			}
			if c.Error == nil {
				c.Error = c.Follow("a", "")
			}
		})
		u := s.connect(settings{})
		verdicts <- nil
		posts, first := u.on("/post"), u.call(command{Op: "follow", Path: "/moderate"})
		first.expect("start")
		second := u.started("a")
		u.away(func() { f.publish("a", router.Named("/post", 1), 2) })
		second.expect("start", "a 2")
		verdicts <- router.Errorf("forbidden", "no longer")
		first.expect("refused [forbidden] no longer")
		f.publish("a", router.Named("/post", 3))
		posts.expect("a /post 1", "a /post 3")
	}},
	{"each follow of a room has its own start, and the others see no repeats", func(s *stage) {
		f := serveForum(s, 10)
		f.Bind("/recent", func(c *router.Context) { c.Error = c.Follow("a", "", router.Backlog(3)) })
		u := s.connect(settings{})
		plain := u.call(command{Op: "follow", Path: "/follow", Data: json.M{"room": "a"}, Plain: true})
		plain.expect("start")
		first := u.started("a")
		beginning := first.position()
		f.publish("a", 1, 2, 3, 4)
		recent := u.call(command{Op: "follow", Path: "/recent"})
		recent.expect("start", "a 2", "a 3", "a 4")
		all := u.follow("a", beginning)
		all.expect("start", "a 1", "a 2", "a 3", "a 4")
		lost := u.follow("a", "forged")
		lost.expect("start", "missed")
		f.publish("a", 5)
		first.expect("a 1", "a 2", "a 3", "a 4")
		for _, follow := range []*feed{first, recent, all, lost} {
			follow.expect("a 5")
		}
		u.messages.expect("1", "2", "3", "4", "5")
	}},
	{"a follow whose position never comes in a replay asks again", func(s *stage) {
		serveForum(s, 10).Bind("/elsewhere", func(c *router.Context) {
			c.Error = c.Socket().SendBinary(fmt.Appendf(nil, `{"id":%q,"room":"a","pos":"elsewhere","event":"start"}`, c.MessageID()))
		})
		u := s.connect(settings{Timeout: 2000})
		first := u.started("a")
		u.call(command{Op: "follow", Path: "/elsewhere"}).expect("start")
		first.expect("start")
	}},
	{"after a stop nothing of the room reaches any hook, and it can be followed again", func(s *stage) {
		f := serveForum(s, 10)
		f.Bind("/join-too", func(c *router.Context) { // so that the server goes on sending
			c.Error = cmp.Or(c.Join("a"), c.WatchPresence("a"), c.Follow("a", ""))
		})
		u, other := s.connect(settings{}), s.connect(settings{})
		posts, room := u.on("/post"), u.call(command{Op: "follow", Path: "/join-too"})
		room.expect("start")
		u.presence.expect("a 0:")
		room.stop()
		other.enter("a", "bob")
		other.presence.skipTo("a 1: bob=1")
		f.publish("a", 1, router.Named("/post", 2))
		u.sync()
		for _, hook := range []*feed{room, posts, u.presence} {
			hook.expectNoMore()
		}
		room = u.call(command{Op: "follow", Path: "/join-too"})
		room.expect("start")
		u.presence.skipTo("a 1: bob=1")
		f.publish("a", 3)
		room.expect("a 3")
	}},
	{"a follow that is stopped before its reply does not undo the next", func(s *stage) {
		f := serveForum(s, 10)
		proceed := make(chan struct{})
		f.Bind("/slow-follow", func(c *router.Context) {
			<-proceed
			c.Error = c.Follow("a", "")
		})
		u := s.connect(settings{})
		u.call(command{Op: "follow", Path: "/slow-follow"}).stop()
		room := u.call(command{Op: "follow", Path: "/slow-follow"})
		u.sync()
		close(proceed)
		room.expect("start")
		for n := range 3 {
			u.sync()
			f.publish("a", n)
			room.expect(fmt.Sprint("a ", n))
		}
	}},
}

// joinsFirst has a message published between its Join and its Follow.
func joinsFirst(c *router.Context, _ *session, in visit) error {
	return cmp.Or(c.Join(in.Room), c.Track(in.Room, "ann", 1), c.Publish(in.Room, 3), c.Follow(in.Room, in.Since))
}

var startScenarios = []scenario{
	{"a start elsewhere than asked is missed", func(s *stage) {
		f := serveForum(s, 10)
		f.Bind("/from-now", func(c *router.Context) { c.Error = c.Follow("a", "") })
		u := s.connect(settings{})
		room := u.call(command{Op: "follow", Path: "/from-now"})
		room.expect("start")
		u.away(func() {})
		room.expect("start")
		f.publish("a", 1)
		room.expect("a 1")
		u.away(func() { f.publish("a", 2) })
		room.expect("start", "missed")
		f.publish("a", 3)
		room.expect("a 3")
	}},
	{"a message between a route's Join and its Follow comes once, in its place", func(s *stage) {
		f := serveForum(s, 10)
		f.Bind("/joins-first", route(joinsFirst))
		stored, err := f.Position("a")
		s.must(err)
		f.publish("a", 1, 2)
		u := s.connect(settings{})
		u.call(command{Op: "follow", Path: "/joins-first", Data: json.M{"room": "a"}, Since: stored, Plain: true}).expect("start")
		f.publish("a", 4)
		u.messages.expect("1", "2", "3", "4")

		u.call(command{Op: "follow", Path: "/joins-first", Data: json.M{"room": "b"}, Plain: true}).expect("start")
		f.publish("b", 4)
		u.messages.expect("3", "4")
	}},
	{"a follow that gets no reply holds another room's messages only for the timeout", func(s *stage) {
		f := serveForum(s, 10)
		f.Bind("/never", func(*router.Context) {})
		u := s.connect(settings{Timeout: 2000})
		u.request("/join", "b").expect("reply null")
		u.call(command{Op: "follow", Path: "/never"})
		u.sync()
		f.publish("b", 1, 2)
		u.messages.expect("1", "2")
	}},
}
