package redis

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// detourTime is how long a master of a Cluster is avoided after it failed.
const detourTime = 10 * time.Second

// detour is the way around a master that is out of reach.
type detour struct {
	via   *goredis.Client
	until time.Time
}

// publishOnCluster sends a room's packets through the master of its log, which keeps
// them in order with its entries, or through one other while that is out of reach.
func (l *link) publishOnCluster(ctx context.Context, room string, packet []byte) error {
	l.startWatchingCluster()
	channel := l.channel(room)
	master, err := masterFor(ctx, l.cluster, l.logKey(room))
	if err != nil {
		return err
	}
	if value, ok := l.detours.Load(master); ok {
		if detour := value.(detour); time.Now().Before(detour.until) {
			if err = l.sendOnce(ctx, detour.via, "publish", channel, packet).Err(); err != nil {
				l.detours.Delete(master)
			}
			return err
		}
		l.detours.Delete(master)
	}

	err = l.sendOnce(ctx, master, "publish", channel, packet).Err()
	failure, unreachable := errors.AsType[*net.OpError](err)
	if !unreachable {
		return err
	}
	via := anotherMaster(context.WithoutCancel(ctx), l.cluster, master)
	if via == nil {
		return err
	}
	l.detours.Store(master, detour{via, time.Now().Add(detourTime)})
	if failure.Op != "dial" {
		return err // it may have been published
	}
	return l.sendOnce(ctx, via, "publish", channel, packet).Err()
}

// masterFor returns the master of a key's slot or, once the cluster has declared
// that one failed, always the same other one.
func masterFor(ctx context.Context, cluster *goredis.ClusterClient, key string) (*goredis.Client, error) {
	const otherKeys = 64 // their slots lie all over the range
	master, err := cluster.MasterForKey(ctx, key)
	for other := 0; other < otherKeys && errors.Is(err, goredis.ErrClusterTopologyUnhealthy); other++ {
		master, err = cluster.MasterForKey(ctx, strconv.Itoa(other))
	}
	return master, err
}

// anotherMaster returns the first that answers, even with a refusal, or nil.
func anotherMaster(ctx context.Context, cluster *goredis.ClusterClient, failed *goredis.Client) (found *goredis.Client) {
	ctx, cancel := context.WithTimeout(ctx, detourTime)
	defer cancel()
	var first sync.Once
	_ = cluster.ForEachMaster(ctx, func(ctx context.Context, master *goredis.Client) error { // an error leaves found nil
		if master == failed {
			return nil
		}
		if err := master.Ping(ctx).Err(); err == nil || isRefusal(err) {
			first.Do(func() { found = master })
			cancel()
		}
		return nil
	})
	return found
}

func (l *link) startWatchingCluster() {
	if l.cluster != nil && !l.usesSentinel() {
		l.watch.Do(func() { go l.watchCluster() })
	}
}

// watchCluster keeps the client's list of nodes fresh, and leaves those that the
// cluster has lost. They refuse nothing, so go-redis would not notice for a minute.
func (l *link) watchCluster() {
	var known map[string]bool
	for checks := time.Tick(l.checkInterval()); ; {
		if nodes := l.clusterNodes(); len(nodes) > 0 {
			for addr := range known {
				if !nodes[addr] {
					l.leaveNode(addr)
				}
			}
			known = nodes
		}
		select {
		case <-checks:
		case <-l.open.Done():
			return
		}
	}
}

// clusterNodes has the client load its list again, and returns the addresses in it.
func (l *link) clusterNodes() map[string]bool {
	const tries = 8 // the client may ask a node that was removed, and knows of none
	var mu sync.Mutex
	nodes := map[string]bool{}
	for try := 0; try < tries && len(nodes) == 0; try++ {
		err := l.cluster.ForEachShard(l.open, func(_ context.Context, node *goredis.Client) error {
			mu.Lock()
			defer mu.Unlock()
			nodes[node.Options().Addr] = true
			return nil
		})
		if err != nil {
			break // the calls that need the list say why
		}
	}
	return nodes
}

func (l *link) leaveNode(addr string) {
	err := fmt.Errorf("the node %s has failed or left the cluster, and what last went through it may be lost", addr)
	l.report(err)
	l.mu.Lock()
	defer l.mu.Unlock()
	if c := l.current; c != nil && (c.node == addr || l.cluster.Options().ReadOnly) { // such a client may have chosen any replica
		c.fail(err)
	}
}
