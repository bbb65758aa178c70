// Command centrifuge is the benchmark's server on centrifugal/centrifuge: one
// channel in memory. Its argument is a servers.App, follow or crowd. It speaks the
// protocol of internal/tools/load/child.
package main

import (
	"context"
	"log"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/centrifugal/centrifuge"

	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// The channel and its history are those of pollmux's server.
const (
	channel     = "all"
	historySize = 1000
	historyTTL  = 5 * time.Minute
)

// writeDelay lets a burst leave in one write, and lets a timer stand in for each
// connection's writing goroutine. At 10 ms a burst to 10,000 is still written
// message by message, at several times the cost.
const writeDelay = 200 * time.Millisecond

func main() {
	node, err := newNode()
	if err != nil {
		log.Fatal(err)
	}
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	handler := centrifuge.NewWebsocketHandler(node, centrifuge.WebsocketConfig{
		WriteTimeout:               time.Minute, // a goroutine can wait for the one core for over the default second
		ReadBufferSize:             256,
		UseWriteBufferPool:         true,
		ProcessCommandsOffReadLoop: true,
	})
	go func() { log.Fatal(http.Serve(ln, handler)) }()

	err = child.Serve(ln.Addr().String(), func(question string) (any, error) {
		if question == "settle" {
			child.Settle()
		}
		return child.ReadUsage(), nil
	})
	if err != nil {
		log.Fatal(err)
	}
}

func newNode() (*centrifuge.Node, error) {
	node, err := centrifuge.New(centrifuge.Config{
		UseSingleFlight: true,
		GetChannelMediumOptions: func(string) centrifuge.ChannelMediumOptions {
			return centrifuge.ChannelMediumOptions{SharedPositionSync: true}
		},
	})
	if err != nil {
		return nil, err
	}
	if len(os.Args) > 1 && os.Args[1] == "crowd" {
		serveCrowd(node)
	} else {
		serveFollowers(node)
	}
	return node, node.Run()
}

// serveCrowd has no write delay, because its row measures waits.
func serveCrowd(node *centrifuge.Node) {
	const member = "member"
	node.OnConnecting(func(_ context.Context, e centrifuge.ConnectEvent) (centrifuge.ConnectReply, error) {
		reply := centrifuge.ConnectReply{Credentials: &centrifuge.Credentials{UserID: e.Name}}
		reply.PingPongConfig = &centrifuge.PingPongConfig{PingInterval: time.Hour, PongTimeout: time.Minute} // these clients would not answer
		if e.Name == member {
			reply.Subscriptions = map[string]centrifuge.SubscribeOptions{channel: {}}
		}
		return reply, nil
	})
	node.OnConnect(func(client *centrifuge.Client) {
		client.OnRPC(func(_ centrifuge.RPCEvent, reply centrifuge.RPCCallback) { reply(centrifuge.RPCReply{}, nil) })
		client.OnMessage(func(e centrifuge.MessageEvent) { // the clients notice a failure
			if string(e.Data) == `"disconnect"` {
				_ = node.Disconnect(member)
			} else {
				_, _ = node.Publish(channel, e.Data)
			}
		})
	})
}

func serveFollowers(node *centrifuge.Node) {
	// With the subscription made here, one command both connects and recovers.
	node.OnConnecting(func(context.Context, centrifuge.ConnectEvent) (centrifuge.ConnectReply, error) {
		return centrifuge.ConnectReply{
			Credentials:        &centrifuge.Credentials{},
			Subscriptions:      map[string]centrifuge.SubscribeOptions{channel: {EnableRecovery: true}},
			WriteDelay:         writeDelay,
			WriteWithTimer:     true,
			MaxMessagesInFrame: -1,
		}, nil
	})
	node.OnConnect(func(client *centrifuge.Client) {
		client.OnPublish(func(_ centrifuge.PublishEvent, reply centrifuge.PublishCallback) {
			reply(centrifuge.PublishReply{Options: centrifuge.PublishOptions{HistorySize: historySize, HistoryTTL: historyTTL}}, nil)
		})
	})
}
