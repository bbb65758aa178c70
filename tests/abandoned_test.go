package tests

// Contexts that outlive a handler. Most of these need the race detector to fail.

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	vmsgpack "github.com/vmihailenco/msgpack/v5"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// giveUpAt runs the rest of the chain on a goroutine, and returns at a signal, as on a timeout.
func giveUpAt(signal <-chan struct{}) func(*router.Context) {
	return func(c *router.Context) {
		go c.NextWith(c)
		<-signal
	}
}

func TestMiddlewareMayLookAtAMessageThatItHasLeftBehind(t *testing.T) {
	t.Parallel()
	const rounds = 2000
	ws, begun := wstest.NewRouter(t), make(chan struct{})
	ws.Use(func(c *router.Context) {
		c.Next()
		for range rounds {
			c.Get("key")
			_, _, _, _, _ = c.Path(), c.Pattern(), c.Params(), c.MessageID(), c.Data()
			c.ErrorCode()
		}
		_ = c.Socket().SendText("done")
	}, giveUpAt(begun), func(c *router.Context) {
		begun <- struct{}{}
		c.Next()
	}, json.Middleware())
	ws.Bind("/items/:id", func(c *router.Context) {
		for i := range rounds {
			c.Set("key"+strconv.Itoa(i), i)
			c.SetMessagePath("/items/" + strconv.Itoa(i))
			_ = c.Unmarshal(new(chan int))
		}
		_ = c.Socket().SendText("done")
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for range 5 {
		c.Send(request(1, "/items/1"))
		c.Expect(text("done"), text("done"))
	}
}

func TestLatePanicIsLoggedAtAnyDepth(t *testing.T) {
	t.Parallel()
	for depth := range 4 {
		var log logBook
		ws, begun, left := wstest.NewRouter(t, log.option()), make(chan struct{}), newBarrier(t)
		chain := []any{(*router.Context).Next, giveUpAt(begun), func(c *router.Context) {
			close(begun)
			left.wait()
			c.Next()
		}}
		for range depth {
			chain = append(chain, (*router.Context).Next)
		}
		ws.Use(func(c *router.Context) {
			c.Next()
			left.open()
		})
		ws.Use(append(chain, func(*router.Context) { panic("too late") })...)
		wstest.Serve(t, wstest.WS, ws).Dial(t).Send(text("x"))
		wstest.Until(t, "the panic is logged", func() bool { return strings.Contains(log.String(), "too late") })
	}
}

func TestMiddlewareThatIsLeftBehindSeesALatePanic(t *testing.T) {
	t.Parallel()
	ws, begun, left, seen := wstest.NewRouter(t), make(chan struct{}), newBarrier(t), make(chan error, 1)
	ws.Use(func(c *router.Context) {
		c.Next()
		left.open()
	}, giveUpAt(begun), func(c *router.Context) {
		c.Next()
		seen <- c.Error // on which a transaction would be committed or not
	}, func(*router.Context) {
		close(begun)
		left.wait()
		panic("too late")
	})
	wstest.Serve(t, wstest.WS, ws).Dial(t).Send(text("x"))
	if err := wstest.Receive(t, "the middleware's end", seen); err == nil {
		t.Error("the middleware saw no Error")
	}
}

type slowToEncode struct{}

func (slowToEncode) MarshalJSON() ([]byte, error) {
	time.Sleep(20 * time.Millisecond)
	return []byte("1"), nil
}

func TestMiddlewareMaySendFromAGoroutineWhileTheChainGoesOn(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	ws.Use(json.Middleware(), func(c *router.Context) {
		sent := inBackground(func() error { return c.Send(slowToEncode{}) })
		replied := inBackground(func() error { return c.Reply(slowToEncode{}) })
		time.Sleep(5 * time.Millisecond) // a signal would hide the overlap from the race detector
		c.Next()
		c.Error = errors.Join(<-sent, <-replied, c.Send(2))
	})
	ws.Bind("/a", func(*router.Context) {})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for range 3 {
		c.Send(request(1, "/a"))
		_, _ = c.Next(), c.Next() // in either order
		c.Expect(text(`{"data":2}`))
	}
}

// stalling waits in the middle of being decoded.
type stalling struct {
	begun chan<- struct{}
	hold  *barrier
	text  string
}

func (s *stalling) DecodeMsgpack(d *vmsgpack.Decoder) (err error) {
	close(s.begun)
	s.hold.wait()
	s.text, err = d.DecodeString()
	return err
}

func TestUnmarshalThatOutlivesItsHandlerKeepsItsBytes(t *testing.T) {
	t.Parallel()
	ws, hold, decoded := wstest.NewRouter(t, router.WithWorkers(1)), newBarrier(t), make(chan string, 1)
	ws.Use(msgpack.Middleware())
	ws.Bind("/a", func(c *router.Context) {
		begun := make(chan struct{})
		go func() {
			into := &stalling{begun: begun, hold: hold}
			if err := c.Unmarshal(into); err != nil {
				into.text = err.Error()
			}
			decoded <- into.text
		}()
		<-begun
	})
	ws.Bind("/b", func(c *router.Context) { _ = c.Socket().SendBinary([]byte("b")) })
	message := func(path, data string) frame {
		packed, _ := vmsgpack.Marshal(struct {
			Path string `msgpack:"path"`
			Data string `msgpack:"data"`
		}{path, data})
		return binary(string(packed))
	}
	s := wstest.Serve(t, wstest.WS, ws)
	a, b := s.Dial(t), s.Dial(t)
	a.Send(message("/a", "mine"))
	a.Sync()
	for range 50 {
		b.Send(message("/b", "your"))
		b.Expect(binary("b"))
	}
	hold.open()
	if got := wstest.Receive(t, "Unmarshal", decoded); got != "mine" {
		t.Errorf("decoded %q", got)
	}
}

func TestShutdownEndsAHandlerThatPollsItsSocket(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		s, ws := serveObstacle(t, tr, func(c *router.Context) {
			for c.Detach(); c.Socket().Err() == nil; {
				time.Sleep(time.Millisecond)
			}
		}, router.WithShutdownGrace(time.Hour))
		c := s.Dial(t)
		c.Send(text("!"))
		c.Echo("it has detached")
		go func() {
			_, _ = c.Read()
			c.Drop()
		}()
		wstest.Shutdown(t, ws)
	})
}

