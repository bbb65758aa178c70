package redis

import (
	"context"
	"fmt"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// sentinelMaster returns the address that the sentinels now give to the client,
// or "" for a client that has none.
func (s service) sentinelMaster(ctx context.Context) (string, error) {
	switch client := s.client.(type) {
	case *goredis.ClusterClient:
		if client.Options().ClusterSlots == nil { // NewFailoverClusterClient sets it
			break
		}
		master, err := client.MasterForKey(ctx, s.prefix)
		if err != nil {
			return "", err
		}
		return master.Options().Addr, nil
	case *goredis.Client:
		options := client.Options()
		if options.Addr != "FailoverClient" {
			break
		}
		// Dialling is the one way to ask that needs no right in the ACL.
		conn, err := options.Dialer(ctx, "tcp", options.Addr)
		if err != nil {
			return "", err
		}
		defer conn.Close()
		return conn.RemoteAddr().String(), nil
	}
	return "", nil
}

// watchMaster fails the connection when the sentinels name another master.
func (c *connection) watchMaster(master string) {
	for checks := time.Tick(min(time.Second, c.link.pingInterval)); ; {
		select {
		case <-checks:
		case <-c.alive.Done():
			return
		}
		// While no sentinel answers, the connection is the best there is.
		if now, err := c.link.sentinelMaster(c.alive); err == nil && now != master {
			if c.link.usesReplicas(c.alive) {
				return
			}
			c.fail(fmt.Errorf("the master moved from %s to %s", master, now))
		}
	}
}

// usesReplicas recognises a ReplicaOnly client, which dials replicas at random.
func (s service) usesReplicas(ctx context.Context) bool {
	client, ok := s.client.(*goredis.Client)
	if !ok {
		return false
	}
	hello := goredis.NewMapStringInterfaceCmd(ctx, "hello")
	return client.Process(ctx, hello) == nil && hello.Val()["role"] == "replica"
}
