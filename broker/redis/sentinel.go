package redis

import (
	"context"
	"fmt"
	"time"
)

func (s service) usesSentinel() bool {
	return s.single != nil && s.single.Options().Addr == "FailoverClient" ||
		s.cluster != nil && s.cluster.Options().ClusterSlots != nil // NewFailoverClusterClient sets it
}

// sentinelMaster returns the address that the sentinels now give to the client.
func (s service) sentinelMaster(ctx context.Context) (string, error) {
	if s.cluster != nil {
		master, err := s.cluster.MasterForKey(ctx, s.prefix)
		if err != nil {
			return "", err
		}
		return master.Options().Addr, nil
	}
	// Dialling is the one way to ask that needs no right in the ACL.
	options := s.single.Options()
	conn, err := options.Dialer(ctx, "tcp", options.Addr)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	return conn.RemoteAddr().String(), nil
}

// watchSentinels fails the connection when the sentinels name another master.
func (c *connection) watchSentinels(master string) {
	l := c.link
	for checks := time.Tick(l.checkInterval()); ; {
		select {
		case <-checks:
		case <-c.alive.Done():
			return
		}
		// While no sentinel answers, the connection is the best there is.
		if now, err := l.sentinelMaster(c.alive); err == nil && now != master {
			if l.single != nil && l.greetAfter(c.alive).role == replica {
				return // a ReplicaOnly client, which dials replicas at random
			}
			c.fail(fmt.Errorf("the master moved from %s to %s", master, now))
		}
	}
}