// A failed message must neither be answered by sends that are not its own, nor slow them.
func TestOthersSendsDoNotAnswerAnError(t *testing.T) {
	t.Parallel()
	ws, failed, hold := itemsRouter(t), make(chan *router.Socket), newBarrier(t)
	ws.Bind("/fail", func(c *router.Context) {
		c.Next()
		failed <- c.Socket()
		hold.wait()
	}, bans)
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/fail"))
	_ = wstest.Receive(t, "the failure", failed).SendText("unrelated")
	hold.open()
	c.Expect(text("unrelated"), text(`{"id":1,"code":"internal","data":{"error":"banned"}}`))
}

func TestMiddlewareThatIsLeftBehindSeesAnErrorThroughNextWith(t *testing.T) {
	t.Parallel()
	for _, fail := range []any{bans, func(*router.Context) { panic("too late") }} {
		ws, begun, left, seen := wstest.NewRouter(t), make(chan struct{}), newBarrier(t), make(chan error, 1)
		ws.Use(func(c *router.Context) {
			c.Next()
			left.open()
		}, giveUpAt(begun), func(c *router.Context) {
			c.Next()
			seen <- c.Error
		}, router.Timeout(time.Hour), func(c *router.Context) {
			close(begun)
			left.wait()
			c.Next()
		}, fail)
		wstest.Serve(t, wstest.WS, ws).Dial(t).Send(text("x"))
		if err := wstest.Receive(t, "the middleware's end", seen); err == nil {
			t.Error("the middleware saw no Error")
		}
	}
}

// The middleware never touches Error, so a race here is the router's own.
func TestHandlerMayFailJustAsItsMiddlewareGivesUp(t *testing.T) {
	t.Parallel()
	for _, nested := range []bool{false, true} {
		ws, begun, ended := wstest.NewRouter(t), make(chan struct{}), make(chan struct{}, 1)
		ws.Use(json.Middleware())
		if nested {
			ws.Use(func(c *router.Context) {
				c.Set("left", newBarrier(t))
				c.Next()
				c.MustGet("left").(*barrier).open()
			}, giveUpAt(begun), func(c *router.Context) {
				begun <- struct{}{}
				c.MustGet("left").(*barrier).wait()
				c.Next()
			})
		}
		waiting, round := make(chan struct{}), 0
		ws.Use(func(c *router.Context) {
			limit, cancel := context.WithCancel(c)
			go func() {
				c.NextWith(limit)
				ended <- struct{}{}
			}()
			<-waiting
			round++
			delay := time.Duration(round%100) * time.Microsecond
			cancel()
			spin(delay)
		}, func(c *router.Context) error {
			waiting <- struct{}{}
			<-c.Done()
			return router.Errorf("late", "cancelled")
		})
		c := wstest.Serve(t, wstest.WS, ws).Dial(t)
		for range 500 {
			c.Send(request(1, "/slow"))
			wstest.Receive(t, "the handler's end", ended)
		}
	}
}

func TestPanicIsLoggedThoughMiddlewareGivesUpOnItsWayOut(t *testing.T) {
	t.Parallel()
	var log logBook
	ws, panicked, left := wstest.NewRouter(t, log.option()), make(chan struct{}), newBarrier(t)
	ws.Use(func(c *router.Context) {
		c.Next()
		left.open()
	}, giveUpAt(panicked), func(c *router.Context) {
		c.Next()
		close(panicked)
		left.wait() // as for a slow rollback
	}, func(*router.Context) { panic("in good time") })
	wstest.Serve(t, wstest.WS, ws).Dial(t).Send(text("x"))
	wstest.Until(t, "the panic is logged", func() bool { return strings.Contains(log.String(), "in good time") })
}

func TestLateProgressDoesNotAnswerATimeout(t *testing.T) {
	t.Parallel()
	ws, begun, left, progressed := itemsRouter(t), make(chan struct{}), newBarrier(t), newBarrier(t)
	ws.Bind("/slow", func(c *router.Context) {
		c.Next()
		left.open()
		progressed.wait()
	}, func(c *router.Context) {
		giveUpAt(begun)(c)
		c.Error = context.DeadlineExceeded
	}, func(c *router.Context) {
		close(begun)
		left.wait()
		_ = c.Send(50)
		progressed.open()
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/slow"))
	c.Expect(text(`{"data":50}`), text(`{"id":1,"code":"timeout","data":{"error":"context deadline exceeded"}}`))
}

func TestMiddlewareMayLookAtAMessageRightAfterItsGo(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	ws.Use(json.Middleware(), func(c *router.Context) {
		done := inBackground(func() error { c.NextWith(c); return nil })
		_, _, _ = c.Path(), c.Pattern(), c.Params()
		time.Sleep(5 * time.Millisecond) // a signal would hide the overlap from the race detector
		expectSuccess(t, "NextWith", done)
	})
	ws.Bind("/items/:id", func(c *router.Context) error { return c.Reply(1) })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for range 20 {
		c.Send(request(1, "/items/1"))
		c.Expect(text(`{"data":1,"id":1}`))
	}
}
