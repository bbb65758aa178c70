package tests

import (
	stdjson "encoding/json"
	"fmt"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	coder "github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
	gorillamux "github.com/gorilla/mux"
	gorilla "github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

type item struct {
	ID    string `json:"id"`
	Name  string `json:"name"`
	Count int    `json:"count"`
}

type envelope[T any] struct {
	ID   string `json:"id,omitempty"`
	Path string `json:"path,omitempty"`
	Data T      `json:"data"`
}

func nextEnvelope[T any](t *testing.T, c *client) (got envelope[T]) {
	t.Helper()
	f := c.Next()
	if err := stdjson.Unmarshal([]byte(f.Payload), &got); err != nil {
		t.Fatalf("got %v: %v", f, err)
	}
	return got
}

func expectEnvelope[T comparable](t *testing.T, c *client, id string, data T) {
	t.Helper()
	if got, want := nextEnvelope[T](t, c), (envelope[T]{ID: id, Data: data}); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func itemsRouter(t testing.TB, options ...router.Option) *router.Router {
	ws := wstest.NewRouter(t, options...)
	ws.Use(json.Middleware())
	ws.Bind("/items/:id", func(c *router.Context) {
		var in item
		if err := c.Unmarshal(&in); err != nil {
			c.Error = err
			return
		}
		in.ID = c.Params().Get("id")
		_ = c.Reply(in)
	})
	return ws
}

// exchange sends a value as JSON, and decodes the next message.
type exchange func(out, in any) error

func dialGorilla(t *testing.T, s *wstest.Server, path string) exchange {
	dialer := gorilla.Dialer{TLSClientConfig: s.ClientTLS(), EnableCompression: true}
	conn, _, err := dialer.Dial(s.URL(path), nil)
	if err != nil {
		t.Fatal(err)
	}
	_ = conn.SetReadDeadline(time.Now().Add(wstest.Patience))
	t.Cleanup(func() {
		defer conn.Close()
		_ = conn.WriteMessage(gorilla.CloseMessage, gorilla.FormatCloseMessage(gorilla.CloseNormalClosure, ""))
		if _, _, err := conn.ReadMessage(); !gorilla.IsCloseError(err, gorilla.CloseNormalClosure) {
			t.Errorf("closing: %v", err)
		}
	})
	return func(out, in any) error {
		if err := conn.WriteJSON(out); err != nil {
			return err
		}
		return conn.ReadJSON(in)
	}
}

func dialCoder(t *testing.T, s *wstest.Server, path string) exchange {
	conn, _, err := coder.Dial(t.Context(), s.URL(path), &coder.DialOptions{
		HTTPClient:      &http.Client{Transport: &http.Transport{TLSClientConfig: s.ClientTLS()}},
		CompressionMode: coder.CompressionContextTakeover,
	})
	if err != nil {
		t.Fatal(err)
	}
	conn.SetReadLimit(1 << 20)
	stop := time.AfterFunc(wstest.Patience, func() { _ = conn.CloseNow() })
	t.Cleanup(func() {
		defer stop.Stop()
		if err := conn.Close(coder.StatusNormalClosure, ""); err != nil {
			t.Errorf("closing: %v", err)
		}
	})
	return func(out, in any) error {
		if err := wsjson.Write(t.Context(), conn, out); err != nil {
			return err
		}
		return wsjson.Read(t.Context(), conn, in)
	}
}

func TestQuickStartServesOtherLibrariesClients(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		ws, packed, raw := itemsRouter(t), itemsRouter(t, router.WithCompression()), wstest.NewRouter(t)
		raw.Use(wstest.Echo)
		ours, theirs := mux.NewRouter(), gorillamux.NewRouter()
		for path, handler := range map[string]http.Handler{"/ws": ws, "/compressed": packed, "/echo": raw} {
			ours.Handle(path, handler)
			theirs.Handle(path, handler)
		}
		for muxName, handler := range map[string]http.Handler{"compat": ours, "gorilla": theirs} {
			s := wstest.Serve(t, tr, handler)
			for clientName, dial := range map[string]func(*testing.T, *wstest.Server, string) exchange{"gorilla": dialGorilla, "coder": dialCoder} {
				t.Run(muxName+" mux, "+clientName+" client", func(t *testing.T) {
					expectItems(t, dial(t, s, "/ws"))
					expectItems(t, dial(t, s, "/compressed"))
					var back string
					if err := dial(t, s, "/echo")("héllo", &back); err != nil || back != "héllo" {
						t.Errorf("the echo gave %q, %v", back, err)
					}
				})
			}
		}
	})
}

