package tests

// Promise 6: open hooks finish before the first message starts, and close hooks run
// exactly once.

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestOpenHooksFinishBeforeTheFirstMessage(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t)
		ws.UseOpen(func(c *router.Context) {
			select { // either of these would let a message be overtaken
			case <-c.Done():
			case <-time.After(2 * overtakeAfter):
			}
			c.Next()
			_ = c.Send("first hook")
		}, func(c *router.Context) { _ = c.Send("second hook") })
		ws.Use(wstest.Echo)
		c := wstest.Serve(t, tr, ws).Connect(t)
		if err := c.Upgrade(wstest.Request("/") + string(wstest.Bytes(text("early")))); err != nil {
			t.Fatal(err)
		}
		c.Send(text("later"))
		c.Expect(text("second hook"), text("first hook"), text("early"), text("later"))
	})
}

func TestOpenHookThatClosesStopsEveryMessage(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		ws, hold := wstest.NewRouter(t), newBarrier(t)
		ws.UseOpen(func(c *router.Context) {
			hold.wait()
			c.CloseWithStatus(router.StatusPolicyViolation, "who are you?")
		})
		ws.Use(func(c *router.Context) { t.Errorf("a refused client's message %q was handled", c.Data()) })
		s := wstest.Serve(t, tr, ws)
		patient, hasty := s.Dial(t), s.Dial(t)
		patient.Send(text("waits for the verdict"))
		patient.Sync()
		hasty.Send(text("closes before the verdict"), closing(1000, ""))
		hasty.ExpectClose(1000)
		hold.open()
		patient.ExpectClose(1008)
	})
}

func TestCloseHooksWaitForOpenHooks(t *testing.T) {
	t.Parallel()
	ws, steps := wstest.NewRouter(t), make(chan string, 2)
	ws.UseOpen(func(c *router.Context) {
		<-c.Done()
		time.Sleep(20 * time.Millisecond)
		steps <- "open"
	})
	ws.UseClose(func(*router.Context) { steps <- "close" })
	wstest.Serve(t, wstest.WS, ws).Dial(t).Reset()
	if first := wstest.Receive(t, "a hook", steps); first != "open" {
		t.Error("the close hook ran while the open hook was still running")
	}
}

func TestCloseHooksRunOnceHoweverItEnds(t *testing.T) {
	const soon = 40 * time.Millisecond
	type scene struct {
		ws     *router.Router
		client *client
		socket *router.Socket
	}
	cases := map[string]struct {
		option router.Option
		end    func(scene)
		want   ending
	}{
		"close frame":       {nil, func(s scene) { s.client.Send(closing(4000, ""), closing(4001, "")) }, byClient(4000)},
		"empty close frame": {nil, func(s scene) { s.client.Send(frame{First: wstest.Fin | wstest.OpClose}) }, byClient(1005)},
		"dropped":           {nil, func(s scene) { s.client.Drop() }, lost},
		"reset":             {nil, func(s scene) { s.client.Reset() }, lost},
		"half-closed":       {nil, func(s scene) { _ = s.client.HalfClose() }, lost},
		"dropped in a frame": {nil, func(s scene) {
			s.client.SendBytes(wstest.Bytes(text("hello"))[:8])
			s.client.Drop()
		}, lost},
		"dropped with a parked handler": {nil, func(s scene) {
			s.client.Send(text("!"))
			s.client.Sync()
			s.client.Drop()
		}, lost},
		"protocol fault":  {nil, func(s scene) { s.client.Send(text("\xff")) }, byServer(1007)},
		"heartbeat":       {router.WithHeartbeat(soon, soon), func(scene) {}, lost},
		"message timeout": {router.WithMessageTimeout(soon), func(s scene) { s.client.SendBytes([]byte{0x81}) }, byServer(1008)},
		"many closers": {nil, func(s scene) {
			var closers sync.WaitGroup
			for range 8 {
				closers.Go(s.socket.Close)
			}
			closers.Wait()
			s.client.Reset()
		}, byServer(1000)},
		"shutdown": {nil, func(s scene) { go func() { _ = s.ws.Shutdown(context.Background()) }() }, byServer(1001)},
	}
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		for name, test := range cases {
			t.Run(name, func(t *testing.T) {
				var options []router.Option
				if test.option != nil {
					options = append(options, test.option)
				}
				s, ws := serveObstacle(t, tr, park, options...)
				sockets, endings := watchSockets(ws), watchEndings(ws)
				ws.UseClose(func(*router.Context) { panic("must not run the hooks again") })
				c := s.Dial(t)
				test.end(scene{ws, c, wstest.Receive(t, "the open hook", sockets)})
				expectEnding(t, endings, test.want)
				c.Drop()
				if wstest.Shutdown(t, ws); len(endings) > 0 {
					t.Errorf("the close hook ran again, with %+v", <-endings)
				}
			})
		}
	})
}

func TestMessagesBeforeTheClientsEndAreAnswered(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithOrdered())
		polite, abrupt := s.Dial(t), s.Dial(t)
		polite.Send(append(numbered(200), closing(1000, ""))...)
		polite.Expect(numbered(200)...)
		polite.ExpectClose(1000)

		abrupt.Send(numbered(200)...)
		if err := abrupt.HalfClose(); err != nil {
			t.Fatal(err)
		}
		abrupt.Expect(numbered(200)...)
		abrupt.ExpectEnd()
	})
}
