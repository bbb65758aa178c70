package history

import (
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// followUntilStarted asks again after "busy", as the clients do.
func (c *client) followUntilStarted(request followRequest) {
	c.t.Helper()
	servers.Eventually(c.t, "the follow starts", func() bool {
		c.send("/follow", request)
		reply := c.next()
		if reply.Code != "busy" && reply.Event != "start" {
			c.t.Fatalf("the reply to %+v is %+v (%s)", request, reply, reply.Data)
		}
		return reply.Event == "start"
	})
}

// Failed reads make a node's pages small.
func TestBacklogIsWholeAfterAnOutage(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		const count = 100
		a := c.node()
		a.fill("room", count, 5000)
		a.member(asJSON, "room")
		f, request := a.connect(asJSON), followRequest{Room: "room", Backlog: count}
		c.server.Kill()
		if f.send("/follow", request); f.next().Code != "busy" {
			t.Fatal("the follow did not fail")
		}
		c.server.Start()
		f.followUntilStarted(request)
		f.skip(count)
	})
}

func TestPagesShrinkToTheReadTimeoutOfARedisClient(t *testing.T) {
	t.Parallel()
	const count = 20
	s := servers.StartRedis(t)
	c, proxy := newCluster(t, s), servers.StartProxy(t, s.Addr())
	hasty := goredis.Options{Addr: proxy.Addr(), ReadTimeout: 300 * time.Millisecond, WriteTimeout: servers.Patience, MaxRetries: -1}
	a, b := c.node(), c.nodeOn(redis.New(s.Client(hasty)))
	f := b.connect(asJSON)
	f.followUntilStarted(followRequest{Room: "room"})
	b.tap.loses.Store(new(func(packet []byte) bool { return len(packet) > 50_000 }))
	a.fill("room", count, 50_000)
	servers.Eventually(t, "the packets are lost", func() bool { return b.tap.lost.Load() == count })
	proxy.SetRate(2 << 20)
	a.count("room", 1, 1)
	f.skip(count)
	f.expect("1")
}

// The follower is the room's only use on its node, and its replay takes over 5 s to read.
func TestSlowReplayFromRedisIsThereForTheNextTry(t *testing.T) {
	t.Parallel()
	const count = 38
	c := newCluster(t, servers.StartRedis(t))
	a := c.node()
	since := a.position("room")
	a.fill("room", count, 50_000)
	b, proxy := c.distantNode()
	proxy.SetRate(360_000)
	f := b.connect(asJSON)
	f.followUntilStarted(followRequest{Room: "room", Since: since})
	f.skip(count)
}

// No later message shows that this room lacks one, so only its reads could tell.
func TestQuietRoomThatRedisWillNotReadIsUnheard(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t)
	c := newCluster(t, s)
	c.ttl = 300 * time.Millisecond // a quiet room is read three times in that
	a := c.node()
	a.member(asJSON, "room")
	s.Do("acl", "setuser", "default", "-xrevrange")
	servers.Eventually(t, "the room is unheard", func() bool { return a.Stats().UnheardRooms == 1 })
	s.Do("acl", "setuser", "default", "+xrevrange")
	servers.Eventually(t, "the room is heard", func() bool { return a.Stats().UnheardRooms == 0 })
}