func expectItems(t *testing.T, roundTrip exchange) {
	t.Helper()
	for _, name := range []string{"tea", strings.Repeat("thé ", 300), strings.Repeat("thé ", 15_000), "tea"} {
		var got envelope[item]
		err := roundTrip(envelope[item]{"1", "/items/42", item{Name: name, Count: 2}}, &got)
		if want := (envelope[item]{ID: "1", Data: item{"42", name, 2}}); err != nil || got != want {
			t.Fatalf("got %.80v, %v; want %.80v", got, err, want)
		}
	}
}

func TestBadMessagesGetAnErrorAndStayConnected(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/panic", func(*router.Context) { panic("a secret") })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for message, want := range map[string]string{
		`not json`:                      `"error"`,
		``:                              `"error"`,
		`{"id":"7","path":"/items/1"`:   `"error"`,
		`{"id":"7","path":"/nowhere"}`:  `{"error":"no route for path /nowhere"}`,
		`{"id":"7","path":"/panic"}`:    `{"error":"internal error"}`,
		`{"path":"/items/1","data":[]}`: `"error"`,
	} {
		c.Send(text(message))
		if got := c.Next(); !strings.Contains(got.Payload, want) {
			t.Errorf("%s got %v, want %s", message, got, want)
		}
		c.Send(text(`{"id":"8","path":"/items/9","data":{}}`))
		expectEnvelope(t, c, "8", item{ID: "9"})
	}
}

func TestProtocolFaultClosesOnlyItsConnection(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithWorkers(1), router.WithMaxMessageSize(100))
		bystander := s.Dial(t)
		for code, fault := range map[int]frame{1002: {First: wstest.Fin | 3}, 1007: text("\xff"), 1009: text(filler(101))} {
			c := s.Dial(t)
			bystander.Send(text("whole"), frame{First: wstest.OpText, Payload: "in "})
			c.Send(text("before"), fault, text("after"))
			c.Expect(text("before"))
			c.ExpectClose(code)
			bystander.Send(frame{First: wstest.Fin, Payload: "halves"})
			bystander.Expect(text("whole"), text("in halves"))
		}
	})
}

func TestInvalidOptionIsNamedAtSetUp(t *testing.T) {
	t.Parallel()
	for name, options := range map[string][]router.Option{
		"WithWorkers":        {router.WithWorkers(0), router.WithWorkers(-1)},
		"WithMaxBlocked":     {router.WithMaxBlocked(0, 1), router.WithMaxBlocked(1, 0)},
		"WithMaxMessageSize": {router.WithMaxMessageSize(0), router.WithMaxMessageSize(-1)},
		"WithMaxWriteQueue":  {router.WithMaxWriteQueue(0)},
		"WithMaxBuffered":    {router.WithMaxBuffered(0)},
		"WithWriteTimeout":   {router.WithWriteTimeout(0)},
		"WithMessageTimeout": {router.WithMessageTimeout(-time.Second)},
		"WithHeartbeat":      {router.WithHeartbeat(time.Second, 0), router.WithHeartbeat(-1, time.Second)},
		"WithMaxConns":       {router.WithMaxConns(0)},
		"WithRateLimit": {
			router.WithRateLimit(0, 1), router.WithRateLimit(1, 0),
			router.WithRateLimit(math.NaN(), 1), router.WithRateLimit(math.Inf(1), 1),
		},
		"WithOrigins": {router.WithOrigins("["), router.WithOrigins("example.com", "")},
		"WithLogger":  {router.WithLogger(nil)},
		"WithBroker":  {router.WithBroker(nil)},
	} {
		for i, option := range options {
			if got := panicOf(func() { router.New(option) }); !strings.Contains(got, name) {
				t.Errorf("bad value %d of %s: New panicked with %s", i, name, got)
			}
		}
	}
}

func panicOf(call func()) (value string) {
	defer func() { value = fmt.Sprint(recover()) }()
	call()
	return
}

// The largest values are how people write "no limit".
func TestLargestOptionValuesWork(t *testing.T) {
	t.Parallel()
	const forever = time.Duration(math.MaxInt64)
	s, _ := wstest.ServeEcho(t, wstest.TLS13, router.WithCompression(),
		router.WithMaxBlocked(math.MaxInt, math.MaxInt), router.WithMaxMessageSize(math.MaxInt),
		router.WithMaxWriteQueue(math.MaxInt), router.WithMaxBuffered(math.MaxInt), router.WithMaxConns(math.MaxInt),
		router.WithWriteTimeout(forever), router.WithMessageTimeout(forever), router.WithHeartbeat(forever, forever),
		router.WithRateLimit(math.MaxFloat64, math.MaxInt))
	c := s.Dial(t, wstest.OfferDeflate)
	c.Echo("plain")
	c.Send(wstest.Compressed(wstest.OpText, "compressed"))
	c.Expect(text("compressed"))
}
