package client_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

// TestScenarios is the list that both clients must pass.
func TestScenarios(t *testing.T) {
	t.Parallel()
	playWithBothClients(t, slices.Concat(requestScenarios, pushScenarios, streamScenarios, connectionScenarios, followScenarios,
		startScenarios, sharingScenarios, leavingScenarios, retryScenarios, presenceScenarios))
}

var requestScenarios = []scenario{
	{"any value comes back as it was sent", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		for _, value := range []string{`0`, `false`, `""`, `"héllo 👋"`, `[1,[2]]`, `{"id":"x","path":"/y"}`, `"` + strings.Repeat("x", 200_000) + `"`} {
			u.request("/echo", raw(value)).expect("reply " + value)
		}
	}},
	{"replies find their requests in any order", func(s *stage) {
		u, held := holdOne(s, settings{})
		u.request("/echo", 2).expect("reply 2")
		u.request("/release", nil).expect("reply null")
		held.expect("reply 1")
	}},
	{"errors in the data reject, and other data with an error field does not", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		u.request("/refuse", nil).expect("refused [] not today")
		u.request("/validate", nil).expect("refused [] Validation error, email: required")
		u.request("/echo", json.M{"error": "gone", "code": 404}).expect("refused [404] gone")
		u.request("/echo", json.M{"error": "gone", "code": "not_found"}).expect("refused [not_found] gone")
		for _, data := range []string{`{"error":"full","job":7}`, `{"error":null}`, `{"error":""}`, `{"code":0,"error":""}`, `{"code":7}`, `{"code":null,"error":"x"}`, `{"code":1,"error":"x","job":7}`} {
			u.request("/echo", raw(data)).expect("reply " + data)
		}
	}},
	{"replies to a send go to the hooks", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		u.send("/echo", 1)
		u.send("/refuse", nil)
		u.messages.expect("1")
		u.errors.expect("refused [] not today")
	}},
	{"a request times out or is aborted, and its late reply goes nowhere", func(s *stage) {
		u, held := holdOne(s, settings{})
		held.stop()
		held.expect("aborted")
		u.call(command{Op: "request", Path: "/hold", Data: 2, Timeout: 20}).expect("timeout")
		u.request("/release", nil).expect("reply null")
		u.sync()
	}},
	{"the server's requests are answered", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		u.request("/ask", 7).expect(`reply {"answer":[7]}`)
		u.request("/ask", 0).expect(`reply {"answer":{"error":"no answer"}}`)
		u.errors.expect("error: no answer")
	}},
	{"what is no envelope is reported, and an unknown event of a room is ignored", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		for _, frame := range []string{"plain words", "null", "[1]"} {
			u.send("/raw", frame)
			u.errors.expect("error: the server sent something other than a JSON envelope…")
		}
		u.send("/raw", `{"event":"of a later release","room":"a","data":1}`)
		u.send("/raw", `{"event":"presence","path":"/no/control/message","data":2}`)
		u.messages.expect("2")
	}},
	{"an event without a room is the application's own", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		for _, event := range []string{"tick", "presence", "missed"} {
			u.send("/raw", `{"event":"`+event+`","data":1}`)
			u.messages.expect("1")
		}
	}},
}

// holdOne returns a request that the server has, and will answer with 1 at /release.
func holdOne(s *stage, options settings) (*user, *feed) {
	ws := s.serve()
	ws.Bind("/hold-one", route(func(c *router.Context, s *session, _ any) error {
		s.held = append(s.held, func() { _ = c.Reply(1) })
		return c.Send(0)
	}))
	u := s.connect(options)
	held := u.request("/hold-one", nil)
	u.messages.expect("0")
	return u, held
}

// A healthy server answers well within probeTimeout, even on a busy machine.
var quickProbes = settings{ProbeAfter: 50, ProbeTimeout: 1500}

// outlastProbes is long enough for a client with quickProbes to give up wrongly.
const outlastProbes = 2500 * time.Millisecond

