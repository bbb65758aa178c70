package redis

import (
	"context"
	"errors"
	"net"
	"strconv"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// sentOnce is a command that go-redis does not repeat when its answer is lost.
type sentOnce struct{ *goredis.Cmd }

func (sentOnce) NoRetry() bool { return true }

func sendOnce(ctx context.Context, client goredis.UniversalClient, args ...any) *goredis.Cmd {
	cmd := goredis.NewCmd(ctx, args...)
	cmd.SetErr(client.Process(ctx, sentOnce{cmd}))
	if cluster, ok := client.(*goredis.ClusterClient); ok && cmd.Err() != nil && !isRefusal(cmd.Err()) {
		cluster.ReloadState(ctx) // in the background: a replica may have taken over
	}
	return cmd
}

// isRefusal tells an error that Redis sent from a failure to reach it.
func isRefusal(err error) bool {
	_, ok := errors.AsType[goredis.Error](err)
	return ok
}

func (l *link) Publish(ctx context.Context, room string, packet []byte) error {
	if cluster, ok := l.client.(*goredis.ClusterClient); ok {
		return l.detours.publish(ctx, cluster, l.channel(room), packet)
	}
	return sendOnce(ctx, l.client, "publish", l.channel(room), packet).Err()
}

// detourTime is how long a master of a Cluster is avoided after it failed.
const detourTime = 10 * time.Second

// detours publishes on a Cluster. A room goes through the master of its slot,
// which keeps its order, or through one other while that master is out of reach.
type detours struct {
	around sync.Map // from the failed master's *goredis.Client to a detour
}

type detour struct {
	via   *goredis.Client
	until time.Time
}

func (d *detours) publish(ctx context.Context, cluster *goredis.ClusterClient, channel string, packet []byte) error {
	master, err := masterFor(ctx, cluster, channel)
	if err != nil {
		return err
	}
	if value, ok := d.around.Load(master); ok {
		if detour := value.(detour); time.Now().Before(detour.until) {
			if err = sendOnce(ctx, detour.via, "publish", channel, packet).Err(); err != nil {
				d.around.Delete(master)
			}
			return err
		}
		d.around.Delete(master)
	}

	err = sendOnce(ctx, master, "publish", channel, packet).Err()
	failure, unreachable := errors.AsType[*net.OpError](err)
	if !unreachable {
		return err
	}
	via := anotherMaster(context.WithoutCancel(ctx), cluster, master)
	if via == nil {
		return err
	}
	d.around.Store(master, detour{via, time.Now().Add(detourTime)})
	if failure.Op != "dial" {
		return err // it may have been published
	}
	return sendOnce(ctx, via, "publish", channel, packet).Err()
}

// masterFor returns the master of a channel's slot or, once the cluster has declared
// that one failed, always the same other one.
func masterFor(ctx context.Context, cluster *goredis.ClusterClient, channel string) (*goredis.Client, error) {
	const otherKeys = 64 // their slots lie all over the range
	master, err := cluster.MasterForKey(ctx, channel)
	for key := 0; key < otherKeys && errors.Is(err, goredis.ErrClusterTopologyUnhealthy); key++ {
		master, err = cluster.MasterForKey(ctx, strconv.Itoa(key))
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
