package rooms_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms"
)

// These tests control the turns of the workers, which sockets would not allow.
// The tests of package router and of integration/brokers use the real things.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// node is a hub whose workers take a turn only when told to.
type node struct {
	*rooms.Hub
	framed atomic.Int64

	mu     sync.Mutex
	tasks  []func()
	logged []string
}

const writeQueue = 64 << 10

func newNode(t testing.TB, b broker.Broker, known ...*protocol.Codec) *node {
	return newKeepingNode(t, b, rooms.History{}, known...)
}

func newKeepingNode(t testing.TB, b broker.Broker, history rooms.History, known ...*protocol.Codec) *node {
	n := new(node)
	n.Hub = rooms.NewHub(rooms.Config{
		History:       history,
		Broker:        b,
		Codecs:        func() []*protocol.Codec { return known },
		MaxWriteQueue: writeQueue,
		Log: func(_ string, err error) {
			n.mu.Lock()
			defer n.mu.Unlock()
			n.logged = append(n.logged, err.Error())
		},
	})
	t.Cleanup(n.Close)
	return n
}

// turn runs the posted tasks, and returns their number. A task that outlasts its time
// slice posts itself again, and is run to its end.
func (n *node) turn() int {
	n.mu.Lock()
	tasks := n.tasks
	n.tasks = nil
	n.mu.Unlock()
	for _, task := range tasks {
		task()
	}
	if len(tasks) > 0 {
		n.turn()
	}
	return len(tasks)
}

// conn records the messages written to it.
type conn struct {
	rooms.Member
	node       *node
	worker     int
	compressed bool

	mu       sync.Mutex
	messages []string
	writes   []int // their sizes
}

func (c *conn) Worker() int               { return c.worker }
func (c *conn) Framing() protocol.Framing { return framing{c.node, c.compressed} }
func (c *conn) Queued() int               { return 0 }
func (c *conn) Close(int, string)         {}

func (c *conn) Post(task func()) {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	c.node.tasks = append(c.node.tasks, task)
}

func (c *conn) Offer(frames []byte, messages, payloadBytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writes = append(c.writes, len(frames))
	for len(frames) > 0 {
		end := 4 + binary.BigEndian.Uint32(frames)
		message := string(frames[4:end])
		c.messages, frames = append(c.messages, message), frames[end:]
		messages--
		payloadBytes -= len(strings.TrimPrefix(strings.TrimPrefix(message, "binary:"), "deflated:"))
	}
	if messages != 0 || payloadBytes != 0 {
		panic("the counts given to Offer do not match its frames")
	}
}

// send is a direct send.
func (c *conn) send(message string) {
	c.CatchUp()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.messages = append(c.messages, message)
}

func (c *conn) tryJoin(room string, with *protocol.Codec) error {
	return c.node.Join(&c.Member, c, with, room)
}

func (c *conn) join(t testing.TB, room string, with *protocol.Codec) *conn {
	t.Helper()
	must(t, c.tryJoin(room, with))
	return c
}

func (n *node) member(t testing.TB, room string, with *protocol.Codec) *conn {
	t.Helper()
	return (&conn{node: n}).join(t, room, with)
}

// expect ends the turn and checks what arrived since the last call.
func (c *conn) expect(t testing.TB, want ...string) {
	t.Helper()
	c.node.turn()
	if !slices.Equal(c.messages, want) {
		t.Fatalf("received %q, want %q", c.messages, want)
	}
	c.messages = nil
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var errInexpressible = errors.New("inexpressible")

// framing marks each message, and counts the frames that its node makes.
type framing struct {
	node       *node
	compressed bool
}

func (f framing) AppendFrame(dst []byte, t protocol.Type, payload []byte) []byte {
	f.node.framed.Add(1)
	marks := ""
	if t == protocol.Binary {
		marks += "binary:"
	}
	if f.compressed {
		marks += "deflated:"
	}
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(marks)+len(payload)))
	return append(append(dst, marks...), payload...)
}

// writer is a codec that only writes, and extends envelopes as JSON.
type writer struct {
	codecs.Codec
	write func(dst []byte, h codecs.Header, v any) ([]byte, error)
}

func (w writer) Append(dst []byte, h codecs.Header, v any) ([]byte, error) { return w.write(dst, h, v) }

func (w writer) Extend(dst, encoded []byte, h codecs.Header) ([]byte, error) {
	dst, err := w.write(dst, h, nil)
	return append(append(dst[:len(dst)-1], ','), encoded[1:]...), err
}

func codecOf(name string, write func(dst []byte, h codecs.Header, v any) ([]byte, error)) *protocol.Codec {
	return &protocol.Codec{Info: codecs.Info{Name: name, Protocol: name, Text: name == protocol.JSON}, Unguarded: writer{write: write}}
}

// jsonLike returns a codec of any subprotocol that writes JSON and counts its calls.
func jsonLike(name string, calls *int) *protocol.Codec {
	return codecOf(name, func(dst []byte, _ codecs.Header, v any) ([]byte, error) {
		*calls++
		encoded, err := json.Marshal(map[string]any{"data": v})
		return append(dst, encoded...), err
	})
}

var refusing = codecOf(protocol.Protobuf, func([]byte, codecs.Header, any) ([]byte, error) { return nil, errInexpressible })

// wire is a broker for one hub that checks the contract of broker.Link.
type wire struct {
	t       testing.TB
	deliver func(room string, packet []byte)
	// before runs at the start of Subscribe and Unsubscribe, and may fail them.
	before func(ctx context.Context) error
	// mute makes Publish do nothing.
	mute bool

	mu         sync.Mutex
	busy       map[string]bool
	subscribed map[string]bool
	packets    [][]byte
}

func newWire(t testing.TB) *wire {
	return &wire{t: t, busy: map[string]bool{}, subscribed: map[string]bool{}, before: func(context.Context) error { return nil }}
}

func (w *wire) Open(deliver func(string, []byte)) broker.Link { w.deliver = deliver; return w }
func (w *wire) Close() error                                  { return nil }

func (w *wire) Subscribe(ctx context.Context, room string) error   { return w.set(ctx, room, true) }
func (w *wire) Unsubscribe(ctx context.Context, room string) error { return w.set(ctx, room, false) }

func (w *wire) set(ctx context.Context, room string, on bool) error {
	w.mu.Lock()
	if w.busy[room] || w.subscribed[room] == on {
		w.t.Errorf("room %q: setting its subscription to %v overlaps or repeats a call", room, on)
	}
	w.busy[room] = true
	w.mu.Unlock()

	err := w.before(ctx)

	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.busy, room)
	delete(w.subscribed, room)
	if on && err == nil {
		w.subscribed[room] = true
	}
	return err
}

func (w *wire) Publish(_ context.Context, room string, packet []byte) error {
	if w.mute {
		return nil
	}
	w.packets = append(w.packets, slices.Clone(packet))
	w.deliver(room, packet)
	return nil
}

func (w *wire) has(room string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.subscribed[room]
}
