package tests

// Keys of the envelope that the library acts on, and codecs that are wrapped.

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func TestWrappedCodecServesRooms(t *testing.T) {
	t.Parallel()
	once := json.Middleware()
	for name, wrapped := range map[string]func(*router.Context){
		"made once":      func(c *router.Context) { once(c) },
		"made each time": func(c *router.Context) { json.Middleware()(c) },
	} {
		t.Run(name, func(t *testing.T) {
			ws := wstest.NewRouter(t)
			ws.Use(wrapped)
			ws.UseOpen(func(c *router.Context) error { return c.Join("lobby") })
			ws.Bind("/say", func(c *router.Context) error { return c.Publish("lobby", router.Named("/said", json.M{"n": 1})) })
			s := wstest.Serve(t, wstest.WS, ws)
			speaker, silent := s.Dial(t), s.Dial(t, "Sec-WebSocket-Protocol: velaros-json")
			silent.Sync()
			speaker.Send(request(1, "/say"))
			said := text(`{"path":"/said","room":"lobby","data":{"n":1}}`)
			speaker.Expect(said)
			silent.Expect(said)
		})
	}
}

func TestRoomsChangeToAWrappedCodecAtItsFirstMessage(t *testing.T) {
	t.Parallel()
	ws, codec := wstest.NewRouter(t), msgpack.Middleware()
	ws.Use(func(c *router.Context) { codec(c) })
	ws.UseOpen(func(c *router.Context) error { return c.Join("lobby") })
	ws.Bind("/say", func(c *router.Context) error { return c.Publish("lobby", 7) })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(binary("\x81\xa4path\xa4/say"))
	c.Expect(binary("\x81\xa4data\x07"))
}

func TestEnvelopeWithoutDataIsAnyZeroValue(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/tags", router.Typed(func(_ *router.Context, in []string) (bool, error) { return in == nil, nil }))
	ws.Bind("/count", router.Typed(func(_ *router.Context, in int) (bool, error) { return in == 0, nil }))
	ws.Bind("/map", router.Typed(func(_ *router.Context, in map[string]int) (bool, error) { return len(in) == 0, nil }))
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for _, path := range []string{"/tags", "/count", "/map"} {
		c.Send(request(1, path))
		c.Expect(text(`{"data":true,"id":1}`))
	}
	c.Send(text(`{"id":1,"path":"/tags","data":{}}`))
	if got := c.Next().Payload; !strings.Contains(got, router.CodeBadData) {
		t.Errorf("an object for a slice got %s", got)
	}
}

func TestKeyIsTheEnvelopesOnlyBesideData(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/key", router.Typed(func(c *router.Context, in struct{ Key any }) ([]any, error) { return []any{c.Key(), in.Key}, nil }))
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for keys, want := range map[string]string{
		`"key":"k","data":{}`:                `["k",null]`,
		`"data":{"key":1}, "key" : "\u006b"`: `["k",1]`,
		`"key":"field"`:                      `["","field"]`,
		`"key":5,"data":null`:                `["",null]`,
	} {
		c.Send(text(`{"id":1,"path":"/key",` + keys + `}`))
		c.Expect(text(`{"data":` + want + `,"id":1}`))
	}
}

func TestLeaveUndoesOnlyAFollowAndComesAfterIt(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t, router.WithOrdered(), router.WithHistory(func(string) bool { return true }, 10, time.Minute))
		ws.UseOpen(func(c *router.Context) error { return c.Join("user") })
		ws.Use(sleepThenNext(5*time.Millisecond), json.Middleware())
		ws.Bind("/follow/:room", func(c *router.Context) error { return c.Follow(c.Params().Get("room"), "") })
		c := wstest.Serve(t, tr, ws).Dial(t)
		answers := []string{`{"id":2}`, `{"id":2,"room":"user"}`}
		for room, members := range map[string]int{"news": 0, "user": 1} {
			c.Send(request(1, "/follow/"+room), text(`{"id":2,"room":"`+room+`","event":"leave"}`))
			c.Next()
			if c.Expect(text(answers[members])); ws.Members(room) != members {
				t.Errorf("%s has %d members", room, ws.Members(room))
			}
		}
	})
}

func TestValueOfTheUpgradeIsOnTheSocket(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	ws.Use(func(c *router.Context) error { return c.Send(c.MustGetFromSocket("user")) })
	c := wstest.Serve(t, wstest.WS, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = ws.Upgrade(w, r, router.Value("user", "ann"))
	})).Dial(t)
	c.Send(text("who"))
	c.Expect(text("ann"))
}

func TestContextOfAUnitTestIsNative(t *testing.T) {
	failure := errors.New("failed")
	c := routertest.NewContext(`{"id":1,"path":"/a"}`, json.Middleware(), func(*router.Context) error { return failure })
	if c.Next(); c.MessageID() != "1" || c.Path() != "/a" || !errors.Is(c.Error, failure) || c.Err() != nil {
		t.Errorf("id %q, path %q, Error %v, Err %v", c.MessageID(), c.Path(), c.Error, c.Err())
	}
}
