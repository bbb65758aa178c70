package cluster

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/broker"
	jsoncodec "github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

// node is a router behind a server. It keeps each room whose name begins with "kept".
type node struct {
	*servers.Node
	t      testing.TB
	opened chan *router.Socket
}

// startNode takes a nil broker for a router that is alone.
func startNode(t testing.TB, b broker.Broker, options ...router.Option) *node {
	n := &node{t: t, opened: make(chan *router.Socket, 1)}
	if b != nil {
		options = append(options, router.WithBroker(b))
	}
	n.Node = servers.StartNode(t, options...)
	n.Use(jsoncodec.Middleware())
	n.UseOpen(func(c *router.Context) { n.opened <- c.Socket() })
	n.Bind("/follow/:room", func(c *router.Context) { c.Error = c.Follow(c.Params().Get("room"), "") })
	return n
}

var withHistory = router.WithHistory(func(room string) bool { return strings.HasPrefix(room, "kept") }, 100, time.Minute)

// everywhere runs a test in one process, on NATS and on Redis. Without a broker,
// start returns the same node each time.
func everywhere(t *testing.T, test func(t *testing.T, start func() *node)) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		test(t, func() *node { return startNode(t, s.Connect(""), withHistory) })
	})
	t.Run("process", func(t *testing.T) {
		t.Parallel()
		test(t, sync.OnceValue(func() *node { return startNode(t, nil, withHistory) }))
	})
}

type envelope struct {
	ID, Path, Room, Event string
	Data                  json.RawMessage
}

type presenceEvent struct {
	Full, Partial bool
	Count         int
	Join          []router.Present
	Leave         []string
}

// client reads all the time. It keeps the lists of presence, and queues every other frame.
type client struct {
	*router.Socket // nil on a node of another process
	t              testing.TB
	conn           *websocket.Conn
	frames         chan envelope
	ended          chan error

	mu     sync.Mutex
	lists  map[string]map[string]string // keys by room and ref
	events []presenceEvent              // without their entries
	left   int                          // entries
	bytes  int
}

func dial(t testing.TB, url string) *client {
	conn, response, err := websocket.DefaultDialer.Dial(url, nil)
	must(t, err)
	response.Body.Close()
	c := &client{t: t, conn: conn, frames: make(chan envelope, 64), ended: make(chan error, 1), lists: map[string]map[string]string{}}
	go c.read()
	t.Cleanup(func() { conn.Close() })
	return c
}

func (n *node) client(rooms ...string) *client {
	c := dial(n.t, n.URL)
	c.Socket = receive(n.t, n.opened)
	inParallel(n.t, rooms, c.Join)
	return c
}

func (n *node) tracked(key string, rooms ...string) *client {
	c := n.client(rooms...)
	inParallel(n.t, rooms, func(room string) error { return c.Track(room, key, nil) })
	return c
}

func (n *node) watcher(rooms ...string) *client {
	c := n.client(rooms...)
	inParallel(n.t, rooms, c.WatchPresence)
	return c
}

func inParallel(t testing.TB, rooms []string, do func(room string) error) {
	var running sync.WaitGroup
	for some := range slices.Chunk(rooms, len(rooms)/32+1) {
		running.Go(func() {
			for _, room := range some {
				if err := do(room); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Wait()
}

func (c *client) read() {
	for {
		_, frame, err := c.conn.ReadMessage()
		var e envelope
		if err == nil {
			err = json.Unmarshal(frame, &e)
		}
		if err == nil && e.Event == "presence" {
			err = c.apply(e, len(frame))
		} else if err == nil {
			c.frames <- e
		}
		if err != nil {
			c.ended <- err
			return
		}
	}
}

func (c *client) apply(e envelope, size int) error {
	var event presenceEvent
	err := json.Unmarshal(e.Data, &event)
	c.mu.Lock()
	defer c.mu.Unlock()
	if event.Full || c.lists[e.Room] == nil {
		c.lists[e.Room] = map[string]string{}
	}
	for _, ref := range event.Leave {
		delete(c.lists[e.Room], ref)
	}
	for _, p := range event.Join {
		c.lists[e.Room][p.Ref] = p.Key
	}
	c.left += len(event.Leave)
	c.bytes += size
	event.Join, event.Leave = nil, nil
	c.events = append(c.events, event)
	return err
}

// seen is what a client has had of presence.
type seen struct {
	entries, left, bytes int
	events               []presenceEvent
}

func (c *client) seen() seen {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := seen{left: c.left, bytes: c.bytes, events: slices.Clone(c.events)}
	for _, list := range c.lists {
		s.entries += len(list)
	}
	return s
}

func (c *client) awaitEntries(count int) {
	c.t.Helper()
	servers.Eventually(c.t, "the watcher has its entries", func() bool {
		s := c.seen()
		return len(s.events) > 0 && s.entries == count
	})
}

func (c *client) awaitKeys(room, want string) {
	c.t.Helper()
	servers.Eventually(c.t, "the watcher sees "+want, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return strings.Join(slices.Sorted(maps.Values(c.lists[room])), " ") == want
	})
}

// ask sends a request, and returns the next frame.
func (c *client) ask(path string, data any) envelope {
	c.t.Helper()
	must(c.t, c.conn.WriteJSON(map[string]any{"id": "1", "path": path, "data": data}))
	return receive(c.t, c.frames)
}
