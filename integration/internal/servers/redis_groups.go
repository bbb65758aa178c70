package servers

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	goredis "github.com/redis/go-redis/v9"
)

// Sentinel is a master, its replica, and one sentinel that watches them.
type Sentinel struct {
	Master, Replica *Redis
	sentinel        *Redis
}

const masterName = "test"

// StartSentinel returns once the replica has the master's data.
func StartSentinel(t testing.TB) *Sentinel {
	master := StartRedis(t, "--repl-diskless-sync-delay", "0")
	replica := StartRedis(t, "--replicaof", "127.0.0.1", strconv.Itoa(master.port))
	replica.awaitMaster()
	file := filepath.Join(t.TempDir(), "sentinel.conf")
	must(t, os.WriteFile(file, fmt.Appendf(nil, "sentinel monitor %s 127.0.0.1 %d 1\n", masterName, master.port), 0o600))
	s := &Sentinel{master, replica, startRedis(t, []string{file, "--sentinel"}, nil)}
	Eventually(t, "the sentinel knows the replica", func() bool {
		return strings.Contains(s.sentinel.Admin.Info(t.Context(), "sentinel").Val(), "slaves=1")
	})
	return s
}

// Options are those of a client that asks the sentinel for the master.
func (s *Sentinel) Options() *goredis.FailoverOptions {
	return &goredis.FailoverOptions{MasterName: masterName, SentinelAddrs: []string{s.sentinel.Addr()}}
}

// Client returns a client with Options.
func (s *Sentinel) Client() *goredis.Client {
	client := goredis.NewFailoverClient(s.Options())
	s.sentinel.t.Cleanup(func() { client.Close() })
	return client
}

// Failover promotes the replica, even if the master is running. It returns
// once the sentinel names the new master, and swaps the two fields.
func (s *Sentinel) Failover() {
	t, admin := s.sentinel.t, s.sentinel.Admin
	Eventually(t, "the sentinel starts a failover", func() bool {
		return admin.Do(t.Context(), "sentinel", "failover", masterName).Err() == nil
	})
	Eventually(t, "the sentinel names the new master", func() bool {
		addr, _ := admin.Do(t.Context(), "sentinel", "get-master-addr-by-name", masterName).StringSlice()
		return strings.Join(addr, ":") == s.Replica.Addr()
	})
	s.Master, s.Replica = s.Replica, s.Master
}

// RedisCluster is masters without replicas, which share the slots evenly and in order.
type RedisCluster []*Redis

const slots = 16384

// StartRedisCluster returns once every master serves. They go on serving when one is lost.
func StartRedisCluster(t testing.TB, masters int) (cluster RedisCluster) {
	for i := range masters {
		s := cluster.startNode(t)
		s.Do("cluster", "addslotsrange", i*slots/masters, (i+1)*slots/masters-1)
		cluster = append(cluster, s)
	}
	for _, s := range cluster {
		s.awaitSlots()
	}
	return cluster
}

// startNode starts a server that the masters know.
func (c RedisCluster) startNode(t testing.TB) *Redis {
	bus := freePort(t)
	s := StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(bus), "--repl-diskless-sync-delay", "0",
		"--cluster-announce-ip", "127.0.0.1", "--cluster-require-full-coverage", "no")
	s.Do("cluster", "set-config-epoch", len(c)+1)
	for _, master := range c {
		master.Do("cluster", "meet", "127.0.0.1", s.port, bus)
	}
	return s
}

// StartReplica returns a new replica of master, once that has its data.
func (c RedisCluster) StartReplica(master *Redis) *Redis {
	t, s := master.t, c.startNode(master.t)
	id, err := master.Admin.Do(t.Context(), "cluster", "myid").Text()
	must(t, err)
	s.awaitSlots()
	s.Do("cluster", "replicate", id)
	s.awaitMaster()
	return s
}

// AwaitFailure hurries the other masters to declare one failed, and waits until they have.
func (c RedisCluster) AwaitFailure(lost *Redis) {
	others := slices.DeleteFunc(slices.Clone(c), func(s *Redis) bool { return s == lost })
	for _, s := range others {
		s.Do("config", "set", "cluster-node-timeout", 1000)
	}
	for _, s := range others {
		Eventually(s.t, "the master counts as failed", func() bool {
			return strings.Contains(s.Admin.ClusterNodes(s.t.Context()).Val(), "master,fail ")
		})
	}
	for _, s := range others {
		s.Do("config", "set", "cluster-node-timeout", 15_000)
	}
}

