package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func (n *node) follower(room string, joined ...string) *client {
	c := n.client(joined...)
	c.follow(room)
	return c
}

func (c *client) follow(room string) {
	c.t.Helper()
	if reply := c.ask("/follow/"+room, nil); reply.Event != "start" {
		c.t.Fatalf("the follow began with %+v", reply)
	}
}

// expect takes each frame as its data, or as its event and room.
func (c *client) expect(frames ...string) {
	c.t.Helper()
	for _, want := range frames {
		e := receive(c.t, c.frames)
		if got := strings.TrimSpace(e.Event + " " + e.Room); got != want && string(e.Data) != want {
			c.t.Fatalf("got %+v (%s), want %s", e, e.Data, want)
		}
	}
}

// expectNoMore fails if any frame was on its way.
func (c *client) expectNoMore() {
	c.t.Helper()
	must(c.t, c.Send(-1))
	c.expect("-1")
}

// leave sends the event of a client that stops following, and waits for its answer.
func (c *client) leave(room string) {
	c.t.Helper()
	must(c.t, c.conn.WriteJSON(map[string]string{"id": "leave", "room": room, "event": "leave"}))
	if answer := receive(c.t, c.frames); answer.ID != "leave" || answer.Data != nil {
		c.t.Fatalf("the answer is %+v", answer)
	}
}

func TestRemoveTakesAUserOutOnEveryNode(t *testing.T) {
	everywhere(t, func(t *testing.T, start func() *node) {
		a, b := start(), start()
		laptop, phone, plain := a.follower("kept", "user:7"), b.follower("kept", "user:7"), b.client("kept", "user:7")
		elsewhere, other := b.follower("kept-too", "user:7"), b.follower("kept", "user:8")
		must(t, errors.Join(phone.Track("kept", "7", nil), other.WatchPresence("kept")))
		other.awaitKeys("kept", "7")

		must(t, a.Publish("kept", 1))
		other.expect("1")
		must(t, start().Remove("user:7", "kept")) // on a node without members
		must(t, a.Publish("kept", 2))
		other.expect("2")
		laptop.expect("1", "left kept")
		phone.expect("1", "left kept")
		plain.expect("1")
		for _, c := range []*client{laptop, phone, plain, elsewhere} {
			if c.expectNoMore(); c.InRoom("kept") || !c.InRoom("user:7") {
				t.Errorf("a connection of the user is in %q", c.Rooms())
			}
		}
		other.awaitKeys("kept", "")

		must(t, a.Remove("kept-too", "kept-too"))
		elsewhere.expect("left kept-too")
		must(t, a.Remove("nobody", "kept"))
		if err := a.Remove(strings.Repeat("x", 257), "kept"); !errors.Is(err, router.ErrRoomName) || !other.InRoom("kept") {
			t.Errorf("a name that is too long: %v", err)
		}
	})
}

func TestRemoveReachesANodeThatHasJustStarted(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a := startNode(t, s.Connect(""))
		must(t, a.Remove("user", "room"))
		far, proxy := servers.ConnectByProxy(t, s)
		proxy.SetRoundTrip(100 * time.Millisecond)
		w := startNode(t, far).watcher("room", "user")
		must(t, a.Remove("user", "room"))
		w.expect("left room")
	})
}

func TestLeaveIsToldUnlessTheClientAsked(t *testing.T) {
	everywhere(t, func(t *testing.T, start func() *node) {
		a := start()
		c := a.follower("kept")
		c.Leave("kept")
		c.Leave("kept")
		c.expect("left kept")

		c.follow("kept")
		if c.leave("kept"); c.InRoom("kept") {
			t.Error("the client's leave did not undo its follow")
		}

		// A Join stays, whether it came before the Follow or after it.
		must(t, errors.Join(c.Join("plain"), c.Join("kept-before")))
		c.follow("kept-before")
		c.follow("kept-after")
		must(t, c.Join("kept-after"))
		for i, room := range []string{"plain", "kept-before", "kept-after"} {
			c.leave(room)
			must(t, a.Publish(room, i))
			c.expect(fmt.Sprint(i))
			c.Leave(room)
		}
		c.expectNoMore()
	})
}

func (n *node) expectRooms(prefix, want string) {
	n.t.Helper()
	if list, err := n.Rooms(n.t.Context(), prefix); err != nil || fmt.Sprint(list) != want {
		n.t.Errorf("Rooms(%q) = %v, %v, want %s", prefix, list, err, want)
	}
}

func TestRoomsAddsUpAllNodes(t *testing.T) {
	everywhere(t, func(t *testing.T, start func() *node) {
		a, b, c := start(), start(), start()
		c.expectRooms("", "[]")
		a.client("chat:b", "chat:a", "")
		b.client("chat:b", "chat:\xff", "user")
		b.follower("kept", "chat:b", "chat")
		c.expectRooms("", "[{ 1} {chat 1} {chat:a 1} {chat:b 3} {chat:\xff 1} {kept 1} {user 1}]")
		a.expectRooms("chat:", "[{chat:a 1} {chat:b 3} {chat:\xff 1}]")
		b.expectRooms("chat:\xff", "[{chat:\xff 1}]")
	})
}

