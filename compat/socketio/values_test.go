package socketio_test

import (
	stdjson "encoding/json"
	"errors"
	"net"
	"reflect"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

type inner struct {
	Body []byte `json:"body"`
}

type document struct {
	inner
	Next    *document `json:"next,omitempty"`
	Empty   []byte    `json:"empty,omitempty"`
	Skipped []byte    `json:"-"`
	Extra   any       `json:"extra,omitempty"`
}

func TestValuesGoOutAsArguments(t *testing.T) {
	t.Parallel()
	one := []byte{1}
	kept := &document{inner: inner{one}, Empty: []byte{}, Skipped: one, Next: &document{Extra: map[int][1][]byte{7: {{2}}}}}
	cycle := map[string]any{}
	cycle["a"], cycle["b"] = cycle, cycle
	var eleven [11][]byte
	for i := range eleven {
		eleven[i] = one
	}
	rows := []struct {
		value any
		want  string // packets, or the error
	}{
		{nil, `42["message"]`},
		{"a\x1eb", `42["message","a\u001eb"]`},
		{json.Error("no"), `42["message",{"error":"no"}]`},
		{router.Named("a\"b", socketio.Many(nil, "x", []int{1})), `42["a\"b",null,"x",[1]]`},
		{router.Named("/a/b", socketio.Many()), `42["a/b"]`},
		{[]byte{}, `451-["message",` + first + `] b`},
		{socketio.Many("AQ==", one, []byte(nil)), `451-["message","AQ==",` + first + `,null] bAQ==`},
		{socketio.Many(stdjson.RawMessage(`{}`), net.IPv4(10, 0, 0, 1), [1]byte{3}), `42["message",{},"10.0.0.1",[3]]`},
		{kept, `452-["message",{"body":` + first + `,"next":{"body":null,"extra":{"7":[` + second + `]}}}] bAQ== bAg==`},
		{router.Named("/disconnect", 1), "reserved"},
		{eleven, "at most 10 byte strings"},
		{socketio.Many(make([]any, 100)...), "at most 100 arguments"},
		{cycle, "contains itself"},
	}
	ws, sockets := newRouter(t), make(chan *router.Socket, 1)
	ws.UseOpen(func(c *router.Context) { sockets <- c.Socket() })
	c := join(t, serve(t, socketio.New(ws)), eiotest.WebSocket)
	s := <-sockets
	for _, row := range rows {
		if err := s.Send(row.value); err == nil {
			c.Expect(strings.Fields(row.want)...)
		} else if !strings.Contains(err.Error(), row.want) {
			t.Errorf("got %v, want %s", err, row.want)
		}
	}
	if !reflect.DeepEqual(kept.Body, one) || !reflect.DeepEqual(kept.Next.Extra, map[int][1][]byte{7: {{2}}}) {
		t.Errorf("sending changed the value to %+v", kept)
	}
	if err := errors.Join(s.SendText("1\x1e1"), s.SendBinary(one)); err != nil {
		t.Fatal(err)
	}
	c.Expect(`42["message","1\u001e1"]`, `451-["message",`+first+`]`, "bAQ==")
}

func TestAttachmentsFitAnyTarget(t *testing.T) {
	t.Parallel()
	type targets struct {
		doc  document
		raw  stdjson.RawMessage
		rest int
	}
	ws, decoded := newRouter(t), make(chan targets, 1)
	ws.Bind("/put", func(c *router.Context) {
		got := targets{rest: 7}
		c.Error = socketio.Args(c, &got.doc, nil, &got.raw, &got.rest)
		decoded <- got
	})
	c := join(t, serve(t, socketio.New(ws)), eiotest.Polling)
	c.Send(`453-["put",{"body":`+first+`,"extra":["Ag==",{"k":{ "num": 1, "_placeholder": true }}]},"skipped",{"_placeholder":true,"num":2}]`, "bAQ==", "bAg==", "bAw==")
	want := targets{document{inner: inner{[]byte{1}}, Extra: []any{"Ag==", map[string]any{"k": []byte{2}}}}, []byte(`"Aw=="`), 7}
	if got := wstest.Receive(t, "the event", decoded); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestOneRouterServesBothKindsOfClient(t *testing.T) {
	t.Parallel()
	ws := newRouter(t)
	ws.UseOpen(func(c *router.Context) {
		auth := struct{ Room string }{"hall"}
		c.Error = errors.Join(socketio.Auth(c, &auth), c.Join(auth.Room))
	})
	ws.Bind("/swap", func(c *router.Context) {
		var a, b any
		c.Error = errors.Join(socketio.Args(c, &a, &b), c.Publish("hall", router.Named("/swapped", socketio.Many(b, a))))
	})
	ws.Bind("/enter", func(c *router.Context) { c.Error = errors.Join(c.Track("hall", "ann", 1), c.WatchPresence("hall")) })
	io := socketio.New(ws)
	io.Namespace("/again", ws)
	url := serve(t, io)
	polling, other := join(t, url, eiotest.Polling), eiotest.Dial(t, url, eiotest.WebSocket)
	other.Send("40/again")
	other.Expect("40/again,*")
	conn, _, err := websocket.DefaultDialer.Dial(wstest.Serve(t, wstest.WS, ws).URL("/"), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	own := polling.On(conn)

	for _, send := range []func(){func() { own.Send(`{"path":"/swap","data":[1,"x"]}`) }, func() { polling.Send(`42["swap",1,"x"]`) }} {
		send()
		own.Expect(`{"path":"/swapped","room":"hall","data":["x",1]}`)
		polling.Expect(`42["swapped","x",1]`)
		other.Expect(`42/again,["swapped","x",1]`)
	}
	if stats := ws.Stats(); stats.Connections != 3 {
		t.Errorf("got %+v", stats)
	}
	polling.Send(`421["enter"]`)
	polling.Expect(`42["presence",{"full":true,*`)
}
