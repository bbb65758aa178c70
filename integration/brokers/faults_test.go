package brokers

import (
	"strconv"
	"strings"
	"sync"
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

func (n *node) awaitUnheard(count int) {
	n.t.Helper()
	servers.Eventually(n.t, strconv.Itoa(count)+" rooms are unheard", func() bool { return n.Stats().UnheardRooms == count })
}

func (n *node) awaitLog(text string) {
	n.t.Helper()
	servers.Eventually(n.t, "the log has "+text, func() bool { return strings.Contains(n.Logged(), text) })
}

// expectHeard publishes once to each room, and expects that at c.
func (c *client) expectHeard(from *node, rooms ...string) {
	c.t.Helper()
	for _, room := range rooms {
		must(c.t, from.Publish(room, "to "+room))
		c.expect("to " + room)
	}
}

// awaitHeard publishes to each room until c gets that. A connection that was
// silent may be replaced once more, so a single message could be lost.
func (c *client) awaitHeard(from *node, rooms ...string) {
	c.t.Helper()
	var heard sync.Map
	go func() {
		for {
			_, data, err := c.conn.ReadMessage()
			if err != nil {
				return
			}
			heard.Store(string(data), true)
		}
	}()
	for _, room := range rooms {
		servers.Eventually(c.t, "room "+room+" is heard", func() bool {
			_ = from.Publish(room, "again to "+room) // it fails until the publisher has recovered too
			_, ok := heard.Load("again to " + room)
			return ok
		})
	}
}

func (p *probe) awaitUnheard(count int) {
	p.t.Helper()
	servers.Eventually(p.t, strconv.Itoa(count)+" rooms are unheard", func() bool { return p.UnheardRooms() == count })
}

func (p *probe) awaitRestored() {
	p.t.Helper()
	select {
	case <-p.Link.(broker.LogLink).Restored():
	case <-p.ctx.Done():
		p.t.Fatal("Restored did not signal")
	}
}

// awaitHeard publishes to room until p receives one of those packets, and skips all others.
func (p *probe) awaitHeard(from *probe, room string) {
	p.t.Helper()
	servers.Eventually(p.t, "room "+room+" is heard", func() bool {
		_ = from.Publish(p.ctx, room, []byte("anyone?")) // it fails until the publisher has recovered too
		for len(p.received) > 0 {
			if <-p.received == room+"=anyone?" {
				return true
			}
		}
		return false
	})
}

func TestRestoredFollowsAnOutageAndTheLogCoversIt(t *testing.T) {
	t.Parallel()
	test := func(t *testing.T, s servers.Server) {
		p := openLog(t, s.Connect(""), 5)
		before := p.add("room", "one", "two")
		must(t, p.Subscribe(p.ctx, "room"))
		if len(p.log.Restored()) > 0 {
			t.Error("Restored signalled without an outage")
		}
		s.Kill()
		p.awaitUnheard(1)
		if _, err := p.log.Append(p.ctx, "room", 1, packetOf("during"), p.keep); err == nil {
			t.Error("Append succeeded without a server")
		}
		s.Start()
		p.awaitRestored()
		if p.UnheardRooms() != 0 || s.Subscriptions() != 1 || p.reported() == "" {
			t.Errorf("%d unheard, %d subscriptions, reported %q", p.UnheardRooms(), s.Subscriptions(), p.reported())
		}
		p.expectRead("room", before[0], 5, "two")
	}
	t.Run("nats", func(t *testing.T) { test(t, servers.StartNATS(t, natsserver.Options{JetStream: true})) })
	t.Run("redis", func(t *testing.T) { test(t, servers.StartRedis(t, "--appendonly", "yes", "--appendfsync", "always")) })
}
