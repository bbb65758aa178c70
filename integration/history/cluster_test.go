package history

import (
	"context"
	"flag"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/codecs/protobuf"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func TestMain(m *testing.M) {
	logging.Disable()
	if address := os.Getenv(childBroker); address != "" {
		serveAsChild(address)
	}
	_ = flag.Set("test.parallel", "6") // these tests mostly wait; the command line still wins
	goleak.VerifyTestMain(m)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// cluster starts nodes that share rooms. Without a server they are all the same node.
type cluster struct {
	t      *testing.T
	server servers.Server
	only   *node

	// What nodes are started with. A room is kept unless its name begins with "plain".
	size    int
	ttl     time.Duration
	options []router.Option
}

func newCluster(t *testing.T, server servers.Server) *cluster {
	return &cluster{t: t, server: server, size: 100, ttl: time.Minute}
}

// everywhere runs a test in the process, on NATS and on Redis.
func everywhere(t *testing.T, test func(*testing.T, *cluster)) {
	onBrokers(t, test)
	t.Run("process", func(t *testing.T) { t.Parallel(); test(t, newCluster(t, nil)) })
}

// onBrokers runs a test on servers whose logs outlive a Kill.
func onBrokers(t *testing.T, test func(*testing.T, *cluster)) {
	t.Parallel()
	t.Run("nats", func(t *testing.T) {
		t.Parallel()
		test(t, newCluster(t, servers.StartNATS(t, natsserver.Options{JetStream: true})))
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		test(t, newCluster(t, servers.StartRedis(t, "--appendonly", "yes")))
	})
}

// node is a router behind a server.
type node struct {
	*servers.Node
	t      *testing.T
	tap    *tap // nil without a broker
	opened chan *router.Socket
}

type followRequest struct {
	Room      string `json:"room" msgpack:"room"`
	Since     string `json:"since" msgpack:"since"`
	Backlog   int    `json:"backlog" msgpack:"backlog"`
	FromStart bool   `json:"fromStart" msgpack:"fromStart"`
}

func (c *cluster) node() *node {
	if c.server != nil {
		return c.nodeOn(c.server.Connect(""))
	}
	if c.only == nil {
		c.only = c.nodeOn(nil)
	}
	return c.only
}

// nodeOn starts a node on any broker, or on none.
func (c *cluster) nodeOn(b broker.Broker) *node {
	n := &node{t: c.t, opened: make(chan *router.Socket, 1)}
	options := append([]router.Option{
		router.WithHistory(func(room string) bool { return !strings.HasPrefix(room, "plain") }, c.size, c.ttl),
	}, c.options...)
	if b != nil {
		n.tap = &tap{broker: b}
		options = append(options, router.WithBroker(n.tap))
	}
	n.Node = servers.StartNode(c.t, options...)
	n.Use(json.Middleware())
	n.Use(msgpack.Middleware())
	n.Use(protobuf.Middleware())
	n.UseOpen(func(c *router.Context) { n.opened <- c.Socket() })
	n.Bind("/follow", func(c *router.Context) {
		var in followRequest
		if c.Error = c.Unmarshal(&in); in.FromStart {
			c.Error = c.Follow(in.Room, in.Since, router.FromStart(), router.Backlog(in.Backlog))
		} else if c.Error == nil {
			c.Error = c.Follow(in.Room, in.Since, router.Backlog(in.Backlog))
		}
	})
	n.Bind("/follow/:room", func(c *router.Context) { c.Error = c.Follow(c.Params().Get("room"), "", router.Backlog(10)) })
	return n
}

// count publishes the numbers from first to last.
func (n *node) count(room string, first, last int) {
	n.t.Helper()
	for i := first; i <= last; i++ {
		must(n.t, n.Publish(room, i))
	}
}

func (n *node) position(room string) string {
	n.t.Helper()
	position, err := n.Position(room)
	must(n.t, err)
	return position
}

// fullLink is what the links of both brokers are.
type fullLink interface {
	broker.KeyedLink
	broker.PagedLink
	broker.MonitoredLink
}

// tap lies between a node and its real link. It can lose live packets, and counts reads.
type tap struct {
	fullLink
	broker broker.Broker
	deaf   atomic.Bool
	lost   atomic.Int32
	reads  atomic.Int32
	// loses, if it is set, picks packets to lose while the tap is not deaf.
	loses atomic.Pointer[func(packet []byte) bool]
}

func (p *tap) Open(deliver func(string, []byte)) broker.Link {
	p.fullLink = p.broker.Open(func(room string, packet []byte) {
		if loses := p.loses.Load(); p.deaf.Load() || loses != nil && (*loses)(packet) {
			p.lost.Add(1)
		} else {
			deliver(room, packet)
		}
	}).(fullLink)
	return p
}

func (p *tap) ReadPage(ctx context.Context, room string, from broker.Position, limit, maxBytes int, keep broker.Retention) (broker.Page, error) {
	p.reads.Add(1)
	return p.fullLink.ReadPage(ctx, room, from, limit, maxBytes, keep)
}

// losing runs publish, and loses the count live packets that it causes for this node.
func (n *node) losing(count int32, publish func()) {
	n.tap.lost.Store(0)
	n.tap.deaf.Store(true)
	publish()
	servers.Eventually(n.t, "the packets are lost", func() bool { return n.tap.lost.Load() >= count })
	n.tap.deaf.Store(false)
}
