package history

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func (n *node) watcher(protocol, room string) *client {
	c := n.member(protocol, room)
	must(n.t, c.WatchPresence(room))
	return c
}

func (n *node) tracked(room, key string, info any) *client {
	c := n.member(asJSON, room)
	must(n.t, c.Track(room, key, info))
	return c
}

func (n *node) awaitPresence(room, want string) {
	n.t.Helper()
	servers.Eventually(n.t, "Presence is "+want, func() bool {
		present, err := n.Presence(room)
		must(n.t, err)
		var list []string
		for _, p := range present {
			list = append(list, p.Key+"="+string(p.Info))
		}
		return strings.Join(list, " ") == want
	})
}

func TestWatchersSeeJoinsUpdatesAndLeaves(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		ann := a.tracked("plain", "ann", map[string]int{"n": 1})
		watchers := []*client{a.watcher(asJSON, "plain"), b.watcher(asMsgpack, "plain"), b.watcher(asProtobuf, "plain")}
		all := func(want string) {
			t.Helper()
			for _, w := range watchers {
				w.awaitPresent(want)
			}
		}
		all(`ann={"n":1}`)
		phone, bob := b.tracked("plain", "ann", nil), b.tracked("plain", "bob", "é")
		all(`ann=null ann={"n":1} bob="é"`)
		must(t, ann.Track("plain", "ann", 2))
		phone.drop()
		all(`ann=2 bob="é"`)
		c.node().awaitPresence("plain", `ann=2 bob="é"`) // a node without members
		ann.Leave("plain")
		all(`bob="é"`)
		bob.expectNothing() // it does not watch

		must(t, ann.Join("plain"))
		must(t, watchers[0].WatchPresence("plain"))
		watchers[0].present = nil
		watchers[0].awaitPresent(`bob="é"`)
		if ann.expectNothing(); a.Logged()+b.Logged() != "" {
			t.Errorf("logged %s%s", a.Logged(), b.Logged())
		}
	})
}

func TestFollowerIsTrackedAndWatches(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a := c.node()
		f := a.follower("room", "", "start")
		must(t, errors.Join(f.Track("room", "ann", 1), f.WatchPresence("room")))
		f.awaitPresent("ann=1")
		f.follow(followRequest{Room: "room", Since: f.position}, "start") // ends neither
		c.node().tracked("room", "bob", 2)
		f.awaitPresent("ann=1 bob=2")
	})
}

func TestShutdownTellsOfItsLeaves(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		c.options = []router.Option{router.WithPresenceTimeout(10 * servers.Patience)}
		a, b := c.node(), c.node()
		w, ann := a.watcher(asJSON, "plain"), b.tracked("plain", "ann", 1)
		w.awaitPresent("ann=1")
		go ann.read() //nolint:errcheck // it answers the close
		b.Stop()
		w.awaitPresent("")
	})
}

func TestPresenceRefusals(t *testing.T) {
	t.Parallel()
	a := newCluster(t, nil).node()
	m := a.member(asJSON, "plain")
	for want, err := range map[string]error{
		"not in room":         m.Track("elsewhere", "ann", nil),
		"join or follow":      m.WatchPresence("elsewhere"),
		"the limit is 1024":   m.Track("plain", "ann", strings.Repeat("x", 1023)),
		"longer than 256":     m.Track("plain", strings.Repeat("x", 257), nil),
		"must be valid UTF-8": m.Track("plain", "\xff", nil),
		"unsupported type":    m.Track("plain", "ann", make(chan int)),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	a.awaitPresence("plain", "")
}

func TestMembersAndDisconnect(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		atClose := make(chan string, 10)
		b.UseClose(func(c *router.Context) { atClose <- fmt.Sprint(c.Socket().Rooms(), c.Socket().InRoom("room")) })
		there, staying := b.follower("room", "", "start"), b.member(asJSON, "room")
		must(t, errors.Join(there.Join("plain-user"), there.Join("left")))
		there.Leave("left")
		if !there.InRoom("plain-user") || there.InRoom("left") || staying.InRoom("plain-user") {
			t.Errorf("the clients are in %q and %q", there.Rooms(), staying.Rooms())
		}
		if got := slices.Collect(b.Sockets("room")); len(got) != 2 || !slices.Contains(got, there.Socket) || !slices.Contains(got, staying.Socket) {
			t.Errorf("Sockets yields %v", got)
		}

		here := a.member(asJSON, "plain-user")
		must(t, a.Publish("plain-user", 1))
		must(t, a.Disconnect("plain-user", 4001, "signed out"))
		for _, m := range []*client{here, there} {
			m.expect("1")
			var closed *websocket.CloseError
			if _, err := m.read(); !errors.As(err, &closed) || closed.Code != 4001 || closed.Text != "signed out" {
				t.Errorf("the connection ended with %v", err)
			}
		}
		for <-atClose != "[plain-user room] true" {
			if c.server != nil { // else the hook has seen the other member
				t.Error("the close hook saw other rooms")
			}
		}
		if staying.expectNothing(); b.Members("room") != 1 || !errors.Is(there.Track("room", "ann", nil), router.ErrClosed) {
			t.Errorf("%d members are left", b.Members("room"))
		}
	})
}
