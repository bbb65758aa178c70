package history

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	vmsgpack "github.com/vmihailenco/msgpack/v5"
	"google.golang.org/protobuf/proto"

	"github.com/pollmux/pollmux/codecs/protobuf"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

const (
	asJSON     = "velaros-json"
	asMsgpack  = "velaros-msgpack"
	asProtobuf = "velaros-protobuf"
)

// frame is an envelope of any codec. Data is JSON, but in protobuf the bytes as they came.
type frame struct {
	ID, Path, Code, Room, Pos, Event string
	Data                             json.RawMessage
}

// client holds both ends of a connection.
type client struct {
	*router.Socket // nil on a node in another process
	t              *testing.T
	conn           *websocket.Conn
	position       string            // of the last frame that had one
	present        map[string]string // key=info by ref
}

func dial(t *testing.T, url, protocol string) *client {
	t.Helper()
	dialer := websocket.Dialer{Subprotocols: []string{protocol}, EnableCompression: true}
	conn, _, err := dialer.Dial(url, nil)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return &client{t: t, conn: conn}
}

func (n *node) connect(protocol string) *client {
	n.t.Helper()
	c := dial(n.t, n.URL, protocol)
	c.Socket = <-n.opened
	return c
}

func (n *node) member(protocol, room string) *client {
	n.t.Helper()
	c := n.connect(protocol)
	must(n.t, c.Join(room))
	return c
}

// follower connects and follows a room, and checks the event of the reply.
func (n *node) follower(room, since, event string) *client {
	n.t.Helper()
	c := n.connect(asJSON)
	c.follow(followRequest{Room: room, Since: since}, event)
	return c
}

func (c *client) send(path string, data any) {
	c.t.Helper()
	kind, envelope := websocket.BinaryMessage, map[string]any{"id": "r:1", "path": path, "data": data}
	var encoded []byte
	var err error
	switch c.conn.Subprotocol() {
	case asMsgpack:
		encoded, err = vmsgpack.Marshal(envelope)
	case asProtobuf:
		encoded, err = proto.Marshal(&protobuf.Envelope{Id: "r:1", Path: path})
	default:
		kind = websocket.TextMessage
		encoded, err = json.Marshal(envelope)
	}
	must(c.t, err)
	must(c.t, c.conn.WriteMessage(kind, encoded))
}

func (c *client) follow(request followRequest, event string) {
	c.t.Helper()
	c.send("/follow", request)
	reply := c.next()
	if reply.ID != "r:1" || reply.Room != request.Room || reply.Event != event || reply.Pos == "" || reply.Data != nil ||
		event == "start" && request.Since != "" && reply.Pos != request.Since {
		c.t.Fatalf("the reply to %+v is %+v (%s), want %s", request, reply, reply.Data, event)
	}
}

// drop ends the connection without a word, and returns the position to come back with.
func (c *client) drop() string {
	c.conn.Close()
	return c.position
}

func (c *client) read() ([]byte, error) {
	must(c.t, c.conn.SetReadDeadline(time.Now().Add(servers.Patience)))
	_, data, err := c.conn.ReadMessage()
	return data, err
}

func (c *client) next() (f frame) {
	c.t.Helper()
	data, err := c.read()
	must(c.t, err)
	switch c.conn.Subprotocol() {
	case asProtobuf:
		var e protobuf.Envelope
		must(c.t, proto.Unmarshal(data, &e))
		f = frame{e.Id, e.Path, e.Code, e.Room, e.Pos, e.Event, e.Data}
	case asMsgpack:
		var decoded any
		must(c.t, vmsgpack.Unmarshal(data, &decoded))
		data, err = json.Marshal(decoded)
		must(c.t, err)
		fallthrough
	default:
		must(c.t, json.Unmarshal(data, &f))
	}
	if f.Pos != "" {
		c.position = f.Pos
	}
	return f
}

// expect checks the data of the next frames. It skips the marks that a log may add.
func (c *client) expect(data ...string) {
	c.t.Helper()
	for _, want := range data {
		f := c.next()
		for f.Event == "mark" {
			f = c.next()
		}
		if f.Event != "" || string(f.Data) != want {
			c.t.Fatalf("received %+v (%s), want the data %s", f, f.Data, want)
		}
	}
}

func (c *client) expectCount(first, last int) {
	c.t.Helper()
	for i := first; i <= last; i++ {
		c.expect(strconv.Itoa(i))
	}
}

func (c *client) expectEvent(event string) {
	c.t.Helper()
	if f := c.next(); f.Event != event || f.Pos == "" || f.Room == "" || f.ID != "" || f.Data != nil {
		c.t.Fatalf("received %+v (%s), want the event %s", f, f.Data, event)
	}
}

// expectNothing checks that a direct send is the next frame.
func (c *client) expectNothing() {
	c.t.Helper()
	must(c.t, c.Send(-1))
	c.expect("-1")
}

// awaitPresent reads events of presence until the list is want: sorted, with spaces between.
func (c *client) awaitPresent(want string) {
	c.t.Helper()
	for c.present == nil || strings.Join(slices.Sorted(maps.Values(c.present)), " ") != want {
		f := c.next()
		var data struct {
			Full  bool
			Count int
			Join  []router.Present
			Leave []string
		}
		must(c.t, json.Unmarshal(f.Data, &data))
		if f.Event != "presence" || f.Room == "" || c.present == nil && !data.Full {
			c.t.Fatalf("received %+v (%s)", f, f.Data)
		}
		if data.Full {
			c.present = map[string]string{}
		}
		for _, ref := range data.Leave {
			delete(c.present, ref)
		}
		for _, p := range data.Join {
			c.present[p.Ref] = p.Key + "=" + string(p.Info)
		}
		if len(c.present) != data.Count {
			c.t.Fatalf("the list has %d entries after %s", len(c.present), f.Data)
		}
	}
}
