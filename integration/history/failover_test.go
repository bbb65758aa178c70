package history

import (
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// publishThrough publishes rising numbers before, during and after a fault, and
// returns those that Publish accepted.
func publishThrough(n *node, fault func()) (accepted []int) {
	var count atomic.Int32
	var stop atomic.Bool
	done := make(chan struct{})
	go func() {
		defer close(done)
		for i := 0; !stop.Load(); i++ {
			if n.Publish("room", i) == nil {
				accepted = append(accepted, i)
				count.Add(1)
			}
			time.Sleep(2 * time.Millisecond)
		}
	}()
	defer func() {
		stop.Store(true)
		<-done
	}()
	awaitMore := func() {
		goal := count.Load() + 20
		servers.Eventually(n.t, "publishing works", func() bool { return count.Load() >= goal })
	}
	awaitMore()
	fault()
	awaitMore()
	stop.Store(true)
	<-done
	return accepted
}

// expectAll reads up to the last accepted number. One whose Publish failed may come too.
func (c *client) expectAll(accepted []int) {
	c.t.Helper()
	for last := -1; len(accepted) > 0; {
		f := c.next()
		if f.Event == "mark" {
			continue
		}
		number, err := strconv.Atoi(string(f.Data))
		if err != nil || number <= last || number > accepted[0] {
			c.t.Fatalf("received %+v (%s) after %d, want %d", f, f.Data, last, accepted[0])
		}
		if last = number; number == accepted[0] {
			accepted = accepted[1:]
		}
	}
}

func TestFollowersMissNothingWhenNATSLosesItsLeader(t *testing.T) {
	t.Parallel()
	group, c := servers.StartNATSCluster(t), newCluster(t, nil)
	c.size = 10_000
	var nodes []*node
	var followers []*client
	for _, s := range group {
		n := c.nodeOn(s.Connect(""))
		nodes, followers = append(nodes, n), append(followers, n.follower("room", "", "start"))
	}
	leader := group[0].Stream().CachedInfo().Cluster.Leader
	lost := slices.IndexFunc(group, func(s *servers.NATS) bool { return s.Options.ServerName == leader })

	accepted := publishThrough(nodes[(lost+1)%3], group[lost].Kill)
	for _, f := range followers {
		f.expectAll(accepted)
	}
}

// The new master gives the numbers of the lost entries to others.
func TestFailoverThatLosesEntriesIsMissed(t *testing.T) {
	t.Parallel()
	s, c := servers.StartSentinel(t), newCluster(t, nil)
	a, b := c.nodeOn(redis.New(s.Client())), c.nodeOn(redis.New(s.Client()))
	staying, early, late := b.follower("room", "", "start"), a.follower("room", "", "start"), a.follower("room", "", "start")
	a.count("room", 1, 2)
	early.expectCount(1, 2)
	servers.Eventually(t, "the replica has the log", func() bool { return s.Replica.Admin.XLen(t.Context(), "pollmux-log:room").Val() == 3 })

	s.Master.Do("acl", "setuser", "default", "-psync", "-sync")
	s.Master.Do("client", "kill", "type", "replica")
	a.count("room", 3, 4)
	staying.expectCount(1, 4)
	late.expectCount(1, 4)
	replicated, undone := early.drop(), late.drop()
	s.Master.Kill()
	s.Failover()

	staying.expectEvent("missed")
	servers.Eventually(t, "both nodes have the new master", func() bool {
		_, err := a.Position("room")
		return err == nil && b.Stats().UnheardRooms == 0
	})
	a.count("room", 5, 7)
	staying.expectCount(5, 7)
	b.follower("room", replicated, "missed").expectNothing()
	b.follower("room", undone, "missed").expectNothing()
}

func TestFollowersMissNothingWhenRedisDropsTheSubscriber(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t, "--client-output-buffer-limit", "pubsub 64kb 0 0")
	c := newCluster(t, s)
	c.size = 10_000
	a := c.node()
	b, proxy := c.distantNode()
	f := b.follower("room", "", "start")
	b.member(asJSON, "plain")
	f.expectAll(publishThrough(a, func() {
		proxy.SetRate(100_000)
		servers.Eventually(t, "Redis drops the subscriber", func() bool {
			a.fill("plain", 64, 8<<10)
			return s.Subscriptions() == 0
		})
		proxy.SetRate(0)
		b.awaitLog("client-output-buffer-limit")
	}))
}
