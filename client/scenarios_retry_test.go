package client_test

import (
	"cmp"
	"strings"
	"sync/atomic"

	"github.com/pollmux/pollmux/router"
)

func (u *user) retried(path string, data any) *feed {
	return u.call(command{Op: "request", Path: path, Data: data, Retry: true})
}

var retryScenarios = []scenario{
	{"a retried request survives a cut link, and is published once", func(s *stage) {
		f := serveForum(s, 10)
		keys := make(chan string, 10)
		f.Bind("/say", func(c *router.Context) {
			c.Error = c.Publish("a", router.Keyed(c.Key(), 1))
			if keys <- c.Key(); len(keys) > 1 {
				c.Error = cmp.Or(c.Error, c.Reply(nil))
			}
		})
		u, room := s.connect(settings{}), s.connect(settings{}).started("a")
		said := u.retried("/say", nil)
		room.expect("a 1")
		u.away(func() {})
		said.expect("reply null")
		u.retried("/say", nil).expect("reply null")
		f.publish("a", 2)
		room.expect("a 1", "a 2")
		if first, repeat, second := <-keys, <-keys, <-keys; first == "" || repeat != first || second == first {
			s.Errorf("the keys are %q, %q and %q", first, repeat, second)
		}
	}},
	{"retried requests are repeated in order, ahead of later ones", func(s *stage) {
		ws := s.serve(router.WithOrdered())
		ws.Bind("/note", route(func(c *router.Context, _ *session, n int) error { return c.Send(n) }))
		u := s.connect(settings{})
		for _, n := range []string{"1", "2", "3"} {
			u.retried("/note", raw(n))
			u.messages.expect(n)
		}
		u.away(func() { u.send("/note", 4) })
		u.messages.expect("1", "2", "3", "4")
	}},
	{"a retried request is repeated while the server is busy, and not after a refusal", func(s *stage) {
		codes := make(chan string, 3)
		s.serve().Bind("/shaky", func(c *router.Context) { c.Error = router.Errorf(<-codes, "no") })
		codes <- "busy"
		codes <- "timeout"
		codes <- "forbidden"
		s.connect(settings{}).retried("/shaky", nil).expect("refused [forbidden] no")
	}},
	{"a retried request ends at its deadline, or with the client", func(s *stage) {
		s.serve().Bind("/busy", func(c *router.Context) { c.Error = router.Errorf("busy", "no") })
		u := s.connect(settings{})
		u.call(command{Op: "request", Path: "/busy", Retry: true, Timeout: 100}).expect("timeout")
		busy := u.retried("/busy", nil)
		u.retried("/close", 1000).expect("connection error")
		busy.expect("connection error")
	}},
	{"a close ends a retried request that waits for its next try", func(s *stage) {
		s.serve(router.WithOrdered()).Bind("/busy", func(c *router.Context) { c.Error = cmp.Or[error](c.Send(0), router.Errorf("busy", "no")) })
		const never = 3_600_000
		u := s.connect(settings{MinDelay: never, MaxDelay: never})
		busy := u.call(command{Op: "request", Path: "/busy", Retry: true, Timeout: never})
		u.messages.expect("0")
		u.sync()
		u.do(command{Op: "close"})
		busy.expect("connection error")
	}},
	{"a retried request survives another message that is too big", func(s *stage) {
		var tries atomic.Int32
		s.serve().Bind("/say", func(c *router.Context) {
			if tries.Add(1) == 1 {
				c.Error = c.Send(0)
			} else {
				c.Error = c.Reply(1)
			}
		})
		u := s.connect(settings{})
		said := u.retried("/say", nil)
		u.messages.expect("0")
		u.send("/echo", strings.Repeat("x", 2<<20))
		said.expect("reply 1")
	}},
	{"a message that is too big fails with the close code, and is not repeated", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		for _, retry := range []bool{false, true} {
			u.call(command{Op: "request", Path: "/echo", Data: strings.Repeat("x", 2<<20), Retry: retry}).expect("too big")
			u.link.expect("close 1009", "open")
		}
	}},
}
