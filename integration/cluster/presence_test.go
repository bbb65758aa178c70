package cluster

import (
	"context"
	"encoding/json"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/rooms/cluster"
	"github.com/pollmux/pollmux/router"
)

func roomNames(prefix string, count int) (names []string) {
	for i := range count {
		names = append(names, prefix+strconv.Itoa(i))
	}
	return names
}

func (n *node) expectPresent(room string, count int) {
	n.t.Helper()
	if list, err := n.Presence(room); err != nil || len(list) != count {
		n.t.Errorf("Presence(%q) has %d entries, want %d: %v", room, len(list), count, err)
	}
}

// expectFirstList fails unless the first thing that a watcher hears is a whole list.
func (c *client) expectFirstList(count int) {
	c.t.Helper()
	c.awaitEntries(count)
	if first := c.seen().events[0]; !first.Full || first.Partial || first.Count != count {
		c.t.Errorf("the first event is %+v, want all %d", first, count)
	}
}

// released is a client of a node of the commit ad9adb6, whose routes answer true.
type released struct{ *client }

func (c released) do(room, key string, paths ...string) released {
	c.t.Helper()
	for _, path := range paths {
		if answer := c.ask(path, map[string]string{"room": room, "key": key}); string(answer.Data) != "true" {
			c.t.Fatalf("%s answered %+v", path, answer)
		}
	}
	return c
}

func TestNodesThatTakeARoomUpTogetherGetAllOfIt(t *testing.T) {
	const room, crowd = "plain", 900
	takeUp := func(t *testing.T, s servers.Server) {
		b, c, d := startNode(t, s.Connect("")), startNode(t, s.Connect("")), startNode(t, s.Connect(""))
		b.watcher(room).expectFirstList(crowd)
		w := c.watcher(room) // the crowd's node has just answered, and takes its time
		d.expectPresent(room, crowd)
		w.expectFirstList(crowd)
	}
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a := startNode(t, s.Connect(""))
		for range crowd {
			a.tracked("user", room)
		}
		takeUp(t, s)
	})
	t.Run("from ad9adb6", func(t *testing.T) {
		servers.Each(t, func(t *testing.T, s servers.Server) {
			old := servers.StartReleased(t, servers.Address(s))
			for range crowd {
				released{dial(t, old.URL)}.do(room, "user", "/join", "/track")
			}
			takeUp(t, s)
		})
	})
}

func TestVisitorToAFullRoomCostsNoNewList(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a, b := startNode(t, s.Connect("")), startNode(t, s.Connect(""))
		var members []*client
		for range 1000 {
			members = append(members, a.tracked("user", "room"))
		}
		watchers := append(members[:20:20], b.client("room"))
		for _, w := range watchers {
			must(t, w.WatchPresence("room"))
		}
		awaitAll := func(count int) (bytes int) {
			for _, w := range watchers {
				w.awaitEntries(count)
				bytes += w.seen().bytes
			}
			return bytes
		}
		before := awaitAll(1000)
		visitor := b.tracked("visitor", "room")
		awaitAll(1001)
		visitor.Leave("room")
		if each := (awaitAll(1000) - before) / len(watchers); each > 300 {
			t.Errorf("the visit cost each watcher %d bytes", each)
		} else {
			t.Logf("the visit cost each watcher %d bytes", each)
		}
	})
}

// counting is a broker that counts what its link publishes.
type counting struct {
	broker.Link
	broker           broker.Broker
	toRooms, toNodes atomic.Int64
}

func (b *counting) Open(deliver func(string, []byte)) broker.Link {
	b.Link = b.broker.Open(deliver)
	return b
}

func (b *counting) Publish(ctx context.Context, name string, packet []byte) error {
	if cluster.IsChannel(name) {
		b.toNodes.Add(1)
	} else {
		b.toRooms.Add(1)
	}
	return b.Link.Publish(ctx, name, packet)
}

func TestManyRoomsStaySteadyAtADistantBroker(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		const timeout = 3 * time.Second
		far, proxy := servers.ConnectByProxy(t, s)
		link, rooms := &counting{broker: far}, roomNames("room", 1000)
		a, b := startNode(t, link, router.WithPresenceTimeout(timeout)), startNode(t, s.Connect(""), router.WithPresenceTimeout(timeout))
		a.tracked("ann", rooms...)
		w := b.watcher(rooms...)
		w.awaitEntries(len(rooms))

		proxy.SetRoundTrip(150 * time.Millisecond)
		awaitBeats := func(count int64) {
			count += link.toNodes.Load()
			servers.Eventually(t, "the node has sent its heartbeats", func() bool { return link.toNodes.Load() >= count })
		}
		awaitBeats(2)
		before := link.toRooms.Load()
		awaitBeats(5)
		if got, sent := w.seen(), link.toRooms.Load()-before; got.left > 0 || got.entries != len(rooms) || sent >= int64(len(rooms)) {
			t.Errorf("%d entries left and %d remain, after %d packets to rooms", got.left, got.entries, sent)
		}
	})
}

