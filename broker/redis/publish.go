package redis

import (
	"context"
	"errors"
	"net"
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

// within returns the result of run, or leaves it behind when ctx ends.
func within(ctx context.Context, run func() *goredis.Cmd) *goredis.Cmd {
	done := make(chan *goredis.Cmd, 1)
	go func() { done <- run() }()
	select {
	case cmd := <-done:
		return cmd
	case <-ctx.Done():
		return goredis.NewCmdResult(nil, ctx.Err())
	}
}

func (l *link) Publish(ctx context.Context, room string, packet []byte) error {
	channel, payload := l.channel(room), string(packet) // a copy, since the command may outlive the call
	return within(ctx, func() *goredis.Cmd {
		if cluster, ok := l.client.(*goredis.ClusterClient); ok {
			return goredis.NewCmdResult(nil, l.detours.publish(ctx, cluster, channel, payload))
		}
		return sendOnce(ctx, l.client, "publish", channel, payload)
	}).Err()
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

func (d *detours) publish(ctx context.Context, cluster *goredis.ClusterClient, channel, payload string) error {
	master, err := cluster.MasterForKey(ctx, channel)
	if err != nil {
		return err
	}
	if value, ok := d.around.Load(master); ok {
		if detour := value.(detour); time.Now().Before(detour.until) {
			if err = sendOnce(ctx, detour.via, "publish", channel, payload).Err(); err != nil {
				d.around.Delete(master)
			}
			return err
		}
		d.around.Delete(master)
	}

	err = sendOnce(ctx, master, "publish", channel, payload).Err()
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
	return sendOnce(ctx, via, "publish", channel, payload).Err()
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
