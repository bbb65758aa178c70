package tests

// UpgradeFunc: a function that ranges over one connection's events.

import (
	"errors"
	"iter"
	"net/http"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

type events = iter.Seq[router.Event]

func echoSession(s *router.Socket, incoming events) (err error) {
	for event := range incoming {
		switch event.Kind {
		case router.EventText:
			err = s.SendText(string(event.Data))
		case router.EventBinary:
			err = s.SendBinary(event.Data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sessions upgrades every request, and fails the test if a panic gets back to HTTP.
func sessions(t *testing.T, ws *router.Router, serve router.SessionFunc) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			if value := recover(); value != nil {
				t.Errorf("HTTP middleware saw the panic %v", value)
			}
		}()
		if err := ws.UpgradeFunc(w, r, serve); err != nil {
			t.Errorf("HTTP middleware saw the error %v", err)
		}
	})
}

func TestSessionGetsEveryEventAndMayKeepIt(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		collected := make(chan []router.Event, 1)
		s := wstest.Serve(t, tr, sessions(t, wstest.NewRouter(t, router.WithCompression()), func(_ *router.Socket, incoming events) error {
			var all []router.Event
			for event := range incoming {
				all = append(all, event)
				break // a second loop goes on from here
			}
			for event := range incoming {
				all = append(all, event)
			}
			collected <- all
			return nil
		}))
		for _, last := range []router.Event{{Kind: router.EventClose, Status: 4001, Reason: "bye"}, {Kind: router.EventClose, Status: 1006}} {
			c := s.Dial(t, wstest.OfferDeflate)
			var want []router.Event
			for _, f := range numbered(20) {
				c.Send(f, piece(opBinary, f.Payload), piece(fin, "\xff"), wstest.Compressed(opText, "z"+f.Payload))
				c.Sync()
				want = append(want,
					router.Event{Kind: router.EventText, Data: []byte(f.Payload)},
					router.Event{Kind: router.EventBinary, Data: []byte(f.Payload + "\xff")},
					router.Event{Kind: router.EventText, Data: []byte("z" + f.Payload)})
			}
			if last.Reason == "" {
				c.Drop()
			} else {
				c.Send(closing(4001, "bye"))
				c.ExpectClose(4001)
			}
			if got := wstest.Receive(t, "the session to end", collected); !reflect.DeepEqual(got, append(want, last)) {
				t.Errorf("got %v, want %v", got, append(want, last))
			}
		}
	})
}

func TestSessionsEndDecidesTheCloseCode(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		end    func(*router.Socket) error
		want   frame
		logged string
	}{
		"returns": {func(*router.Socket) error { return nil }, closing(1000, ""), ""},
		"fails":   {func(*router.Socket) error { return errors.New("a secret") }, closing(1011, ""), "a secret"},
		"panics":  {func(*router.Socket) error { panic("a secret") }, closing(1011, ""), "a secret"},
		"exits":   {func(*router.Socket) error { runtime.Goexit(); return nil }, closing(1011, ""), ""},
		"closes": {func(s *router.Socket) error {
			s.CloseWithStatus(4002, "my reason")
			return s.SendText("too late")
		}, closing(4002, "my reason"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			var log logBook
			ws := wstest.NewRouter(t, log.option())
			c := wstest.Serve(t, wstest.WS, sessions(t, ws, func(s *router.Socket, _ events) error {
				_ = s.SendText("last words")
				return test.end(s)
			})).Dial(t)
			c.Expect(text("last words"), test.want)
			c.Drop()
			wstest.Shutdown(t, ws)
			if got := log.String(); !strings.Contains(got, test.logged) || test.logged == "" && got != "" {
				t.Errorf("the log has %q", got)
			}
		})
	}
}

func TestSlowSessionPushesBackOnItsClient(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		ws, hold := wstest.NewRouter(t), newBarrier(t)
		s := wstest.Serve(t, tr.Over("unix"), sessions(t, ws, func(s *router.Socket, incoming events) error {
			hold.wait()
			return echoSession(s, incoming)
		}))
		c, frames := s.Dial(t), bulk("")
		c.Sync()
		sent := sendUntilSlowed(t, c, frames)
		expectQueuedAtMost(t, ws, 1<<20+64<<10)
		hold.open()
		c.Expect(frames...)
		expectSuccess(t, "the rest of the write", sent)
	})
}

// The client closes while the session is busy, and the session then returns with
// messages still waiting.
func TestSessionsMessagesNeverReachRoutesOrHooks(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	intruder := func(c *router.Context) { t.Errorf("the router's handlers ran, with %q", c.Data()) }
	ws.Use(intruder)
	ws.UseOpen(intruder)
	ws.UseClose(intruder)
	c := wstest.Serve(t, wstest.WS, sessions(t, ws, func(s *router.Socket, _ events) error {
		<-s.Done()
		return nil
	})).Dial(t)
	c.Send(text("for the session"), closing(1000, ""))
	c.ExpectClose(1000)
}

func TestSessionsShareTheRoutersRoomsButNotItsBoundOnHandlers(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t, router.WithMaxBlocked(1, 1))
	clients := wstest.Serve(t, wstest.WS, sessions(t, ws, func(s *router.Socket, incoming events) error {
		return errors.Join(s.Join("all"), echoSession(s, incoming))
	})).DialMany(t, 5)
	for _, c := range clients {
		c.Echo("joined")
	}
	if err := ws.Publish("all", "news"); err != nil {
		t.Fatal(err)
	}
	untilBlocked(t, ws, 0)
	for _, c := range clients {
		c.Expect(text("news"))
		c.Drop()
	}
	wstest.Until(t, "the room is empty", func() bool { return ws.Members("all") == 0 })
}

func TestSessionCostsOneGoroutineAndNoBuffer(t *testing.T) {
	if !netpoll.Native {
		t.Skip("the fallback has a goroutine and a buffer of its own")
	}
	const count = 200
	s := wstest.Serve(t, wstest.WS, sessions(t, wstest.NewRouter(t), echoSession))
	for _, c := range s.DialMany(t, 2) {
		c.Echo("starts the worker")
	}
	goroutines, heap := runtime.NumGoroutine(), liveHeap()
	for _, c := range s.DialMany(t, count) {
		c.Echo(filler(20_000))
	}
	wstest.Until(t, "each session has one goroutine", func() bool { return runtime.NumGoroutine() <= goroutines+count })
	if each := (liveHeap() - heap) / count; each > 6000 {
		t.Errorf("an idle session and its client hold %d bytes", each)
	}
}

// The default router is never shut down, so this runs after the tests that count goroutines.
func TestSessionWithoutARouter(t *testing.T) {
	t.Parallel()
	wstest.Serve(t, wstest.WS, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := router.UpgradeFunc(w, r, echoSession); err != nil {
			t.Error(err)
		}
	})).Dial(t).Echo("hello")
}
