//go:build linux

package main

import (
	"context"
	"errors"
	"net/http"
	"time"

	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/internal/tools/load/app"
	"github.com/pollmux/pollmux/internal/tools/load/child"
	"github.com/pollmux/pollmux/router"
)

// The questions that a node answers with its status.
const (
	askStatus   = "status"
	askShutdown = "shutdown"
)

// drain is the time over which a node that is restarted closes its connections.
const drain = 2 * time.Second

type nodeStatus struct {
	Conns      int
	MessagesIn uint64
}

func connect(name, addr string) (broker.Broker, error) {
	if name == "redis" {
		return redis.New(goredis.NewClient(&goredis.Options{Addr: addr})), nil
	}
	conn, err := natsgo.Connect("nats://"+addr, natsgo.MaxReconnects(-1))
	if err != nil {
		return nil, err
	}
	return nats.New(conn), nil
}

func runNode(addr, brokerName, brokerAddr string) error {
	b, err := connect(brokerName, brokerAddr)
	if err != nil {
		return err
	}
	ws := router.New(app.History(), router.WithBroker(b), router.WithDrain(drain))
	app.Follow(ws)
	server := &http.Server{Addr: addr, Handler: ws}
	ln, err := router.Listen(server)
	if err != nil {
		return err
	}
	go func() { _ = server.Serve(ln) }() // the clients notice if it ends

	return child.Serve(addr, func(question string) (_ any, err error) {
		if question == askShutdown {
			ctx, cancel := context.WithTimeout(context.Background(), 90*time.Second) // the reconnects take most of the machine
			defer cancel()
			err = errors.Join(server.Close(), ws.Shutdown(ctx))
		}
		stats := ws.Stats()
		return nodeStatus{Conns: stats.Connections, MessagesIn: stats.MessagesIn}, err
	})
}
