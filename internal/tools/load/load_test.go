package load

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

// reaction is a test server's answer to a connection's nth message, from 1.
type reaction func(c *websocket.Conn, n int, message []byte)

func send(c *websocket.Conn, message []byte) { _ = c.WriteMessage(websocket.BinaryMessage, message) }

func echo(c *websocket.Conn, _ int, message []byte) { send(c, message) }

// handler serves with gorilla/websocket. Its small buffer fragments long messages.
func handler(opened func(*websocket.Conn), react reaction) http.HandlerFunc {
	upgrader := websocket.Upgrader{EnableCompression: true, WriteBufferSize: 512}
	return func(w http.ResponseWriter, r *http.Request) {
		c, err := upgrader.Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer c.Close()
		if opened != nil {
			opened(c)
		}
		for n := 1; ; n++ {
			_, message, err := c.ReadMessage()
			if err != nil {
				return
			}
			react(c, n, message)
		}
	}
}

func serve(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

func open(t *testing.T, target Target) *Fleet {
	t.Helper()
	fleet, err := Dial(t.Context(), target)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(fleet.Close)
	return fleet
}

func run(t *testing.T, fleet *Fleet, plan Plan) Result {
	t.Helper()
	result, err := fleet.Run(t.Context(), plan)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestCountsWhatTheServerAnswered(t *testing.T) {
	plans := map[string]Plan{
		"empty":       {Size: 0},
		"unstamped":   {Size: 5, Depth: 3},
		"stamped":     {Size: 128, Depth: 16},
		"own message": {Messages: [][]byte{[]byte("héllo"), []byte("I am {conn}")}, Depth: 3},
		"fragmented":  {Size: 2000},
	}
	for pollerName, newPoller := range map[string]func() (poller, error){"native": newPoller, "portable": newPortablePoller} {
		for _, transport := range []string{"ws", "wss", "deflate"} {
			t.Run(pollerName+"/"+transport, func(t *testing.T) {
				t.Parallel()
				var answered atomic.Int64
				server := httptest.NewUnstartedServer(handler(nil, func(c *websocket.Conn, _ int, message []byte) {
					answered.Add(1)
					send(c, message)
				}))
				defer server.Close()
				target := Target{Conns: 5, Loops: 2, Deflate: transport == "deflate"}
				if transport == "wss" {
					server.StartTLS()
					target.TLS = server.Client().Transport.(*http.Transport).TLSClientConfig
				} else {
					server.Start()
				}
				target.URL = server.URL
				fleet, err := dial(t.Context(), target, newPoller)
				if err != nil {
					t.Fatal(err)
				}
				defer fleet.Close()
				for name, plan := range plans {
					plan.Mode, plan.Duration = Echo, 10*time.Millisecond
					result := run(t, fleet, plan)
					if want := answered.Swap(0); result.Err() != nil || result.Messages != want || want < 5 {
						t.Errorf("%s: counted %d of %d messages, error %v", name, result.Messages, want, result.Err())
					}
					if target.Deflate && result.Compressed != result.Messages {
						t.Errorf("%s: %d of %d came compressed", name, result.Compressed, result.Messages)
					}
				}
			})
		}
	}
}

func TestWritesMoreThanTheSocketTakes(t *testing.T) {
	t.Parallel()
	fleet := open(t, Target{URL: serve(t, handler(nil, echo)), Conns: 1})
	if result := run(t, fleet, Plan{Mode: Echo, Size: 1 << 16, Depth: 100}); result.Messages != 100 || result.Err() != nil {
		t.Errorf("got %d messages, error %v", result.Messages, result.Err())
	}
}

func TestNoticesEachFault(t *testing.T) {
	onSecond := func(fault func(c *websocket.Conn, message []byte)) reaction {
		return func(c *websocket.Conn, n int, message []byte) {
			if n == 2 {
				fault(c, message)
			} else {
				send(c, message)
			}
		}
	}
	raw := func(frame string) reaction {
		return onSecond(func(c *websocket.Conn, _ []byte) { _, _ = c.NetConn().Write([]byte(frame)) })
	}
	for name, test := range map[string]struct {
		react                reaction
		lost, wrong, dropped int64
		says                 string
	}{
		"skips":   {onSecond(func(*websocket.Conn, []byte) {}), 1, 0, 0, "never came"},
		"damages": {onSecond(func(c *websocket.Conn, m []byte) { m[100]++; send(c, m) }), 0, 1, 0, "expected the message"},
		"cuts":    {onSecond(func(c *websocket.Conn, m []byte) { send(c, m[:3]) }), 0, 1, 0, "expected the message"},
		"repeats": {onSecond(func(c *websocket.Conn, m []byte) { send(c, m); send(c, m) }), 0, 1, 0, "twice"},
		"crosses": {onSecond(func(c *websocket.Conn, m []byte) {
			send(c, append([]byte("00000007"), m[8:]...))
			send(c, m)
		}), 0, 1, 0, "wrong connection"},
		"hangs up":     {onSecond(func(c *websocket.Conn, _ []byte) { c.Close() }), 2, 0, 1, "dropped connections: 1"},
		"closes":       {raw("\x88\x02\x03\xf1"), 2, 0, 1, "code 1009; the message is too large"},
		"masks":        {raw("\x82\x80abcd"), 2, 0, 1, "masked"},
		"sets a bit":   {raw("\xc2\x00"), 2, 0, 1, "reserved bit"},
		"continues":    {raw("\x80\x00"), 2, 0, 1, "opcode 0"},
		"claims 2^63":  {raw("\x82\x7f\x80\x00\x00\x00\x00\x00\x00\x00"), 2, 0, 1, "oversized"},
		"writes codes": {onSecond(func(c *websocket.Conn, _ []byte) { send(c, []byte("\x1b[2J")) }), 0, 1, 0, `\x1b[2J`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			fleet := open(t, Target{URL: serve(t, handler(nil, test.react)), Conns: 1})
			if name == "skips" {
				fleet.loops[0].timeout = time.Second
			}
			r := run(t, fleet, Plan{Mode: Echo, Size: 128, Depth: 3})
			if r.Lost != test.lost || r.Wrong != test.wrong || r.Dropped != test.dropped || !strings.Contains(fmt.Sprint(r.Err()), test.says) {
				t.Errorf("lost %d, wrong %d, dropped %d: %v", r.Lost, r.Wrong, r.Dropped, r.Err())
			}
		})
	}
}

func TestRepliesMayOvertake(t *testing.T) {
	var held [][]byte
	url := serve(t, handler(nil, func(c *websocket.Conn, n int, message []byte) {
		if held = append(held, message); n == 5 {
			for _, i := range []int{3, 0, 4, 2, 1} {
				send(c, held[i])
			}
		}
	}))
	if r := run(t, open(t, Target{URL: url, Conns: 1}), Plan{Mode: Echo, Size: 32, Depth: 5}); r.Messages != 5 || r.Err() != nil {
		t.Errorf("got %d messages, error %v", r.Messages, r.Err())
	}
}

func TestRoutedReplies(t *testing.T) {
	own := [][]byte{[]byte(`{"ID": 1, "path": "/svc3/items/9", "data": {"name": "<pen>"}}`)}
	for _, test := range []struct {
		layout  string // of the id, then the item
		message [][]byte
		correct bool
	}{
		{`{"data":%[2]s,"id":%[1]q}`, nil, true},
		{`{"id":%q,"data":%s}`, nil, true},
		{` { "id": %q, "more": 1, "data": %s }`, nil, true},
		{`{"id":%q,"data":{"was":%s}}`, nil, false},
		{`{"id":%q,"data":%s`, nil, false},
		{`{"data":%[2]s,"id":%[1]q}`, own, true},
		{`{"id":%q,"data":[%s]}`, own, true},
		{`{"id":%q,"data":{"error":"no","was":%s}}`, own, false},
		{`{"id":%q,"code":"busy","data":%s}`, own, false},
		{`{"was":%q,"data":{"error":"bad envelope","was":%s}}`, own, false},
		{`{"id":%q,"data":%s,}`, own, false},
	} {
		url := serve(t, handler(nil, func(c *websocket.Conn, _ int, message []byte) {
			var in struct {
				ID, Path string
				Data     Item
			}
			if err := json.Unmarshal(message, &in); err != nil || test.message == nil && len(message) != 128 {
				t.Errorf("the request %s of %d bytes: %v", message, len(message), err)
			}
			in.Data.ID = path.Base(in.Path)
			item, _ := json.Marshal(in.Data)
			send(c, fmt.Appendf(nil, test.layout, in.ID, item))
		}))
		r := run(t, open(t, Target{URL: url, Conns: 2}), Plan{Mode: Routed, Size: 128, Depth: 20, Messages: test.message})
		if test.correct && (r.Messages != 40 || r.Err() != nil) || !test.correct && r.Wrong != 40 {
			t.Errorf("%s to %q: %d correct, error %v", test.layout, test.message, r.Messages, r.Err())
		}
	}
}

// A generator that waited for replies would send one message into the stall and
// call all the others fast.
func TestRateKeepsSendingThroughAStall(t *testing.T) {
	t.Parallel()
	const stall = 600 * time.Millisecond
	url := serve(t, handler(nil, func(c *websocket.Conn, n int, message []byte) {
		if n == 1 {
			time.Sleep(stall)
		}
		send(c, message)
	}))
	r := run(t, open(t, Target{URL: url, Conns: 1}), Plan{Mode: Echo, Size: 32, Rate: 250, Duration: 400 * time.Millisecond})
	if r.Messages+r.Unsent != 100 || r.Messages < 2 || r.Err() != nil {
		t.Errorf("%d answered and %d unsent of 100, error %v", r.Messages, r.Unsent, r.Err())
	}
	if median := r.Latency(50); median < stall/2 {
		t.Errorf("the median latency of %v hides the stall", median)
	}
}

func TestBroadcast(t *testing.T) {
	for name, test := range map[string]struct {
		copies                int // of publish 2, to each member
		messages, lost, wrong int64
	}{
		"sound": {1, 12, 0, 0}, "skips": {0, 9, 3, 0}, "repeats": {2, 12, 0, 3},
	} {
		t.Run(name, func(t *testing.T) {
			var mu sync.Mutex
			var room []*websocket.Conn
			join := func(c *websocket.Conn) {
				mu.Lock()
				defer mu.Unlock()
				room = append(room, c)
			}
			url := serve(t, handler(join, func(_ *websocket.Conn, _ int, message []byte) {
				mu.Lock()
				defer mu.Unlock()
				copies := 1
				if bytes.HasPrefix(message[8:], []byte("00000002")) {
					copies = test.copies
				}
				for _, member := range room {
					for range copies {
						send(member, message)
					}
				}
			}))
			r := run(t, open(t, Target{URL: url, Conns: 4}), Plan{Mode: Broadcast, Size: 64, Depth: 4})
			if r.Messages != test.messages || r.Lost != test.lost || r.Wrong != test.wrong {
				t.Errorf("%d delivered, %d lost, %d wrong", r.Messages, r.Lost, r.Wrong)
			}
		})
	}
}

func TestBroadcastNeedsARoom(t *testing.T) {
	fleet := open(t, Target{URL: serve(t, handler(nil, echo)), Conns: 3})
	fleet.loops[0].timeout = 50 * time.Millisecond
	if _, err := fleet.Run(t.Context(), Plan{Mode: Broadcast, Size: 64}); !strings.Contains(fmt.Sprint(err), "2 of 2 members heard no publish") {
		t.Errorf("got %v", err)
	}
}

func TestIdleAnswersPingsUntilCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	url := serve(t, handler(func(c *websocket.Conn) {
		c.SetPongHandler(func(data string) error {
			if data == "there?" {
				cancel()
			}
			return nil
		})
		send(c, []byte("a greeting"))
		_ = c.WriteMessage(websocket.PingMessage, []byte("there?"))
	}, echo))
	r, err := open(t, Target{URL: url, Conns: 1}).Run(ctx, Plan{Mode: Idle, Duration: time.Minute})
	if err != nil || r.Err() != nil || r.Pings != 1 || ctx.Err() == nil {
		t.Errorf("%d pings, errors %v and %v", r.Pings, err, r.Err())
	}
}

func TestFramesMayBeSplitAnywhere(t *testing.T) {
	long := strings.Repeat("x", 200)
	stream := []byte("\x01\x02ab" + "\x8a\x00" + "\x80\x01c" + "\x82\x7e\x00\xc8" + long + "\x81\x00")
	for step := 1; step <= len(stream); step++ {
		heard := new(transcript)
		c := &conn{loop: &loop{traffic: heard}}
		for start := 0; start < len(stream); start += step {
			c.onBytes(stream[start:min(start+step, len(stream))])
		}
		if want := "abc|" + long + "||"; heard.text != want {
			t.Fatalf("in reads of %d bytes: %q", step, heard.text)
		}
	}
}

type transcript struct {
	silence
	text string
}

func (t *transcript) receive(_ *conn, message []byte) { t.text += string(message) + "|" }
