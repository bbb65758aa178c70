package brokers

import (
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// startScript sends first and then a script that runs until SCRIPT KILL, in one write.
func startScript(t *testing.T, s *servers.Redis, first string) {
	conn, err := net.Dial("tcp", s.Addr())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = conn.Write([]byte(first + "\r\neval \"while true do end\" 0\r\n"))
	must(t, err)
	servers.Eventually(t, "Redis is busy", func() bool { return goredis.HasErrorPrefix(s.Admin.Ping(t.Context()).Err(), "BUSY") })
}

func TestRedisIsBusy(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t, "--lua-time-limit", "10")
	a, b := startNode(t, s.Connect("")), startNode(t, s.Connect(""))
	c := b.member("", "one", "two", "left")

	startScript(t, s, "ping")
	c.Leave("left")
	expectError(t, c.Join("new"), "BUSY")
	s.Do("script", "kill")
	servers.Eventually(t, "the refused UNSUBSCRIBE is repeated", func() bool {
		return s.Admin.Ping(t.Context()).Err() == nil && s.Subscriptions() == 2
	})

	startScript(t, s, "client kill type pubsub")
	b.awaitLog("BUSY")
	b.awaitUnheard(2)
	s.Do("script", "kill")
	b.awaitUnheard(0)
	c.expectHeard(a, "one", "two")
}

func TestRedisRevokesOneRoom(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t, "--user", "node", "on", ">test", "+@all", "&*")
	a := startNode(t, s.Connect(""))
	b := startNode(t, redis.New(s.Client(goredis.Options{Username: "node", Password: "test"})))
	c := b.member("", "open1", "revoked", "open2")

	s.Do("acl", "setuser", "node", "resetchannels", "&pollmux:open*", "&pollmux:nodes-*")
	b.awaitLog(`revoked\": NOPERM`)
	b.awaitUnheard(1)
	must(t, c.Join("open3"))
	c.expectHeard(a, "open1", "open2", "open3")

	s.Do("acl", "setuser", "node", "allchannels")
	b.awaitUnheard(0)
	c.expectHeard(a, "revoked")
}

func TestRedisWithFewRights(t *testing.T) {
	t.Parallel()
	for name, args := range map[string]string{
		"only pubsub":    "+@pubsub",
		"no UNSUBSCRIBE": "+subscribe +publish",
		"no PING at all": "+@all --rename-command ping gone",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := servers.StartRedis(t, strings.Fields("--user node on >test resetchannels &pollmux:* "+args)...)
			client := s.Client(goredis.Options{Username: "node", Password: "test"})
			const interval = 500 * time.Millisecond
			a, b := startNode(t, redis.New(client)), startNode(t, redis.New(client, redis.WithPingInterval(interval)))
			c := b.member("", "room")
			time.Sleep(5 * interval) // long enough to give up a connection that seems silent
			c.expectHeard(a, "room")
			if log := b.Logged(); strings.Contains(log, "connection for subscriptions") {
				t.Errorf("log = %q", log)
			}
		})
	}
}

func TestRedisDropsASlowSubscriber(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t, "--client-output-buffer-limit", "pubsub 1mb 0 0")
	p, publisher := openProbe(t, redis.New(s.Client(goredis.Options{}), redis.WithPingInterval(200*time.Millisecond))), openProbe(t, s.Connect(""))
	p.roundTrip("room")
	p.held.Lock()
	servers.Eventually(t, "Redis drops the subscriber", func() bool {
		for range 64 { // small ones, since Valkey shares a large one between its subscribers
			must(t, publisher.Publish(p.ctx, "room", make([]byte, 8<<10)))
		}
		return s.Subscriptions() == 0
	})
	p.awaitUnheard(1)
	p.held.Unlock()
	p.awaitRestored()
	p.awaitHeard(publisher, "room")
	if !strings.Contains(p.reported(), "client-output-buffer-limit") {
		t.Errorf("reported %q", p.reported())
	}
}

func TestRedisSentinelPromotesTheReplica(t *testing.T) {
	t.Parallel()
	s := servers.StartSentinel(t)
	routing := goredis.NewFailoverClusterClient(s.Options())
	t.Cleanup(func() { routing.Close() })
	nodes := []*node{startNode(t, redis.New(s.Client())), startNode(t, redis.New(routing))}
	members := []*client{nodes[0].member("", "one"), nodes[1].member("", "two")}

	s.Failover()
	for _, n := range nodes {
		// Being dropped by the old master, ten seconds later, is not enough.
		n.awaitLog("the master moved")
		n.awaitUnheard(0)
	}
	if got := s.Master.Subscriptions(); got != 2 {
		t.Errorf("the new master has %d subscriptions", got)
	}
	members[0].expectHeard(nodes[1], "one")
	members[1].expectHeard(nodes[0], "two")
}

func TestRedisSentinelLosesTheMaster(t *testing.T) {
	t.Parallel()
	s := servers.StartSentinel(t)
	a, b := openLog(t, redis.New(s.Client()), 5), startNode(t, redis.New(s.Client()))
	before := a.add("room", "one", "two")
	c := b.member("", "room")
	servers.Eventually(t, "the replica has the log", func() bool { return s.Replica.Admin.XLen(t.Context(), "pollmux-log:room").Val() == 3 })

	s.Master.Kill()
	b.awaitUnheard(1)
	s.Failover()
	b.awaitUnheard(0)
	a.add("room", "three")
	c.expect("three")
	a.expectRead("room", before[0], 5, "two", "three")
}

