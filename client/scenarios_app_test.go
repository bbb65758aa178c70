package client_test

import (
	"fmt"

	"github.com/pollmux/pollmux/router"
)

var pushScenarios = []scenario{
	{"an error has its code and its fields", func(s *stage) {
		ws := s.serve()
		ws.Bind("/missing", func(c *router.Context) { c.Error = router.Errorf("not_found", "no item %d", 7) })
		ws.Bind("/invalid", func(c *router.Context) {
			c.Error = &router.Error{Code: "invalid", Message: "look again", Fields: map[string]string{"age": "too low", "name": "required"}}
		})
		u := s.connect(settings{})
		u.request("/missing", nil).expect("refused [not_found] no item 7")
		u.request("/invalid", nil).expect("refused [invalid] look again, age: too low, name: required")
		u.request("/nowhere", nil).expect("refused [no_route] …")
		u.request("/close", "no number").expect("refused [bad_data] …")
		u.send("/missing", nil)
		u.errors.expect("refused [not_found] no item 7")
	}},
	{"a named push goes to its listeners, and without any to the message hook", func(s *stage) {
		ws := s.serve()
		ws.Bind("/notify", func(c *router.Context) { c.Error = c.Send(router.Named("/post", 1)) })
		u := s.connect(settings{})
		first, second, other := u.on("/post"), u.on("/post"), u.on("/other")
		u.send("/notify", nil)
		first.expect("/post 1")
		second.expect("/post 1")

		first.stop()
		u.away(func() {})
		u.request("/join", "a").expect("reply null")
		s.must(ws.Publish("a", router.Named("/post", 2)))
		second.expect("a /post 2")

		second.stop()
		s.must(ws.Publish("a", router.Named("/post", 3)))
		u.messages.expect("3")
		first.expectNoMore()
		other.expectNoMore()
	}},
}

// serveStreams adds /endless, which sends 1 and waits to be cancelled.
func serveStreams(s *stage) (ws *router.Router, cancelled <-chan struct{}) {
	ws, ended := s.serve(), make(chan struct{}, 1)
	ws.Bind("/endless", router.Stream(func(c *router.Context, _ struct{}, send func(int) error) error {
		err := send(1)
		<-c.Done()
		ended <- struct{}{}
		return err
	}))
	return ws, ended
}

var streamScenarios = []scenario{
	{"streams run side by side, each in order and to its end", func(s *stage) {
		serveStreams(s)
		u := s.connect(settings{})
		u.stream("/count", 0).expect("end")
		for _, stream := range []*feed{u.stream("/count", 500), u.stream("/count", 500)} {
			for n := range 500 {
				stream.expect(fmt.Sprint("item ", n+1))
			}
			stream.expect("end")
		}
	}},
	{"a stream's error comes after its items, and no item is taken for one", func(s *stage) {
		s.serve().Bind("/job", router.Stream(func(_ *router.Context, _ struct{}, send func(any) error) error {
			_, _ = send(map[string]string{"error": "in row 1"}), send(nil)
			return router.Errorf("full", "no space")
		}))
		s.connect(settings{}).stream("/job", nil).expect(`item {"error":"in row 1"}`, "item null", "refused [full] no space")
	}},
	{"leaving the loop cancels the handler", func(s *stage) {
		_, cancelled := serveStreams(s)
		u := s.connect(settings{})
		u.call(command{Op: "stream", Path: "/endless", Take: 1}).expect("item 1", "end")
		s.await("the handler is cancelled", cancelled)
		u.sync()
	}},
	{"an abort cancels that stream alone", func(s *stage) {
		_, cancelled := serveStreams(s)
		u := s.connect(settings{})
		aborted, kept := u.stream("/endless", nil), u.stream("/endless", nil)
		aborted.expect("item 1")
		kept.expect("item 1")
		aborted.stop()
		aborted.expect("aborted")
		s.await("the handler is cancelled", cancelled)
		u.sync()
		kept.expectNoMore()
	}},
	{"a request to a stream takes the first item and cancels the rest", func(s *stage) {
		_, cancelled := serveStreams(s)
		s.connect(settings{}).request("/endless", nil).expect("reply 1")
		s.await("the handler is cancelled", cancelled)
	}},
	{"a stream fails with its connection, and one in the queue waits for the next", func(s *stage) {
		serveStreams(s)
		u := s.connect(settings{})
		broken := u.stream("/endless", nil)
		broken.expect("item 1")
		var queued *feed
		u.away(func() { queued = u.stream("/count", 1) })
		broken.expect("connection error")
		queued.expect("item 1", "end")
	}},
}