func TestShutdownLeavesNoGhosts(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		noExpiry := router.WithPresenceTimeout(10 * servers.Patience)
		far, proxy := servers.ConnectByProxy(t, s)
		a, b := startNode(t, far, noExpiry), startNode(t, s.Connect(""), noExpiry)
		var watchers []*client
		for rooms := range slices.Chunk(roomNames("room", 3000), 1000) {
			a.tracked("ann", rooms...)
			watchers = append(watchers, b.watcher(rooms...))
		}
		for _, w := range watchers {
			w.awaitEntries(1000)
		}
		proxy.SetRoundTrip(50 * time.Millisecond)
		a.Stop()
		for _, w := range watchers {
			w.awaitEntries(0)
		}
	})
}

func TestPresenceWaitsForTheLiveNodesAndNoLonger(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a, b, rooms := startNode(t, s.Connect("")), startNode(t, s.Connect("")), roomNames("room", 20)
		a.tracked("ann", rooms...)
		var waits []time.Duration
		for _, room := range rooms {
			began := time.Now()
			b.expectPresent(room, 1)
			waits = append(waits, time.Since(began))
		}
		// A fixed wait would be in every call, however busy the machine is.
		if t.Log(waits); slices.Min(waits) >= 400*time.Millisecond {
			t.Errorf("the calls took %v", waits)
		}

		far, proxy := servers.ConnectByProxy(t, s)
		c := startNode(t, far)
		c.tracked("bob", "far")
		c.expectPresent("far", 1)
		proxy.SetRoundTrip(time.Second)
		b.expectPresent("far", 1)
	})
}

func TestPresenceSaysWhenItIsNotWhole(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		far, proxy := servers.ConnectByProxy(t, s)
		patient := router.WithPresenceTimeout(10 * servers.Patience)
		a, b := startNode(t, far, patient), startNode(t, s.Connect(""), patient)
		a.tracked("ann", "room", "other")
		b.expectPresent("other", 1)

		release := proxy.HoldRequests()
		defer release()
		b.tracked("bob", "room")
		w := b.watcher("room")
		if list, err := b.Presence("room"); err == nil || !strings.Contains(err.Error(), "no answer") || len(list) != 1 {
			t.Errorf("Presence = %v, %v", list, err)
		}
		if w.awaitKeys("room", "bob"); !w.seen().events[0].Partial {
			t.Errorf("the watcher got %+v", w.seen().events)
		}
		release()
		w.awaitKeys("room", "ann bob")
		servers.Eventually(t, "the watcher is told that its list is whole", func() bool {
			return slices.ContainsFunc(w.seen().events, func(e presenceEvent) bool { return e.Full && !e.Partial && e.Count == 2 })
		})
		b.expectPresent("room", 2)
	})
}

func TestPresenceFitsASmallMaxPayload(t *testing.T) {
	withSmallPayloads(t, func(t *testing.T, s servers.Server) {
		a, b := startNode(t, s.Connect("")), startNode(t, s.Connect(""))
		early := b.watcher("room")
		for range 81 {
			must(t, a.client("room").Track("room", strings.Repeat("<", 256), strings.Repeat("x", 1022)))
		}
		early.awaitEntries(81)
		startNode(t, s.Connect("")).expectPresent("room", 81)
		if log := a.Logged() + b.Logged(); log != "" {
			t.Errorf("logged %s", log)
		}
	})
}

func TestReleasedNodeSharesPresence(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		const timeout = 3 * time.Second // that of the released node
		old, link := servers.StartReleased(t, servers.Address(s)), &counting{broker: s.Connect("")}
		a, b := startNode(t, link, router.WithPresenceTimeout(timeout)), startNode(t, s.Connect(""), router.WithPresenceTimeout(timeout))

		// In one room the released node only watches, and has long been silent.
		silent := released{dial(t, old.URL)}.do("plain-quiet", "", "/join", "/watch")
		silent.awaitEntries(0)
		olga := released{dial(t, old.URL)}.do("plain", "olga", "/join", "/track", "/watch")
		a.tracked("ann", "plain", "plain-quiet")
		w := b.watcher("plain")
		w.awaitKeys("plain", "ann olga")
		olga.awaitKeys("plain", "ann olga")
		silent.awaitKeys("plain-quiet", "ann")
		var list []router.Present
		if must(t, json.Unmarshal(olga.ask("/presence", map[string]string{"room": "plain"}).Data, &list)); len(list) != 2 {
			t.Errorf("the released node lists %v", list)
		}

		beats := link.toRooms.Load() + 10
		servers.Eventually(t, "more than a timeout has passed", func() bool { return link.toRooms.Load() >= beats })
		if left := w.seen().left + olga.seen().left + silent.seen().left; left > 0 {
			t.Errorf("%d live entries left", left)
		}
		a.Stop()
		silent.awaitKeys("plain-quiet", "")
		olga.awaitKeys("plain", "olga")
		must(t, old.Process.Signal(os.Interrupt))
		w.awaitKeys("plain", "")
	})
}