func TestRedisClusterLosesAMaster(t *testing.T) {
	t.Parallel()
	cluster := servers.StartRedisCluster(t, 3)
	a, b := startNode(t, redis.New(cluster.Client())), startNode(t, redis.New(cluster.Client()))
	rooms := append(numbers(0, 12), "{0}a", "") // on all three masters
	c := b.member("", rooms...)
	p := openLog(t, redis.New(cluster.Client()), 5)
	for _, room := range rooms {
		at := p.add(room, "kept")[0]
		c.expect("kept")
		p.expectRead(room, at, 5)
	}
	for _, text := range numbers(0, 300) {
		must(t, a.Publish("0", text))
	}
	c.expect(numbers(0, 300)...)

	lost := cluster[slices.IndexFunc(cluster, func(s *servers.Redis) bool { return s.Subscriptions() > 0 })]
	lost.Kill()
	b.awaitLog("connection for subscriptions")
	must(t, c.Join("new"))
	b.awaitUnheard(0)
	c.expectHeard(a, append(rooms, "new")...)

	// From here on the cluster tells its clients that the master has failed.
	cluster.AwaitFailure(lost)
	late := startNode(t, redis.New(cluster.Client()))
	c.awaitHeard(late, rooms...)
	late.member("", rooms...).awaitHeard(a, rooms...)
}

func TestRedisClusterPromotesAReplica(t *testing.T) {
	t.Parallel()
	cluster := servers.StartRedisCluster(t, 3)
	master := cluster[cluster[0].Admin.ClusterKeySlot(t.Context(), "pollmux-log:room").Val()*3/16384]
	replica := cluster.StartReplica(master)
	p := openLog(t, redis.New(cluster.Client()), 5)
	before := p.add("room", "one", "two")
	servers.Eventually(t, "the replica has the log", func() bool {
		return strings.Contains(replica.Admin.Info(t.Context(), "commandstats").Val(), "cmdstat_xadd:calls=3,")
	})

	master.Kill()
	replica.Do("cluster", "failover", "takeover")
	// A node that only appends must find the new master too.
	servers.Eventually(t, "appending works", func() bool {
		_, err := p.log.Append(p.ctx, "room", 1, packetOf("three"), p.keep)
		return err == nil
	})
	p.expectRead("room", before[0], 5, "two", "three")
}

// Redis lets a script that has written go past maxmemory, even if it only set an expiry.
func TestRedisLogsStopAtMaxmemory(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t)
	p := openLog(t, s.Connect(""), 5)
	before := p.add("room", "one", "two")

	s.Do("config", "set", "maxmemory", 1)
	for _, room := range []string{"room", "new"} {
		_, err := p.log.Append(p.ctx, room, 1, packetOf("lost"), p.keep)
		expectError(t, err, "maxmemory")
	}
	_, _, _, err := p.log.Read(p.ctx, "invented", newest, 0, p.keep)
	expectError(t, err, "maxmemory")
	if keys := s.Admin.Keys(t.Context(), "*").Val(); len(keys) != 1 {
		t.Errorf("Redis has the keys %q", keys)
	}
	p.expectRead("room", before[0], 5, "two")

	s.Do("config", "set", "maxmemory", 0)
	p.add("room", "three")
	p.expectRead("room", before[0], 5, "two", "three")
}

// By this code go-redis knows to drop its connection to a master that was demoted.
func TestRedisReplicaRefusesAnAppendWithItsCode(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t)
	p := openLog(t, s.Connect(""), 5)
	p.add("room", "one")
	master := servers.StartRedis(t)
	host, port, _ := net.SplitHostPort(master.Addr())
	s.Do("replicaof", host, port)
	if _, err := p.log.Append(p.ctx, "room", 1, packetOf("two"), p.keep); !goredis.IsReadOnlyError(err) {
		t.Errorf("Append = %v", err)
	}
}

// A Cluster's bus reaches its nodes at different times: Nagle's algorithm alone holds
// the end of a burst for 40 ms. The next node must not deliver that again.
func TestRedisClusterRepeatsNothingOnAnotherNode(t *testing.T) {
	t.Parallel()
	cluster := servers.StartRedisCluster(t, 3)
	a, b := startNode(t, redis.New(cluster.Client())), startNode(t, redis.New(cluster.Client()))
	c := b.member("", "room")
	for round := range 8 { // the log takes ten lines of a kind
		for _, text := range numbers(0, 20) {
			must(t, a.Publish("room", text))
		}
		c.expect(numbers(0, 20)...)
		for _, s := range cluster {
			s.Do("client", "kill", "type", "pubsub")
		}
		servers.Eventually(t, "the router has noticed", func() bool {
			return strings.Count(b.Logged(), "connection for subscriptions") > round
		})
		b.awaitUnheard(0)
	}
	c.expectHeard(a, "room")
}
