package socketio_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

func TestAttachmentsAreBoundedTogetherAndInTime(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws := newRouter(t, router.WithMaxMessageSize(1000), router.WithMessageTimeout(time.Second))
		closed, url := closes(ws), serve(t, socketio.New(ws))
		c, half := join(t, url, mode), "b"+base64.StdEncoding.EncodeToString(make([]byte, 500))
		if !strings.HasSuffix(c.Open, `"maxPayload":1000}`) {
			t.Errorf("opened with %s", c.Open)
		}
		for _, packet := range []string{`452-["echo",` + first + `,` + second + `]`, half, half} {
			c.Send(packet)
		}
		c.Expect(eiotest.Ended)
		checkClose(t, closed, 1009)

		c = join(t, url, mode)
		c.Send(`451-["echo",` + first + `]`)
		c.Expect(eiotest.Ended)
		checkClose(t, closed, 1008)
	})
}

func TestNamespacesAndAuthAreBounded(t *testing.T) {
	t.Parallel()
	ws := newRouter(t)
	io := socketio.New(ws)
	c := eiotest.Dial(t, serve(t, io), eiotest.WebSocket)
	c.Send(`40{"token":"` + strings.Repeat("x", 64<<10) + `"}`)
	c.Expect(`44{"message":"auth may have at most 65536 bytes"*`)
	for i := range 64 {
		name := fmt.Sprint("/", i)
		io.Namespace(name, ws)
		c.Send("40" + name)
		c.Expect("40" + name + ",*")
	}
	c.Send("40")
	c.Expect(`44{"message":"a session may be in at most 64 namespaces"*`)
}

func TestAwaitedAcksAreBounded(t *testing.T) {
	t.Parallel()
	ws, failures := newRouter(t), make(chan error, 1025)
	ws.Bind("/ask", func(c *router.Context) {
		for range cap(failures) {
			go func() { _, err := c.RequestWithTimeout(1, time.Hour); failures <- err }()
		}
		<-c.Done()
	})
	ws.Bind("/briefly", router.Typed(func(c *router.Context, _ struct{}) (any, error) { return c.RequestWithTimeout(1, time.Millisecond) }))
	c := join(t, serve(t, socketio.New(ws)), eiotest.WebSocket)
	c.Send(`421["briefly"]`)
	id := expectRequest(t, c, `["message",1]`)
	c.Expect(`431[{"error":"request cancelled: context deadline exceeded","code":"timeout"}]`)
	c.Send(`43`+id+`["late"]`, `42["ask"]`)
	if err := wstest.Receive(t, "a refusal", failures); !strings.Contains(err.Error(), "1024 requests") {
		t.Errorf("got %v", err)
	}
}

func TestFastSenderIsSlowedAndLosesNothing(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		const count = 300
		ws, release, next := newRouter(t), make(chan struct{}), 0
		ws.Bind("/number", func(c *router.Context) {
			var n int
			if <-release; c.Unmarshal(&n) != nil || n != next {
				t.Errorf("got %d, want %d", n, next)
			}
			next++
		})
		c := join(t, serve(t, socketio.New(ws)), mode)
		sent := make(chan struct{})
		go func() {
			defer close(sent)
			for n := range count {
				c.Send(fmt.Sprintf(`42["number",%d,"%s"]`, n, strings.Repeat("x", 30_000)))
			}
		}()
		wstest.Until(t, "messages wait", func() bool { return ws.Stats().QueuedBytes > 900_000 })
		time.Sleep(100 * time.Millisecond) // for more to arrive, if it can
		if held := ws.Stats().QueuedBytes; held > 2<<20 {
			t.Errorf("%d bytes wait", held)
		}
		close(release)
		wstest.Receive(t, "the sender", sent)
		if checkAlive(t, c); next != count {
			t.Errorf("%d were handled", next)
		}
	})
}

