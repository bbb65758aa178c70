package router_test

// The chain that both kinds of router share is tested in compat/velaros. These
// tests cover what a native router does differently.

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func failingRouter(t *testing.T, options ...router.Option) *router.Router {
	ws := pingRouter(t, options...)
	ws.Use("/guarded", func(c *router.Context) { c.Next() })
	ws.Bind("/error", func(c *router.Context) { c.Error = errors.New("out of stock") })
	ws.Bind("/panic", func(*router.Context) { panic("a secret") })
	return ws
}

func TestUnansweredFailuresGetAnErrorReply(t *testing.T) {
	client := routertest.Dial(t, failingRouter(t))
	for path, want := range map[string]string{
		"/error":     `{"error":"out of stock"}`,
		"/panic":     `{"error":"internal error"}`,
		"/nowhere":   `{"error":"no route for path /nowhere"}`,
		"/guarded/x": `{"error":"no route for path /guarded/x"}`,
		"":           `{"error":"no route: the message has no path"}`,
	} {
		wantData(t, client.Call(path, nil), want)
	}
	client.Send("/error", nil)
	wantFrame(t, client.Receive(), `{"code":"internal","data":{"error":"out of stock"}}`)

	client.WriteText(`{"id":"7","path":5}`)
	if m := client.Receive(); m.ID != "7" || !strings.Contains(string(m.Data), "path") {
		t.Errorf("a bad envelope got %s", m)
	}
	wantNothingMore(t, client)
}

func TestErrorRepliesCanBeTurnedOff(t *testing.T) {
	client := routertest.Dial(t, failingRouter(t, router.WithErrorReplies(false), router.WithOrdered()))
	for _, path := range []string{"/error", "/panic", "/nowhere"} {
		client.Send(path, nil)
	}
	client.WriteText("{")
	wantNothingMore(t, client)
}

func TestHandledMessagesGetNoErrorReply(t *testing.T) {
	fail := func(c *router.Context) { c.Error = errors.New("failed") }
	ws := pingRouter(t, router.WithOrdered())
	ws.Bind("/silent", func(*router.Context) {})
	ws.Bind("/passes", func(c *router.Context) { c.Next() })
	ws.Use("/stopped", func(*router.Context) {})
	ws.Bind("/cleared", func(c *router.Context) {
		c.Next()
		c.Error = nil
	}, fail)
	ws.Bind("/reported", func(c *router.Context) {
		c.Next()
		_ = c.Send(json.Error("reported"))
	}, fail)
	ws.Bind("/replied", func(c *router.Context) {
		_ = c.Reply(1)
		fail(c)
	})

	client := routertest.Dial(t, ws)
	for _, path := range []string{"/silent", "/passes", "/stopped", "/cleared", "/reported", "/replied"} {
		client.Send(path, nil)
	}
	wantData(t, client.Receive(), `{"error":"reported"}`)
	wantData(t, client.Receive(), `1`)
	wantNothingMore(t, client)
}

func TestProgressSentBeforeAnErrorDoesNotHideIt(t *testing.T) {
	ws := pingRouter(t)
	ws.Bind("/job", func(c *router.Context) {
		_ = c.Send("half way")
		c.Error = errors.New("failed")
	})
	wantData(t, routertest.Dial(t, ws).Call("/job", nil), `{"error":"failed"}`)
}

func TestAMountedRouterReportsMissingRoutes(t *testing.T) {
	child := router.New()
	child.Bind("/there", func(c *router.Context) { _ = c.Reply(1) })
	ws := pingRouter(t)
	ws.Bind("/child/**", child)
	client := routertest.Dial(t, ws)
	wantData(t, client.Call("/child/there", nil), `1`)
	wantData(t, client.Call("/child/gone", nil), `{"error":"no route for path /child/gone"}`)
}

type loggedLines chan string

func (l loggedLines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

func TestUnhandledErrorsAndPanicsAreLogged(t *testing.T) {
	logged := make(loggedLines, 8)
	client := routertest.Dial(t, failingRouter(t, router.WithLogger(slog.New(slog.NewTextHandler(logged, nil)))))
	for path, wants := range map[string][]string{
		"/error": {"out of stock", "path=/error"},
		"/panic": {"a secret", "routing_test.go"},
	} {
		client.Call(path, nil)
		line := nextOf(t, logged)
		for _, want := range wants {
			if !strings.Contains(line, want) {
				t.Errorf("no %q in %s", want, line)
			}
		}
	}
}

func TestANumericIDComesBackAsItWasSent(t *testing.T) {
	client := routertest.Dial(t, failingRouter(t))
	for _, id := range []string{`7`, `0`, `-1.5e3`, `12345678901234567890123`, `"7"`} {
		client.WriteText(`{"path":"/ping","id":` + id + `}`)
		wantFrame(t, client.Receive(), `{"data":{"message":"pong"},"id":`+id+`}`)
		client.WriteText(`{"path":"/error","id":` + id + `}`)
		wantFrame(t, client.Receive(), `{"id":`+id+`,"code":"internal","data":{"error":"out of stock"}}`)
	}
}

func TestWithoutACodecBytesAndStringsPassAsTheyAre(t *testing.T) {
	ws := quietRouter(t)
	ws.Use(func(c *router.Context) {
		var text string
		c.Error = errors.Join(c.Unmarshal(&text), c.Send(c.Data()), c.Reply(text+"!"))
		if c.Send(7) == nil {
			t.Error("a number was sent without a codec")
		}
		_ = c.Send("end")
	})
	client := routertest.Dial(t, ws)
	client.WriteText("hi")
	for _, want := range []string{"hi", "hi!", "end"} {
		wantFrame(t, client.Receive(), want)
	}
}

func TestAKeptContextKeepsItsStringsButNotItsData(t *testing.T) {
	handled := make(chan *router.Context, 1)
	ws := pingRouter(t, router.WithOrdered())
	ws.Bind("/keep/:name", func(c *router.Context) { handled <- c })
	client := routertest.Dial(t, ws)
	client.WriteText(`{"id":"k","path":"/keep/a","data":1}`)
	kept := nextOf(t, handled)
	wantNothingMore(t, client) // so the handler has returned, and its buffer is reused

	if got := kept.MessageID() + kept.Path() + kept.Params().Get("name"); got != "k/keep/aa" {
		t.Errorf("the strings are now %q", got)
	}
	if err := kept.Unmarshal(new(int)); kept.Data() != nil || !errors.Is(err, router.ErrContextFreed) {
		t.Errorf("Data is %q and Unmarshal returned %v", kept.Data(), err)
	}
	if err := kept.Reply(2); err != nil {
		t.Fatal(err)
	}
	wantFrame(t, client.Receive(), `{"data":2,"id":"k"}`)
}

func TestOrderedMessagesWaitForABlockedHandler(t *testing.T) {
	ws := pingRouter(t, router.WithOrdered())
	ws.Bind("/slow", func(c *router.Context) {
		select {
		case <-c.Done(): // without WithOrdered, this lets the next message start
		case <-time.After(20 * time.Millisecond):
		}
		_ = c.Reply("slow")
	})
	client := routertest.Dial(t, ws)
	client.Send("/slow", nil)
	client.Send("/ping", nil)
	wantData(t, client.Receive(), `{"message":"slow"}`)
	wantData(t, client.Receive(), `{"message":"pong"}`)
}
