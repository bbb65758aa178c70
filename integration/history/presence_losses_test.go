package history

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

// expectWholeList waits for a list without an error, and checks its length.
func (n *node) expectWholeList(room string, count int) {
	n.t.Helper()
	servers.Eventually(n.t, "Presence has no error", func() bool {
		list, err := n.Presence(room)
		if err == nil && len(list) != count {
			n.t.Errorf("the list has %d of %d entries, and no error", len(list), count)
		}
		return err == nil
	})
}

// One outage takes the end of a snapshot, and the beginning of the next.
func TestPartsOfTwoSnapshotsOverRedisMakeAWholeList(t *testing.T) {
	t.Parallel()
	const count = 120 // three parts
	c := newCluster(t, servers.StartRedis(t))
	a, b := c.node(), c.node()
	for range count {
		a.tracked("plain", "ann", strings.Repeat("x", 1000))
	}
	c.node().expectWholeList("plain", count)

	parts := 0
	b.tap.loses.Store(new(func(packet []byte) bool {
		if !bytes.Contains(packet, []byte(`"parts":3`)) {
			return false
		}
		parts++
		return 2 <= parts && parts <= 4
	}))
	b.expectWholeList("plain", count)
	if lost := b.tap.lost.Load(); lost != 3 {
		t.Errorf("%d parts were lost", lost)
	}
}

// unwelcoming is a broker that loses its node's welcomes.
type unwelcoming struct{ tap }

func (u *unwelcoming) Open(deliver func(string, []byte)) broker.Link {
	u.tap.Open(deliver)
	return u
}

func (u *unwelcoming) Publish(ctx context.Context, room string, packet []byte) error {
	if bytes.Contains(packet, []byte(`"kind":"welcome"`)) {
		return nil
	}
	return u.tap.Publish(ctx, room, packet)
}

func TestNodeCutOffFromNATSListsThoseThatCameMeanwhile(t *testing.T) {
	c, s := onNATS(t)
	c.options = []router.Option{router.WithPresenceTimeout(10 * servers.Patience)} // no heartbeat helps
	a := c.node()
	a.tracked("plain", "ann", 1)
	b, proxy := c.distantNode()
	b.watcher(asJSON, "plain").awaitPresent("ann=1")

	b.tap.deaf.Store(true)
	c.nodeOn(&unwelcoming{tap{broker: s.Connect("")}}).tracked("plain", "cy", 3)
	a.awaitPresence("plain", "ann=1 cy=3")
	proxy.Cut()
	b.awaitLog("the link to the broker failed")
	b.tap.deaf.Store(false)
	b.expectWholeList("plain", 2)
}

func TestWatcherIsToldThatAnOutageOfNATSHasCutItsList(t *testing.T) {
	c, s := onNATS(t)
	b := c.node()
	c.options = []router.Option{router.WithPresenceTimeout(2 * time.Second)}
	c.node().tracked("plain", "ann", 1)
	w := b.watcher(asJSON, "plain")
	w.awaitPresent("ann=1")

	type list struct {
		Full, Partial bool
		Count         int
	}
	next := func() (got list) {
		must(t, json.Unmarshal(w.next().Data, &got))
		return got
	}
	s.Kill()
	if got := next(); got != (list{Full: true, Partial: true}) {
		t.Fatalf("in the outage the watcher got %+v", got)
	}
	s.Start()
	for got := next(); !got.Full || got.Partial; {
		got = next()
	}
}