func TestSlowReaderSlowsASenderAndLosesNothing(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws, text := newRouter(t, router.WithMaxWriteQueue(100_000)), strings.Repeat("x", 40_000)
		ws.Bind("/flood", func(c *router.Context) {
			for n := 0; n < 300 && c.Error == nil; n++ {
				c.Error = c.Send(socketio.Many(n, text))
			}
		})
		c := join(t, serve(t, socketio.New(ws)), mode)
		c.Send(`42["flood"]`)
		wstest.Until(t, "the queue is full", func() bool { return ws.Stats().QueuedBytes > 100_000 })
		for n := range 300 {
			c.Expect(fmt.Sprintf(`42["message",%d,*`, n))
		}
	})
}

func TestMemberTooSlowForItsRoomLosesOnlyItsTransport(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws := newRouter(t, router.WithMaxWriteQueue(100_000))
		ws.UseOpen(func(c *router.Context) { c.Error = c.Join("hall") })
		c := join(t, serve(t, socketio.New(ws)), mode)
		wstest.Until(t, "the member is closed", func() bool {
			return ws.Publish("hall", strings.Repeat("x", 60_000)) == nil && ws.Members("hall") == 0
		})
		for packet := c.Next(); packet != eiotest.Ended; packet = c.Next() {
			if !strings.HasPrefix(packet, "42") {
				t.Fatalf("got %.20s", packet)
			}
		}
	})
}

func TestFullRouterClosesOnlyTheTransport(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws := newRouter(t, router.WithMaxConns(1))
		io := socketio.New(ws)
		io.Namespace("/again", ws)
		c := join(t, serve(t, io), mode) // a session and its socket take one place
		c.Send("40/again")
		c.Expect(eiotest.Ended)
	})
}

func TestShutdownFinishesWorkAndClosesOnlyTransports(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws, admin := newRouter(t), newRouter(t)
		closed, adminClosed := closes(ws), closes(admin)
		started, release := make(chan struct{}), make(chan struct{})
		ws.Bind("/slow", func(c *router.Context) { close(started); <-release; c.Error = c.Reply("done") })
		io := socketio.New(ws)
		io.Namespace("/admin", admin)
		url := serve(t, io)
		working, nowhere, elsewhere := join(t, url, mode), eiotest.Dial(t, url, mode), eiotest.Dial(t, url, mode)
		elsewhere.Send("40/admin")
		elsewhere.Expect("40/admin,*")
		working.Send(`421["slow"]`)
		<-started

		done := make(chan error)
		go func() { done <- ws.Shutdown(context.Background()) }()
		nowhere.Expect(eiotest.Ended)
		elsewhere.Expect(eiotest.Ended)
		close(release)
		working.Expect(`431["done"]`, eiotest.Ended)
		if err := wstest.Receive(t, "Shutdown", done); err != nil {
			t.Fatal(err)
		}
		checkClose(t, closed, 1001)
		checkClose(t, adminClosed, 1001)
	})
}

func TestClientThatGoesIsHandledToTheEnd(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws, handled := newRouter(t), make(chan error, 100)
		closed := closes(ws)
		ws.Bind("/note", func(c *router.Context) { handled <- c.Unmarshal(new(int)) })
		c := join(t, serve(t, socketio.New(ws)), mode)
		for range cap(handled) {
			c.Send(`42["note",1]`)
		}
		c.Close()
		if wstest.Receive(t, "the close hook", closed); len(handled) != cap(handled) || errors.Join(<-handled) != nil {
			t.Errorf("%d were handled", len(handled))
		}
	})
}

func TestIdleWebSocketHasNoGoroutine(t *testing.T) {
	if !netpoll.Native {
		t.Skip("the fallback has one")
	}
	url := serve(t, socketio.New(newRouter(t)))
	join(t, url, eiotest.WebSocket)
	before := runtime.NumGoroutine()
	for range 100 {
		join(t, url, eiotest.WebSocket)
		join(t, url, eiotest.Upgraded)
	}
	wstest.Until(t, "the goroutines have ended", func() bool { return runtime.NumGoroutine() < before+20 })
}