func TestMountedRouterCountsEachNodeOnce(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		outer, inner := startNode(t, s.Connect("")), startNode(t, s.Connect(""))
		outer.Use("/inner/**", inner.Router)
		outer.client("room")
		inner.expectRooms("", "[{room 1}]")
	})
}

func TestCallsFailWhenALiveNodeDoesNotAnswer(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		far, proxy := servers.ConnectByProxy(t, s)
		a, b := startNode(t, s.Connect("")), startNode(t, far, router.WithPresenceTimeout(10*servers.Patience))
		here := a.watcher("room", "user")
		b.client("room")
		a.expectRooms("room", "[{room 2}]")

		defer proxy.HoldAnswers()()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if list, err := a.Rooms(ctx, "room"); !errors.Is(err, context.DeadlineExceeded) || fmt.Sprint(list) != "[{room 1}]" {
			t.Errorf("Rooms = %v, %v", list, err)
		}
		if err := a.Remove("user", "room"); err == nil || !strings.Contains(err.Error(), "no answer") {
			t.Errorf("Remove = %v", err)
		}
		here.expect("left room")
	})
}

// fill gives a node members in some rooms.
func (n *node) fill(rooms []string) {
	for some := range slices.Chunk(rooms, 1000) {
		n.client(some...)
	}
}

func TestRoomsSaysWhenItWasCut(t *testing.T) {
	t.Parallel()
	inner, outer, rooms := startNode(t, nil), startNode(t, nil), roomNames("", 26_000)
	outer.Use("/inner/**", inner.Router)
	for i := range rooms {
		rooms[i] += strings.Repeat("-", 250)
	}
	slices.Sort(rooms)
	outer.fill(rooms)
	inner.client(rooms[0], "the last")
	list, err := inner.Rooms(t.Context(), "")
	if !errors.Is(err, router.ErrRoomsCut) || len(list) < 20_000 || len(list) >= len(rooms) {
		t.Fatalf("%d rooms, and %v", len(list), err)
	}
	if last := len(list) - 1; list[0].Members != 2 || list[last].Name != rooms[last] {
		t.Errorf("the list goes from %v to %v", list[0], list[last])
	}
	serveAPI(t, inner).expect("/rooms?limit=1", "", 200, `"cut":true`, `"members":2`, fmt.Sprintf(`"total":%d`, len(list)))
}

// BenchmarkRooms lists 100,000 rooms that are spread over four nodes, and then on each of them.
func BenchmarkRooms(b *testing.B) {
	for name, start := range map[string]func(testing.TB) servers.Server{
		"redis": func(t testing.TB) servers.Server { return servers.StartRedis(t) },
		"nats":  func(t testing.TB) servers.Server { return servers.StartNATS(t, natsserver.Options{}) },
	} {
		b.Run(name, func(b *testing.B) {
			s, rooms := start(b), make([]string, 100_000)
			for i := range rooms {
				rooms[i] = "user:" + rand.Text()
			}
			var nodes []*node
			for quarter := range slices.Chunk(rooms, len(rooms)/4) {
				nodes = append(nodes, startNode(b, s.Connect("")))
				nodes[len(nodes)-1].fill(quarter)
			}
			list := func(b *testing.B) {
				for b.Loop() {
					if list, err := nodes[0].Rooms(b.Context(), ""); err != nil || len(list) != len(rooms) {
						b.Fatalf("%d rooms, and %v", len(list), err)
					}
				}
			}
			b.Run("spread", list)
			for _, n := range nodes {
				n.fill(rooms)
			}
			b.Run("everywhere", list)
		})
	}
}

// A node that starts while another's link is down has said hello in vain.
func TestNodeThatStartedDuringAnOutageIsNotPassedBy(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		far, proxy := servers.ConnectByProxy(t, s)
		seldomBeats := router.WithPresenceTimeout(10 * servers.Patience)
		a := startNode(t, far, seldomBeats)
		a.client("room")
		a.expectRooms("room", "[{room 1}]")

		release := proxy.HoldRequests()
		proxy.Cut()
		servers.Eventually(t, "the link is down", func() bool { return a.Stats().UnheardRooms > 0 })
		w := startNode(t, s.Connect(""), seldomBeats).watcher("room", "user")
		release()
		servers.Eventually(t, "the link is back", func() bool { return a.Stats().UnheardRooms == 0 })

		a.expectRooms("room", "[{room 2}]")
		must(t, a.Remove("user", "room"))
		w.expect("left room")
	})
}

func TestRemoveReachesANodeWhoseHelloIsOnItsWay(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		far, proxy := servers.ConnectByProxy(t, s)
		a := startNode(t, far)
		must(t, a.Remove("user", "room"))
		proxy.SetRoundTrip(500 * time.Millisecond)
		c := startNode(t, s.Connect("")).client("room", "user")
		must(t, a.Remove("user", "room"))
		servers.Eventually(t, "the user has left", func() bool { return !c.InRoom("room") })
	})
}
