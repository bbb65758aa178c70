package client_test

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// forum is a server whose rooms keep their history, unless their name begins with "plain".
type forum struct {
	*router.Router
	stage  *stage
	barred atomic.Value // the name of a room that /follow refuses
}

type visit struct{ Room, Since, Name string }

// watch tracks and watches a visitor who has a name.
func watch(c *router.Context, in visit) error {
	if in.Name == "" {
		return nil
	}
	return errors.Join(c.Track(in.Room, in.Name, 1), c.WatchPresence(in.Room))
}

func followAndWatch(c *router.Context, _ *session, in visit) error {
	return cmp.Or(c.Follow(in.Room, in.Since), watch(c, in))
}

func serveForum(s *stage, historySize int, options ...router.Option) *forum {
	kept := func(room string) bool { return !strings.HasPrefix(room, "plain") }
	f := &forum{Router: s.serve(append(options, router.WithHistory(kept, historySize, time.Hour))...), stage: s}
	f.Bind("/follow", route(func(c *router.Context, own *session, in visit) error {
		if f.barred.Load() == in.Room {
			return router.Errorf("forbidden", "not for you")
		}
		return followAndWatch(c, own, in)
	}))
	f.Bind("/watch", route(func(c *router.Context, _ *session, in visit) error {
		return cmp.Or(c.Join(in.Room), watch(c, in), c.Reply(nil))
	}))
	f.Bind("/update", route(func(c *router.Context, _ *session, in visit) error { return c.Track(in.Room, in.Name, 2) }))
	f.Bind("/leave", route(func(c *router.Context, _ *session, room string) error {
		c.Leave(room)
		return nil
	}))
	f.Bind("/tell-others", route(func(c *router.Context, _ *session, room string) error {
		return cmp.Or(c.PublishOthers(room, 0), c.Reply(nil))
	}))
	return f
}

func (f *forum) publish(room string, values ...any) {
	f.stage.Helper()
	for _, value := range values {
		f.stage.must(f.Publish(room, value))
	}
}

func (u *user) follow(room, since string) *feed {
	return u.call(command{Op: "follow", Path: "/follow", Data: json.M{"room": room}, Since: since})
}

// started follows a room from now on.
func (u *user) started(room string) *feed {
	u.Helper()
	follow := u.follow(room, "")
	follow.expect("start")
	return follow
}

