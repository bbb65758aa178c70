package history

import (
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func (c *cluster) distantNode() (*node, *servers.Proxy) {
	b, proxy := servers.ConnectByProxy(c.t, c.server)
	return c.nodeOn(b), proxy
}

// fill publishes count strings of a size, some at a time.
func (n *node) fill(room string, count, size int) {
	const publishers = 8
	text := strings.Repeat("x", size)
	var publishing sync.WaitGroup
	for p := range publishers {
		publishing.Go(func() {
			for i := p; i < count; i += publishers {
				if err := n.Publish(room, text); err != nil {
					n.t.Error(err)
				}
			}
		})
	}
	publishing.Wait()
}

// skip reads count messages.
func (c *client) skip(count int) {
	c.t.Helper()
	for range count {
		if f := c.next(); f.Event != "" {
			c.t.Fatalf("received %+v", f)
		}
	}
}

func TestGapOfLargeMessagesCrossesANarrowLink(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		const count, size = 80, 200_000
		a := c.node()
		b, proxy := c.distantNode()
		f := b.follower("room", "", "start")
		b.losing(count, func() { a.fill("room", count, size) })
		proxy.SetRate(2 << 20)
		before := proxy.Received()
		a.count("room", 1, 1)
		f.skip(count)
		f.expect("1")
		if read := proxy.Received() - before; read > c.allowance(2*count*size) {
			t.Errorf("the node read %d MB", read>>20)
		}
	})
}

func TestLongGapIsReadFromAfar(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		const count = 10_000
		c.size = count + 1
		a := c.node()
		b, proxy := c.distantNode()
		f := b.follower("room", "", "start")
		b.losing(count, func() { a.fill("room", count, 100) })
		proxy.SetRoundTrip(25 * time.Millisecond)
		began := time.Now()
		a.count("room", 1, 1)
		f.skip(count)
		f.expect("1")
		t.Logf("%d entries in %v, with %d reads", count, time.Since(began), b.tap.reads.Load())
	})
}

func TestFollowerTooFarBackCostsNoMoreThanAReplay(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		const replay = 2 << 20
		c.size, c.options = 1000, []router.Option{router.WithMaxWriteQueue(2 * replay)}
		a := c.node()
		var positions []string
		for range 5 {
			positions = append(positions, a.position("room"))
			a.fill("room", 50, 200<<10)
		}
		b, proxy := c.distantNode()
		b.member(asJSON, "room")
		follow := func(request followRequest, event string, most int) {
			t.Helper()
			before, f := proxy.Received(), b.connect(asJSON)
			f.follow(request, event)
			if read := proxy.Received() - before; read > c.allowance(most) {
				t.Errorf("%+v: the node read %d KiB", request, read>>10)
			}
		}
		follow(followRequest{Room: "room", Since: positions[1]}, "missed", 2*replay)
		follow(followRequest{Room: "room", Since: positions[0]}, "missed", replay/10)
		follow(followRequest{Room: "room", Since: "1-1"}, "missed", replay/10)
		follow(followRequest{Room: "room", Backlog: 1000}, "start", 6*replay) // of a log of 25 times that
		if s, ok := c.server.(*servers.Redis); ok {
			// Nor does the script copy more: no range that it asks for is long.
			s.Do("config", "set", "slowlog-log-slower-than", 0, "slowlog-max-len", 1000)
			c.node().connect(asJSON).follow(followRequest{Room: "room", Since: positions[0]}, "missed")
			copied := 0
			for _, call := range s.Admin.SlowLogGet(t.Context(), 1000).Val() {
				if strings.HasSuffix(call.Args[0], "RANGE") && len(call.Args) == 6 {
					count, _ := strconv.Atoi(call.Args[5])
					copied += count
				}
			}
			if copied < 10 || copied > 30 {
				t.Errorf("the script copied %d entries", copied)
			}
		}
	})
}

// A replay is measured in the follower's frames, not in the log's packets.
func TestCompressedReplayMayComeFromALongerLog(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		c.options = []router.Option{router.WithMaxWriteQueue(256 << 10), router.WithCompression()}
		a := c.node()
		since := a.position("room")
		a.fill("room", 50, 20_000)
		f := c.node().connect(asJSON)
		f.followUntilStarted(followRequest{Room: "room", Since: since}) // compressing it is slow under the race detector
		f.skip(50)
	})
}

// What docs/rooms.md says: only a message whose Publish failed may come out of order.
func TestOnlyAFailedPublishMayComeLate(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a, proxy := c.distantNode()
		f := c.node().follower("room", "", "start")
		a.count("room", 1, 1)
		release := proxy.HoldRequests()
		if a.Publish("room", 2) == nil {
			t.Error("the publish was confirmed")
		}
		release()
		a.retry("room", 3)
		a.count("room", 4, 4)
		for _, want := range []string{"1", "3", "4"} {
			m := f.next()
			if string(m.Data) == "2" {
				m = f.next()
			}
			if string(m.Data) != want {
				t.Fatalf("received %+v (%s), want %s", m, m.Data, want)
			}
		}
	})
}
