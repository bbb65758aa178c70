package history

import (
	"math"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/integration/internal/servers"
)

func onNATS(t *testing.T) (*cluster, *servers.NATS) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{JetStream: true})
	return newCluster(t, s), s
}

// allowance widens a bound on the bytes that a node reads, for a server that sends base64.
func (c *cluster) allowance(bytes int) int {
	if _, ok := c.server.(*servers.NATS); ok && !servers.NATSHasBatches() {
		return bytes * 3 / 2
	}
	return bytes
}

func TestNATSBurstAfterOtherRoomsArrivesFromAfar(t *testing.T) {
	c, _ := onNATS(t)
	c.size = 1000
	a := c.node()
	b, proxy := c.distantNode()
	f := b.follower("room", "", "start")
	a.fill("other", 1000, 10)
	b.losing(300, func() { a.count("room", 1, 300) })
	proxy.SetRoundTrip(25 * time.Millisecond)
	a.count("room", 301, 301)
	f.expectCount(1, 301)
}

func TestNATSKeepsHistoryForTheLongestTTL(t *testing.T) {
	c, s := onNATS(t)
	c.ttl = math.MaxInt64
	a := c.node()
	since := a.position("room")
	a.count("room", 1, 2)
	c.node().follower("room", since, "start").expectCount(1, 2)
	if age := s.Stream().CachedInfo().Config.MaxAge; age < 99*365*24*time.Hour {
		t.Errorf("max_age is %v", age)
	}
}

func TestNATSQuietRoomHasOneBacklogOnAllNodes(t *testing.T) {
	c, s := onNATS(t)
	c.ttl = time.Second
	a := c.node()
	member := a.follower("room", "", "start")
	a.count("room", 1, 2)
	member.expectCount(1, 2)
	stream := s.Stream()
	last := stream.CachedInfo().State.LastSeq
	servers.Eventually(t, "the messages have expired", func() bool {
		info, err := stream.Info(t.Context())
		return err == nil && info.State.FirstSeq > last
	})
	a.count("room", 3, 3)
	member.expect("3")
	for _, n := range []*node{a, c.node()} {
		f := n.connect(asJSON)
		f.follow(followRequest{Room: "room", Backlog: 10}, "start")
		f.expect("3")
	}
}

func TestNATSStreamOfTheReleasedNodeIsTakenOver(t *testing.T) {
	c, s := onNATS(t)
	old := dial(t, servers.StartReleased(t, servers.Address(s)).URL, asJSON)
	publishOld := func(value int) {
		old.send("/publish", map[string]any{"room": "room", "value": value})
		old.expect("true")
	}
	publishOld(1)
	if s.Stream().CachedInfo().Config.AllowDirect {
		t.Fatal("the released node did not make the stream")
	}
	f := c.node().fromStart("room", "start")
	publishOld(2)
	f.expectCount(1, 2)
	if !s.Stream().CachedInfo().Config.AllowDirect {
		t.Error("the stream was left without direct gets")
	}
}