var followScenarios = []scenario{
	{"each room's gap is filled after a reconnect, also before its first message", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		a, b := u.started("a"), u.started("b")
		f.publish("a", 1)
		a.expect("a 1")
		u.away(func() {
			f.publish("a", 2, 3)
			f.publish("b", 1)
		})
		f.publish("a", 4)
		a.expect("start", "a 2", "a 3", "a 4")
		b.expect("start", "b 1")
		u.sync()
	}},
	{"messages come once and in order, however often the link breaks", func(s *stage) {
		const messages = 1000
		f := serveForum(s, messages)
		u := s.connect(settings{})
		room := u.started("a")
		for want, published := 1, 0; want <= messages; {
			for ; published < min(want+100, messages); published++ {
				f.publish("a", published+1)
			}
			if line := room.next(); line == fmt.Sprint("a ", want) {
				if want++; want%40 == 0 {
					u.down()
					u.up()
				}
			} else if line != "start" {
				s.Fatalf("got %q, want message %d", line, want)
			}
		}
	}},
	{"a gap that is too long is announced, and the follow goes on", func(s *stage) {
		f := serveForum(s, 2)
		u := s.connect(settings{})
		room := u.started("a")
		u.away(func() { f.publish("a", 1, 2, 3, 4, 5) })
		room.expect("start", "missed")
		u.away(func() { f.publish("a", 6) })
		room.expect("start", "a 6")
	}},
	{"a loss on a live connection is announced", func(s *stage) {
		serveForum(s, 2)
		u := s.connect(settings{})
		room := u.started("a")
		u.send("/raw", `{"room":"a","pos":"later","event":"missed"}`)
		room.expect("missed")
		if got := room.position(); got != "later" {
			s.Errorf("the position is %q", got)
		}
	}},
	{"a stored position serves another client, and a forged one is missed", func(s *stage) {
		f := serveForum(s, 10)
		first := s.connect(settings{}).started("a")
		f.publish("a", 1)
		first.expect("a 1")
		position := first.position()
		f.publish("a", 2)
		s.connect(settings{}).follow("a", position).expect("start", "a 2")
		s.connect(settings{}).follow("a", "forged").expect("start", "missed")
	}},
	{"a sender's own message is not replayed to it", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		room := u.started("a")
		u.request("/tell-others", "a").expect("reply null")
		f.publish("a", 1)
		room.expect("a 1")
		u.request("/tell-others", "a").expect("reply null")
		u.sync()
		u.away(func() { f.publish("a", 2) })
		room.expect("start", "a 2")
	}},
	{"a listener takes a room's named push, and the position moves", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		posts, room := u.on("/post"), u.started("a")
		f.publish("a", router.Named("/like", 1), router.Named("/post", 2))
		room.expect("a /like 1")
		posts.expect("a /post 2")
		u.away(func() { f.publish("a", router.Named("/post", 3), 4) })
		posts.expect("a /post 3")
		room.expect("start", "a 4")
	}},
	{"a refused room ends that follow alone", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		a, b := u.started("a"), u.started("b")
		u.away(func() { f.barred.Store("a") })
		a.expect("refused [forbidden] not for you")
		b.expect("start")
		u.away(func() { f.barred.Store("") })
		f.publish("a", 1)
		f.publish("b", 1)
		b.expect("start", "b 1")
		u.sync()
		a.expectNoMore()
	}},
	{"a follow asks again while the server cannot serve it", func(s *stage) {
		f := serveForum(s, 10)
		codes := make(chan string, 3)
		f.Bind("/shaky-follow", route(func(c *router.Context, _ *session, in visit) error {
			if len(codes) > 0 {
				if code := <-codes; code != "" {
					return router.Errorf(code, "not now")
				}
				return errors.New("the access query failed")
			}
			return c.Follow(in.Room, in.Since)
		}))
		u := s.connect(settings{})
		room := u.call(command{Op: "follow", Path: "/shaky-follow", Data: json.M{"room": "a"}})
		room.expect("start")
		u.away(func() {
			codes <- "busy"
			codes <- "timeout"
			codes <- ""
			f.publish("a", 1)
		})
		u.errors.expect("refused [busy] not now", "refused [timeout] not now", "refused [internal] …")
		room.expect("start", "a 1")
	}},
	{"a stopped follow is silent, and is not restored", func(s *stage) {
		f := serveForum(s, 10)
		u := s.connect(settings{})
		a, b := u.started("a"), u.started("b")
		a.stop()
		f.publish("a", 1)
		f.publish("b", 1)
		b.expect("b 1")
		u.away(func() {})
		b.expect("start")
		f.publish("a", 2)
		u.sync()
		a.expectNoMore()
	}},
	{"leaving and following again while away keep their order", func(s *stage) {
		f := serveForum(s, 10, router.WithOrdered())
		u := s.connect(settings{MaxQueued: 1})
		room := u.started("a")
		u.away(func() {
			room.stop()
			u.send("/leave", "a")
			room = u.follow("a", "")
		})
		room.expect("start")
		u.sync()
		f.publish("a", 1)
		room.expect("a 1")
	}},
	{"what a room sends before the reply to a follow is ignored", func(s *stage) {
		f := serveForum(s, 10)
		var round atomic.Int32
		f.Bind("/login", func(c *router.Context) {
			if round.Add(1) > 1 {
				_, _ = c.Join("a"), c.Publish("a", 2)
			}
			c.Error = c.Reply(nil)
		})
		u := s.connect(settings{Login: "/login"})
		room := u.started("a")
		u.away(func() { f.publish("a", 1) })
		room.expect("start", "a 1", "a 2")
		u.sync()
	}},
	{"a message hook on a route that merely joins is named as a mistake", func(s *stage) {
		serveForum(s, 10)
		u := s.connect(settings{})
		u.call(command{Op: "follow", Path: "/watch", Data: json.M{"room": "plain"}}).expect("start")
		u.errors.expect("error: /watch replied without calling Follow…")
	}},
}

var presenceScenarios = []scenario{
	{"presence is restored with a follow", func(s *stage) { playPresence(s, "/follow", "a") }},
	{"presence is restored in a room without history", func(s *stage) { playPresence(s, "/watch", "plain") }},
	{"a room too large to list has only a count", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		for _, step := range [][2]string{
			{`{"full":true,"count":1,"join":[{"ref":"1","key":"ann","info":1}]}`, "a 1: ann=1"},
			{`{"count":1001}`, "a 1001:"},
			{`{"full":true,"count":1,"join":[{"ref":"2","key":"bob"}]}`, "a 1: bob=null"},
		} {
			u.send("/raw", `{"room":"a","event":"presence","data":`+step[0]+`}`)
			u.presence.expect(step[1])
		}
	}},
}

func playPresence(s *stage, path, room string) {
	serveForum(s, 10)
	enter := func(name string) *user {
		u := s.connect(settings{})
		u.call(command{Op: "follow", Path: path, Data: json.M{"room": room, "name": name}, Plain: true}).expect("start")
		return u
	}
	ann, bob, cy := enter("ann"), enter("bob"), enter("cy")
	ann.presence.skipTo(room + " 3: ann=1 bob=1 cy=1")
	bob.send("/update", visit{Room: room, Name: "bob"})
	ann.presence.expect(room + " 3: ann=1 bob=2 cy=1")
	ann.away(func() {
		bob.presence.skipTo(room + " 2: bob=2 cy=1")
		cy.send("/leave", room)
		bob.presence.expect(room + " 1: bob=2")
	})
	ann.presence.skipTo(room + " 2: ann=1 bob=2")
	bob.presence.expect(room + " 2: ann=1 bob=2")
}
