package rooms

import (
	"cmp"
	"context"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

const defaultNodeTimeout = 15 * time.Second

// Node returns the hub's part in the cluster. Without a broker it is alone there.
func (h *Hub) Node() *cluster.Node { return h.node }

func (h *Hub) nodeTimeout() time.Duration {
	return cmp.Or(h.config.PresenceTimeout, defaultNodeTimeout)
}

func (h *Hub) newNode() *cluster.Node {
	config := cluster.Config{Timeout: h.nodeTimeout(), Log: h.config.Log}
	if h.relay != nil {
		config.Link = nodeLink{h.relay}
	}
	return cluster.New(config)
}

// fromBroker takes every packet that the link delivers.
func (h *Hub) fromBroker(name string, packet []byte) {
	if cluster.IsChannel(name) {
		h.node.Receive(packet)
	} else {
		h.receive(name, packet)
	}
}

// nodeLink is the relay as the link of a node.
type nodeLink struct{ *relay }

func (r nodeLink) Listen(channel string) error {
	s, _ := r.claim(channel)
	return r.activate(s, brokerDeadline())
}

func (r nodeLink) Publish(channel string, packet []byte) error {
	return r.call(brokerDeadline(), "publish to", channel, func(ctx context.Context) error {
		return r.link.Publish(ctx, channel, packet)
	})
}