var connectionScenarios = []scenario{
	{"the open hook runs on every connection, ahead of the queue", func(s *stage) {
		s.serve(router.WithOrdered())
		u := s.connect(settings{Login: "/record"})
		u.away(func() {
			u.send("/record", 1)
			u.send("/record", 2)
		})
		u.messages.expect(`["hook",1]`, `["hook",1,2]`)
	}},
	{"an open hook that never finishes is given up, reported and tried again", func(s *stage) {
		s.serve()
		s.connect(settings{Stalls: 1, Timeout: 2000}).errors.expect("timeout")
	}},
	{"an open hook may wait for a request with a longer deadline", func(s *stage) {
		s.serve().Bind("/slow-login", func(c *router.Context) {
			time.Sleep(outlastProbes)
			c.Error = c.Reply(nil)
		})
		s.connect(settings{Login: "/slow-login", Timeout: 2000})
	}},
	{"a link that goes silent between the first reply and the first pong is replaced", func(s *stage) {
		s.serve()
		s.losesPongs = true
		u := s.connect(settings{ProbeAfter: 3_600_000, ProbeTimeout: 1500})
		u.silence()
		for range 50 { // two are enough, unless the client is still reading what came before the silence
			if u.call(command{Op: "request", Path: "/echo", Timeout: 100}).next() != "timeout" {
				break
			}
		}
		u.link.expect("close 1006")
		u.expectOpen()
	}},
	{"a request in flight fails with its connection, and is not repeated", func(s *stage) {
		u, held := holdOne(s, settings{})
		u.away(func() { held.expect("connection error") })
		u.sync()
	}},
	{"a request that times out in the queue is never sent", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		u.away(func() { u.call(command{Op: "request", Path: "/record", Data: 1, Timeout: 20}).expect("timeout") })
		u.request("/record", 2).expect("reply [2]")
	}},
	{"only code 1000 is final", func(s *stage) {
		s.serve()
		u := s.connect(settings{})
		for _, code := range []int{1001, 1012, 4000} {
			u.send("/close", code)
			u.link.expect(fmt.Sprint("close ", code), "open")
		}
		u.send("/close", 1000)
		u.link.expect("close 1000 for good")
		u.call(command{Op: "state"}).expect("closed")
		u.request("/echo", 1).expect("connection error")
	}},
	{"the queue is bounded, and a close accounts for what it held", func(s *stage) {
		s.serve()
		u := s.connect(settings{MaxQueued: 2})
		u.down()
		u.link.expect("close 1006")
		u.send("/echo", 1)
		u.send("/echo", 2)
		u.request("/echo", 3).expect("connection error")
		u.errors.expectNoMore()
		u.do(command{Op: "close"})
		u.errors.expect("connection error")
		u.link.skipTo("close 1000 for good")
	}},
	{"a close delivers what was sent before it", func(s *stage) {
		s.serve(router.WithOrdered())
		member, u := s.connect(settings{}), s.connect(settings{})
		member.request("/join", "a").expect("reply null")
		for n := range 100 {
			u.send("/publish", json.M{"room": "a", "value": n})
		}
		u.do(command{Op: "close"})
		u.link.expect("close 1000 for good")
		for n := range 100 {
			member.messages.expect(fmt.Sprint(n))
		}
	}},
	{"a link that goes silent is replaced, every time", func(s *stage) {
		s.serve()
		u := s.connect(quickProbes)
		for range 2 {
			u.sync()
			u.silence()
			u.link.expect("close 1006")
			u.expectOpen()
		}
	}},
	{"a request that times out in silence starts a probe", func(s *stage) {
		s.serve()
		u := s.connect(settings{ProbeAfter: 3_600_000, ProbeTimeout: 1500})
		u.sync()
		u.silence()
		u.call(command{Op: "request", Path: "/echo", Timeout: 300}).expect("timeout")
		u.link.expect("close 1006")
		u.expectOpen()
	}},
	{"a slow handler is no dead link", func(s *stage) {
		s.serve(router.WithOrdered()).Bind("/slow", func(c *router.Context) {
			time.Sleep(outlastProbes)
			c.Error = c.Reply(1)
		})
		s.connect(quickProbes).request("/slow", nil).expect("reply 1")
	}},
	{"a strict rate limit is no dead link", func(s *stage) { playRateLimit(s, func(_ *user, send func()) { send() }) }},
	{"a strict rate limit on what was queued is no dead link", func(s *stage) { playRateLimit(s, (*user).away) }},
	{"a rate limit that holds back many sends is no dead link", func(s *stage) {
		const perSecond, sends = 200, 600
		s.serve(router.WithRateLimit(perSecond, 10)).Bind("/note", func(*router.Context) {})
		u := s.connect(quickProbes)
		for range sends {
			u.send("/note", nil)
		}
		u.request("/echo", 1).expect("reply 1")
	}},
}

// playRateLimit sends a minute's worth of messages, and outlasts a probe that would wait behind them.
func playRateLimit(s *stage, when func(u *user, send func())) {
	handled := make(chan struct{}, 60)
	s.serve(router.WithRateLimit(1, 5), router.WithOrdered()).Bind("/note", func(*router.Context) { handled <- struct{}{} })
	u := s.connect(settings{ProbeAfter: 50, ProbeTimeout: 4000})
	u.sync()
	when(u, func() {
		for range cap(handled) {
			u.send("/note", nil)
		}
	})
	for range 10 {
		s.await("a message is handled", handled)
	}
	u.link.expectNoMore()
}
