package redis

import (
	"context"
	"errors"

	goredis "github.com/redis/go-redis/v9"
)

// sentOnce is a command that go-redis does not repeat when its answer is lost.
type sentOnce struct{ *goredis.Cmd }

func (sentOnce) NoRetry() bool { return true }

func (s service) sendOnce(ctx context.Context, client goredis.UniversalClient, args ...any) *goredis.Cmd {
	cmd := goredis.NewCmd(ctx, args...)
	cmd.SetErr(client.Process(ctx, sentOnce{cmd}))
	if s.cluster != nil && cmd.Err() != nil && !isRefusal(cmd.Err()) {
		s.cluster.ReloadState(ctx) // in the background: a replica may have taken over
	}
	return cmd
}

// isRefusal tells an error that Redis sent from a failure to reach it.
func isRefusal(err error) bool {
	_, ok := errors.AsType[goredis.Error](err)
	return ok
}

func (l *link) Publish(ctx context.Context, room string, packet []byte) error {
	if l.cluster != nil {
		return l.publishOnCluster(ctx, room, packet)
	}
	// The role comes second: a master that is handing over holds a PUBLISH until it is a replica.
	publish := goredis.NewCmd(ctx, "publish", l.channel(room), packet)
	server := l.greetAfter(ctx, sentOnce{publish})
	switch {
	case publish.Err() != nil:
		return publish.Err()
	case server.clustered && l.single == nil:
		return errHiddenCluster
	case server.role == replica && !server.clustered:
		return l.leaveReplica(ctx, errors.New("only the subscribers of one server got it"))
	}
	return nil
}

var errHiddenCluster = errors.New("the client's type hides a ClusterClient, so a room's order is lost: give New the ClusterClient itself")
