package history

import (
	"strings"
	"testing"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func (n *node) awaitLog(text string) {
	n.t.Helper()
	servers.Eventually(n.t, "the log has "+text, func() bool { return strings.Contains(n.Logged(), text) })
}

// retry publishes until the broker is back.
func (n *node) retry(room string, value int) {
	n.t.Helper()
	servers.Eventually(n.t, "publishing works", func() bool { return n.Publish(room, value) == nil })
}

// expectAfterMissed skips the events before a message, of which one must be "missed".
func (c *client) expectAfterMissed(data string) {
	c.t.Helper()
	c.expectEvent("missed")
	f := c.next()
	for f.Event != "" {
		f = c.next()
	}
	if string(f.Data) != data {
		c.t.Fatalf("received %+v (%s), want %s", f, f.Data, data)
	}
}

func TestRestartFromASnapshotIsMissedByAFollowerThatWasAway(t *testing.T) {
	t.Parallel()
	for _, knower := range []string{"publisher", "listener"} {
		t.Run(knower, func(t *testing.T) {
			t.Parallel()
			s := servers.StartRedis(t)
			c := newCluster(t, s)
			a := c.node()
			a.count("room", 1, 1)
			away := a.position("room")
			s.Do("save")
			var staying *client
			if knower == "listener" {
				staying = c.node().follower("room", "", "start")
			}
			a.count("room", 2, 3)
			if staying != nil {
				staying.expectCount(2, 3)
			}
			s.Kill()
			s.Start()
			if staying != nil {
				a = c.node() // it knows nothing
				staying.expectEvent("missed")
			}
			a.retry("room", 4)
			f := c.node().follower("room", away, "missed")
			a.count("room", 5, 5)
			f.expect("5")
		})
	}
}

func TestLaggingReplicaIsMissedByANodeThatMovedFirst(t *testing.T) {
	t.Parallel()
	pair, c := servers.StartPair(t), newCluster(t, nil)
	address := servers.StartProxy(t, pair.Master.Addr())
	a := c.nodeOn(redis.New(pair.Master.Client(goredis.Options{Addr: address.Addr()})))
	a.count("room", 1, 1)
	pair.AwaitCopy()
	pair.StopCopying()
	f := c.nodeOn(pair.Replica.Connect("")).follower("room", a.position("room"), "start")
	a.count("room", 2, 3)

	pair.Failover(address)
	a.retry("room", 4)
	f.expectEvent("missed")
	f.expect("4")
}

func TestFailoverThatLosesNothingIsNotMissed(t *testing.T) {
	t.Parallel()
	pair, c := servers.StartPair(t), newCluster(t, nil)
	address := servers.StartProxy(t, pair.Master.Addr())
	connect := func() *node { return c.nodeOn(redis.New(pair.Master.Client(goredis.Options{Addr: address.Addr()}))) }
	a, f := connect(), connect().follower("room", "", "start")
	a.count("room", 1, 3)
	pair.AwaitCopy()
	pair.Failover(address)
	a.retry("room", 4)
	f.expectCount(1, 4)
}

func TestFirstMessageOfANewLogArrives(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a := c.node()
		plain, f := a.member(asJSON, "room"), a.follower("room", "", "start")
		for i, publisher := range []*node{a, c.node(), a} {
			c.server.DeleteLog("room")
			publisher.count("room", i, i)
			plain.expectCount(i, i)
			f.expectAfterMissed(string(rune('0' + i)))
		}
	})
}

func TestMessagePastTheLogIsMissed(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		worker := router.New(router.WithBroker(c.server.Connect("")))
		defer func() { must(t, worker.Shutdown(t.Context())) }()
		a := c.node()
		for room, bypass := range map[string]func(){
			"worker": func() { must(t, worker.Publish("worker", 2)) },
			"script": func() { c.server.PublishRaw("script", "PMX\x01somebody\x01\x0a"+`{"data":2}`) },
		} {
			f, plain := a.follower(room, "", "start"), a.member(asJSON, room)
			a.count(room, 1, 1)
			away := a.position(room)
			bypass()
			f.expectCount(1, 2)
			servers.Eventually(t, "the log has a gap", func() bool { return a.position(room) != away })
			a.count(room, 3, 3)
			f.expectAfterMissed("3")
			plain.expectCount(1, 3)
			c.node().follower(room, away, "missed")

			newcomer := a.connect(asJSON)
			newcomer.follow(followRequest{Room: room, Backlog: 10}, "start")
			newcomer.expect("3")
		}
		a.awaitLog("past a room's history")
	})
}
