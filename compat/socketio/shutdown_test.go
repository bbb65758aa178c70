package socketio_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func shutDown(ws *router.Router) <-chan error {
	done := make(chan error, 1)
	go func() { done <- ws.Shutdown(context.Background()) }()
	return done
}

func checkShutdown(t *testing.T, done <-chan error) {
	t.Helper()
	if err := wstest.Receive(t, "Shutdown", done); err != nil {
		t.Fatal(err)
	}
}

func joinAlso(c *eiotest.Client, namespace string) {
	c.Send("40" + namespace)
	c.Expect("40" + namespace + ",*")
}

func TestShutdownLetsEveryNamespaceFinishItsWork(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		for _, stopped := range []string{"the main router", "the one router of both", "another router"} {
			ws, busy, idle := newRouter(t), newRouter(t), newRouter(t)
			switch stopped {
			case "the main router":
				idle = ws
			case "the one router of both":
				idle, busy = ws, ws
			}
			closed, started := closes(idle), make(chan struct{})
			busy.Bind("/slow", func(c *router.Context) {
				close(started)
				<-closed
				time.Sleep(400 * time.Millisecond) // longer than a client's own close waits
				c.Error = c.Reply(stopped)
			})
			io := socketio.New(ws)
			io.Namespace("/busy", busy)
			io.Namespace("/idle", idle)
			c := eiotest.Dial(t, serve(t, io), mode)
			joinAlso(c, "/busy")
			joinAlso(c, "/idle")
			c.Send(`42/busy,1["slow"]`)
			<-started
			done := shutDown(idle)
			c.Expect(`43/busy,1["`+stopped+`"]`, eiotest.Ended)
			checkShutdown(t, done)
		}
	})
}

func TestShutdownDoesNotWaitForASessionWhoseLastSocketHasClosed(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws, started, release := newRouter(t), make(chan struct{}), make(chan struct{})
		ws.Bind("/dismiss", func(c *router.Context) { close(started); <-release; c.Close() })
		url := serve(t, socketio.New(ws, socketio.WithPing(time.Hour, time.Hour)))
		c, idle := join(t, url, mode), join(t, url, mode)
		c.Send(`42["dismiss"]`)
		<-started
		done := shutDown(ws)
		idle.Expect(eiotest.Ended)
		time.Sleep(100 * time.Millisecond) // for the shutdown to come to every session
		close(release)
		checkShutdown(t, done)
	})
}

func TestShutdownsDeadlineDropsAClientThatIsBehind(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws := newRouter(t, router.WithWriteTimeout(time.Hour), router.WithMaxWriteQueue(1<<20))
		ws.Bind("/flood", func(c *router.Context) {
			for text := strings.Repeat("x", 10_000); c.Error == nil; {
				c.Error = c.Send(text)
			}
		})
		c := join(t, serve(t, socketio.New(ws, socketio.WithPing(time.Hour, time.Hour))), mode)
		c.Send(`42["flood"]`)
		wstest.Until(t, "the queue is full", func() bool { return ws.Stats().QueuedBytes > 1_000_000 })
		expired, cancel := context.WithCancel(t.Context())
		cancel()
		_ = ws.Shutdown(expired)
		checkShutdown(t, shutDown(ws))
	})
}

func TestDrainWhileAnotherRouterOutlivesItsSession(t *testing.T) {
	t.Parallel()
	ws, admin := newRouter(t, router.WithDrain(10*time.Millisecond)), newRouter(t)
	closing, release := make(chan struct{}, 2), make(chan struct{})
	defer close(release)
	admin.UseClose(func(*router.Context) { closing <- struct{}{}; <-release })
	io := socketio.New(ws)
	io.Namespace("/admin", admin)
	url := serve(t, io)
	stays, goes := eiotest.Dial(t, url, eiotest.WebSocket), eiotest.Dial(t, url, eiotest.WebSocket)
	joinAlso(stays, "/admin")
	joinAlso(goes, "/admin")
	goes.Send("42/admin,{}") // a fault, so that its close waits for the hook
	<-closing
	goes.Close()
	time.Sleep(200 * time.Millisecond) // for the server to notice
	done := shutDown(ws)
	<-closing
	stays.Close()
	checkShutdown(t, done)
}

func TestClosingSessionOwesNoPong(t *testing.T) {
	t.Parallel()
	const count, timeout = 1000, time.Second
	ws := newRouter(t)
	ws.Bind("/last", func(c *router.Context) {
		for n := range count {
			c.Error = c.Send(n)
		}
		time.Sleep(timeout / 4) // a ping comes due, and no poll takes it
		c.CloseWithStatus(1001, "")
	})
	closed := closes(ws)
	c := join(t, serve(t, socketio.New(ws, socketio.WithPing(timeout/5, timeout))), eiotest.Polling)
	c.Send("3", `42["last"]`)
	checkClose(t, closed, 1001)
	time.Sleep(timeout + timeout/4)
	for range count {
		c.Expect(`42["message",*`)
	}
	c.Expect(eiotest.Ended)
}