func (s *Redis) awaitSlots() {
	Eventually(s.t, "the cluster is whole", func() bool {
		info := s.Admin.ClusterInfo(s.t.Context()).Val()
		return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_ok:"+strconv.Itoa(slots))
	})
}

func (s *Redis) awaitMaster() {
	Eventually(s.t, "the replica follows", func() bool {
		return strings.Contains(s.Admin.Info(s.t.Context(), "replication").Val(), "master_link_status:up")
	})
}

// Client returns a client that knows every master.
func (c RedisCluster) Client(changes ...func(*goredis.ClusterOptions)) *goredis.ClusterClient {
	options := goredis.ClusterOptions{DialerRetries: 1}
	for _, s := range c {
		options.Addrs = append(options.Addrs, s.Addr())
	}
	for _, change := range changes {
		change(&options)
	}
	client := goredis.NewClusterClient(&options)
	c[0].t.Cleanup(func() { client.Close() })
	return client
}

// Pair is a master and its replica, with nothing that watches them.
type Pair struct{ Master, Replica *Redis }

// StartPair returns once the replica has the master's data.
func StartPair(t testing.TB) *Pair {
	p := &Pair{StartRedis(t, "--repl-diskless-sync-delay", "0"), StartRedis(t, "--repl-diskless-sync-delay", "0")}
	p.Replica.Do("replicaof", "127.0.0.1", p.Master.port)
	p.AwaitCopy()
	return p
}

// AwaitCopy returns once the replica has all that the master has now.
func (p *Pair) AwaitCopy() {
	t, mark := p.Master.t, rand.Text()
	p.Master.Do("set", "copied", mark)
	Eventually(t, "the replica has caught up", func() bool { return p.Replica.Admin.Get(t.Context(), "copied").Val() == mark })
}

// StopCopying leaves the replica behind, with what it has.
func (p *Pair) StopCopying() { p.Replica.Do("replicaof", "no", "one") }

// Failover swaps the two servers' roles and fields, and moves the addresses in front of
// them. Open connections stay with the old master, as they do at a managed service.
func (p *Pair) Failover(addresses ...*Proxy) {
	p.StopCopying()
	p.Master.Do("replicaof", "127.0.0.1", p.Replica.port)
	p.Master, p.Replica = p.Replica, p.Master
	for _, address := range addresses {
		address.Redirect(p.Master.Addr())
	}
}

// MasterOf returns the master that has a key's slot at the start.
func (c RedisCluster) MasterOf(key string) *Redis {
	return c[int(c[0].Admin.ClusterKeySlot(c[0].t.Context(), key).Val())*len(c)/slots]
}

// Remove gives a master's slots to another, and takes it out as redis-cli does. It goes on running.
func (c RedisCluster) Remove(leaving, heir *Redis) {
	t, i := leaving.t, slices.Index(c, leaving)
	id, err := leaving.Admin.Do(t.Context(), "cluster", "myid").Text()
	must(t, err)
	leaving.Do("flushall")
	for _, s := range c {
		if s != leaving {
			s.Do("cluster", "forget", id)
		}
	}
	leaving.Do("cluster", "reset")
	heir.Do("cluster", "addslotsrange", i*slots/len(c), (i+1)*slots/len(c)-1)
	for _, s := range c {
		if s != leaving {
			s.awaitSlots()
		}
	}
}

// NarrowBus puts a proxy before each node's bus, and returns once the others use those.
func (c RedisCluster) NarrowBus(bytesPerSecond int) {
	t := c[0].t
	for _, s := range c {
		bus := StartProxy(t, "127.0.0.1:"+s.Admin.ConfigGet(t.Context(), "cluster-port").Val()["cluster-port"])
		bus.SetRate(bytesPerSecond)
		_, port, _ := strings.Cut(bus.Addr(), ":")
		s.Do("config", "set", "cluster-announce-bus-port", port)
		for _, other := range c {
			Eventually(t, "the bus goes through the proxy", func() bool {
				_, line, _ := strings.Cut(other.Admin.ClusterNodes(t.Context()).Val(), "@"+port)
				line, _, _ = strings.Cut(line, "\n")
				return strings.Contains(line, " connected")
			})
		}
	}
}
