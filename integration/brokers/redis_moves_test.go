package brokers

import (
	"errors"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func startKeepingNode(t *testing.T, b broker.Broker) *node {
	return startNodeWith(t, []router.Option{router.WithBroker(b), router.WithHistory(func(string) bool { return true }, 5, time.Minute)})
}

func TestRedisFailoverBehindOneAddress(t *testing.T) {
	t.Parallel()
	for _, protocol := range []int{2, 3} {
		t.Run("RESP"+strconv.Itoa(protocol), func(t *testing.T) {
			t.Parallel()
			pair := servers.StartPair(t)
			address := servers.StartProxy(t, pair.Master.Addr())
			connect := func() *node {
				return startNode(t, redis.New(pair.Master.Client(goredis.Options{Addr: address.Addr(), Protocol: protocol})))
			}
			publisher, listener := connect(), connect()
			stayed := listener.member("", "quiet")
			var filling sync.WaitGroup
			for range 16 { // the pool gets several connections
				filling.Go(func() { _ = publisher.Publish("nobody", "x") })
			}
			filling.Wait()
			stayed.expectHeard(publisher, "quiet")

			pair.Failover(address)
			fresh := connect().member("", "room")
			for i := range 50 {
				if err := publisher.Publish("room", strconv.Itoa(i)); err == nil {
					fresh.expect(strconv.Itoa(i))
				} else if i > 0 || !strings.Contains(err.Error(), "replica") {
					t.Fatalf("Publish %d: %v", i, err)
				}
			}
			// A node that only listens moves too.
			listener.awaitLog("replica")
			servers.Eventually(t, "the old master has no rooms", func() bool { return pair.Replica.Subscriptions() == 0 })
			listener.awaitUnheard(0)
			stayed.expectHeard(publisher, "quiet")
		})
	}
}

// FAILOVER holds writes, and runs them once the master is a replica.
func TestRedisPublishThatWaitsThroughAFailoverFails(t *testing.T) {
	t.Parallel()
	pair := servers.StartPair(t)
	p := openProbe(t, redis.New(pair.Master.Client(goredis.Options{ReadTimeout: servers.Patience})))
	must(t, p.Publish(p.ctx, "room", nil))
	pair.Master.Do("client", "pause", servers.Patience.Milliseconds(), "write")
	published := make(chan error)
	go func() { published <- p.Publish(p.ctx, "room", nil) }()
	servers.Eventually(t, "the publish waits", func() bool {
		return strings.Contains(pair.Master.Admin.Info(t.Context(), "clients").Val(), "blocked_clients:1")
	})
	pair.Failover()
	pair.Replica.Do("client", "unpause")
	if err := <-published; err == nil {
		t.Error("a replica took the publish, and nothing says so")
	}
}

func TestRedisReplicaOnlyClientHearsButMayNotPublish(t *testing.T) {
	t.Parallel()
	s := servers.StartSentinel(t)
	options := s.Options()
	options.ReplicaOnly = true
	client := goredis.NewFailoverClient(options)
	t.Cleanup(func() { client.Close() })
	servers.Eventually(t, "the sentinel offers the replica", func() bool {
		fresh := goredis.NewFailoverClient(options)
		defer fresh.Close()
		return strings.Contains(fresh.Info(t.Context(), "replication").Val(), "role:slave")
	})
	n := startNode(t, redis.New(client))
	expectError(t, n.Publish("other", "x"), "ReplicaOnly")
	expectError(t, startKeepingNode(t, redis.New(client)).Publish("kept", "x"), "ReplicaOnly")
	n.member("", "room").awaitHeard(startNode(t, redis.New(s.Client())), "room")
}

func TestRedisClusterRemovesAMaster(t *testing.T) {
	t.Parallel()
	cluster := servers.StartRedisCluster(t, 3)
	a, b := startNode(t, redis.New(cluster.Client())), startNode(t, redis.New(cluster.Client()))
	rooms := numbers(0, 12) // on all three masters
	c := b.member("", rooms...)
	c.expectHeard(a, rooms...)

	leaving := slices.IndexFunc(cluster, func(s *servers.Redis) bool { return s.Subscriptions() > 0 })
	cluster.Remove(cluster[leaving], cluster[(leaving+1)%3])
	removed := time.Now()
	a.awaitLog("left the cluster")
	b.awaitLog("left the cluster")
	c.awaitHeard(a, rooms...) // go-redis alone takes twice as long as this waits
	t.Logf("all rooms were heard after %v", time.Since(removed))
}

func TestRedisClusterKeepsADisconnectBehindAnEntry(t *testing.T) {
	t.Parallel()
	cluster := servers.StartRedisCluster(t, 3)
	cluster.NarrowBus(4 << 20)
	a, b := startKeepingNode(t, redis.New(cluster.Client())), startKeepingNode(t, redis.New(cluster.Client()))
	large := strings.Repeat("x", 200_000)
	for _, room := range numbers(0, 12) {
		c := b.member("", room)
		must(t, a.Publish(room, large))
		must(t, a.Disconnect(room, 4000, ""))
		c.expect(large)
		if _, _, err := c.conn.ReadMessage(); !websocket.IsCloseError(err, 4000) {
			t.Fatal(err)
		}
	}
}

func TestRedisClusterClientInAnotherType(t *testing.T) {
	t.Parallel()
	type traced struct{ goredis.UniversalClient }
	type hiding interface{ goredis.UniversalClient }
	cluster := servers.StartRedisCluster(t, 3)
	a, b := startNode(t, redis.New(&traced{cluster.Client()})), startNode(t, redis.New(struct{ *goredis.ClusterClient }{cluster.Client()}))
	c := b.member("", "room")
	for _, text := range numbers(0, 100) {
		must(t, a.Publish("room", text))
	}
	c.expect(numbers(0, 100)...)
	published := func(s *servers.Redis) bool {
		return regexp.MustCompile(`cmdstat_publish:calls=\d{3}`).MatchString(s.Admin.Info(t.Context(), "commandstats").Val())
	}
	if !slices.ContainsFunc(cluster, published) {
		t.Error("the room was spread over several masters")
	}
	expectError(t, startNode(t, redis.New(struct{ hiding }{cluster.Client()})).Publish("room", "x"), "the ClusterClient itself")
}

// documentedRights returns the rights for rooms, and what history, keys and a Cluster add.
func documentedRights(t *testing.T) (rooms, history, keys, cluster string) {
	manual, err := os.ReadFile("../../docs/brokers.md")
	must(t, err)
	found := regexp.MustCompile("`(\\+[a-z][^`]+)`").FindAllStringSubmatch(string(manual), -1)
	if len(found) != 4 {
		t.Fatalf("the manual has the rights %q", found)
	}
	return found[0][1], found[1][1], found[2][1], found[3][1]
}

func TestRedisWithTheDocumentedRights(t *testing.T) {
	t.Parallel()
	rooms, history, keys, onCluster := documentedRights(t)
	test := func(t *testing.T, group []*servers.Redis, first string, connect func() goredis.UniversalClient) {
		allow := func(rights string) {
			for _, s := range group {
				args := []any{"acl", "setuser", "node"}
				for right := range strings.FieldsSeq(rights) {
					args = append(args, right)
				}
				s.Do(args...)
			}
		}
		allow("on >test resetchannels " + first)
		startNode(t, redis.New(connect())).member("", "room").expectHeard(startNode(t, redis.New(connect())), "room")

		allow(history)
		a := startKeepingNode(t, redis.New(connect()))
		c := startKeepingNode(t, redis.New(connect())).member("", "kept")
		c.expectHeard(a, "kept")
		expectError(t, a.Publish("kept", router.Keyed("k", "once")), keys)

		allow(keys)
		must(t, errors.Join(a.Publish("kept", router.Keyed("k", "once")), a.Publish("kept", router.Keyed("k", "twice"))))
		c.expect("once")
		c.expectHeard(a, "kept")
	}
	t.Run("single", func(t *testing.T) {
		s := servers.StartRedis(t)
		test(t, []*servers.Redis{s}, rooms, func() goredis.UniversalClient {
			return s.Client(goredis.Options{Username: "node", Password: "test"})
		})
	})
	t.Run("cluster", func(t *testing.T) {
		cluster := servers.StartRedisCluster(t, 3)
		test(t, cluster, rooms+" "+onCluster, func() goredis.UniversalClient {
			return cluster.Client(func(o *goredis.ClusterOptions) { o.Username, o.Password = "node", "test" })
		})
	})
}

func TestRedisClusterKeepsKeysBesideTheirLog(t *testing.T) {
	t.Parallel()
	p := openLog(t, redis.New(servers.StartRedisCluster(t, 3).Client()), 5)
	for _, room := range append(numbers(0, 20), "", "{a}", "a}b", "{}x}", "a{b", "{a}{b}", "\xff") {
		for _, repeat := range []bool{false, true} {
			at, err := p.Link.(broker.KeyedLink).AppendOnce(p.ctx, room, "{key}", time.Minute, 7, packetOf("x"), p.keep)
			if err != nil || (at.Seq == 0) != repeat {
				t.Fatalf("room %q, repeat %v: %v, %v", room, repeat, at, err)
			}
		}
	}
}

func TestRedisRefusalDoesNotUseUpAKey(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t)
	a := startKeepingNode(t, s.Connect(""))
	c := a.member("", "room")
	for i, fault := range [][2][]any{
		{{"acl", "setuser", "default", "-xadd"}, {"acl", "setuser", "default", "+xadd"}},
		{{"config", "set", "maxmemory", 1}, {"config", "set", "maxmemory", 0}},
	} {
		text := strconv.Itoa(i)
		s.Do(fault[0]...)
		if a.Publish("room", router.Keyed(text, text)) == nil {
			t.Fatalf("Publish worked after %v", fault[0])
		}
		s.Do(fault[1]...)
		must(t, a.Publish("room", router.Keyed(text, text)))
		c.expect(text)
	}
}

// It is for the race detector: a client's first connections change its options.
func TestRedisClientIsNewToManyPublishersAtOnce(t *testing.T) {
	t.Parallel()
	server := servers.StartRedis(t)
	for range 20 {
		link := redis.New(server.Client(goredis.Options{})).Open(func(string, []byte) {})
		var publishing sync.WaitGroup
		for range 16 {
			publishing.Go(func() {
				if err := link.Publish(t.Context(), "room", packetOf("x")); err != nil {
					t.Error(err)
				}
			})
		}
		publishing.Wait()
		link.Close()
	}
}
