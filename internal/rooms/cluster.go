package rooms

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
	"github.com/pollmux/pollmux/internal/runner"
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
	node := cluster.New(config)
	if h.relay != nil {
		h.relay.watch(node.LinkFailed)
	}
	node.Handle(roomsMethod, h.answerRooms)
	node.Handle(removeMethod, h.answerRemove)
	return node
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

// CallAll runs a method on all nodes that some hubs reach, and returns each answer
// that came, once: hubs may share a broker. It waits no longer than for a broker.
func CallAll(ctx context.Context, hubs []*Hub, method string, request []byte) (answers []cluster.Answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, brokerTimeout-2*explainTime)
	defer cancel()
	for _, h := range hubs {
		some, failure := h.node.CallAll(ctx, method, request)
		answers, err = append(answers, some...), errors.Join(err, failure)
	}
	answers = slices.DeleteFunc(answers, func(a cluster.Answer) bool { return a.Err != nil })
	slices.SortFunc(answers, func(a, b cluster.Answer) int { return cmp.Compare(a.Node, b.Node) })
	return slices.CompactFunc(answers, func(a, b cluster.Answer) bool { return a.Node == b.Node }), err
}

// awaitArrival keeps the first members of a node from being in rooms before the other
// nodes know of it, when a Remove would pass them by.
func (h *Hub) awaitArrival(deadline time.Time) {
	if arrived := h.node.Arriving(); arrived != nil {
		runner.Await(func() {
			select {
			case <-arrived:
			case <-time.After(time.Until(deadline) / 2):
			}
		})
	}
}
