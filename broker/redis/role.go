package redis

import (
	"context"
	"errors"
	"fmt"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// After a failover behind one address, open connections still lead to the old master.
// It is a replica now, and what is published there reaches no other server.

type role int

const (
	unknownRole role = iota // the server did not answer, or has no HELLO
	master
	replica
)

// greeting is what a server says of itself.
type greeting struct {
	role      role
	clustered bool
}

// greetAfter sends commands and then HELLO, in one round trip on one connection.
func (s service) greetAfter(ctx context.Context, commands ...goredis.Cmder) greeting {
	if s.single == nil {
		return greet(ctx, s.client.Pipeline(), commands)
	}
	conn := s.takeConn()
	defer conn.Close()
	return greetOrHangUp(ctx, conn, commands)
}

// takeConn returns a connection of the single client's pool. A Conn changes its client's
// options without that client's lock, so it gets a copy of them, which WithTimeout makes.
func (s service) takeConn() *goredis.Conn {
	options := s.single.Options()
	own := s.single.WithTimeout(options.ReadTimeout)
	own.Options().WriteTimeout = options.WriteTimeout
	return own.Conn()
}

// greetOrHangUp ends a connection to a replica, so that the pool dials the address again.
func greetOrHangUp(ctx context.Context, conn *goredis.Conn, commands []goredis.Cmder) greeting {
	server := greet(ctx, conn.Pipeline(), commands)
	if server.role == replica && !server.clustered {
		greet(ctx, conn.Pipeline(), []goredis.Cmder{sentOnce{goredis.NewCmd(ctx, "quit")}})
	}
	return server
}

func greet(ctx context.Context, pipe goredis.Pipeliner, commands []goredis.Cmder) (server greeting) {
	hello := goredis.NewCmd(ctx, "hello")
	_ = pipe.BatchProcess(ctx, append(commands, hello)...) // it only queues
	if _, err := pipe.Exec(ctx); err != nil && hello.Val() == nil && !isRefusal(hello.Err()) {
		for _, cmd := range commands {
			cmd.SetErr(err) // even one that was answered: nobody knows by whom
		}
	}
	switch field(hello.Val(), "role") {
	case "master":
		server.role = master
	case "replica":
		server.role = replica
	}
	server.clustered = field(hello.Val(), "mode") == "cluster"
	return server
}

// field looks a name up in a map of RESP3, or in the list that RESP2 has for that.
func field(reply any, name string) any {
	if fields, ok := reply.(map[any]any); ok {
		return fields[name]
	}
	list, _ := reply.([]any)
	for i := 0; i+1 < len(list); i += 2 {
		if list[i] == name {
			return list[i+1]
		}
	}
	return nil
}

var errDemoted = errors.New("the server is a replica, as after a failover")

// leaveReplica closes the link's connection and the pool's idle ones, if they may lead to
// a master that was demoted. It returns the error of the call that found that out.
func (l *link) leaveReplica(ctx context.Context, cause error) error {
	if l.single != nil && l.dropping.TryLock() {
		defer l.dropping.Unlock()
		for range l.single.PoolStats().IdleConns {
			conn := l.takeConn()
			defer conn.Close() // not before the last, or the pool would give this one again
			greetOrHangUp(ctx, conn, nil)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if c := l.current; c != nil && c.role == master {
		c.fail(errDemoted)
	}
	return fmt.Errorf("%w: %w; if this lasts, give the client the master's address, and no ReplicaOnly", cause, errDemoted)
}

// watchRole fails the connection when its address has a new master. One that began on
// a replica stays until then, since a replica hears all that its master does.
func (c *connection) watchRole() {
	l := c.link
	for checks := time.Tick(l.checkInterval()); ; {
		server := l.greetAfter(c.alive)
		l.mu.Lock()
		was := c.role
		if was == unknownRole {
			c.role = server.role
		}
		l.mu.Unlock()
		switch {
		case server.clustered && l.single == nil:
			l.report(errHiddenCluster)
			return
		case server.clustered:
			return
		case was == master && server.role == replica:
			_ = l.leaveReplica(c.alive, errDemoted) // the connection's end is reported
		case was == replica && server.role == master:
			c.fail(errors.New("the address has moved from a replica to a master"))
		}
		select {
		case <-checks:
		case <-c.alive.Done():
			return
		}
	}
}
