package history

import (
	"errors"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func TestKeyedValueIsTakenOnceFromAllNodes(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		nodes := []*node{c.node(), c.node(), c.node()}
		f, other := nodes[0].follower("room", "", "start"), nodes[1].follower("other", "", "start")
		var publishing sync.WaitGroup
		for _, n := range append(nodes, nodes...) {
			publishing.Go(func() {
				for i := range 50 {
					if err := n.Publish("room", router.Keyed("\x00 {"+strconv.Itoa(i), i)); err != nil {
						t.Error(err)
					}
				}
			})
		}
		publishing.Wait()
		nodes[2].count("room", 50, 50)
		f.expectCount(0, 50)

		must(t, nodes[2].Publish("other", router.Keyed("\x00 {0", 1)))
		other.expect("1")
	})
}

func TestKeyedValuesAsPeopleWriteThem(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.size = 2 // a key outlives its entry
		a := c.node()
		f := a.follower("room", "", "start")
		longest := strings.Repeat("k", 256)
		for range 2 {
			must(t, a.Publish("room", router.Keyed(longest, router.Named("/in", 1))))
			must(t, f.Publish("room", router.Named("/out", router.Keyed("b", 2))))
			must(t, a.Publish("room", router.Keyed("", 3)))
			must(t, a.Publish("room", router.Keyed("", 4)))
		}
		for _, want := range []string{"/in1", "/out2", "3", "4", "3", "4"} {
			if m := f.next(); m.Path+string(m.Data) != want {
				t.Fatalf("received %+v (%s), want %s", m, m.Data, want)
			}
		}

		plain := a.member(asJSON, "plain")
		if err := a.Publish("plain", router.Keyed("k", 1)); !errors.Is(err, router.ErrNotKept) {
			t.Errorf("to a plain room: %v", err)
		}
		if err := a.Publish("room", router.Keyed(longest+"k", 1)); err == nil || !strings.Contains(err.Error(), "256") {
			t.Errorf("with a long key: %v", err)
		}
		if a.Publish("room", router.Keyed("c", func() {})) == nil || plain.Send(router.Keyed("k", 1)) == nil {
			t.Error("a value that cannot be sent had no error")
		}
		plain.expectNothing()

		mounted := router.New()
		a.Use("/inner", mounted)
		must(t, mounted.Publish("room", router.Keyed("c", 5)))
		f.expect("5")

		keepsAll := router.New(router.WithHistory(func(string) bool { return true }, 10, time.Minute))
		a.Use("/keeping", keepsAll)
		if err := keepsAll.Publish("plain", router.Keyed("d", 6)); !errors.Is(err, router.ErrNotKept) {
			t.Errorf("to members of a router that does not keep their room: %v", err)
		}
	})
}

func TestKeyIsFreeAfterItsWindow(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.ttl = time.Second
		a := c.node()
		f, began := a.follower("room", "", "start"), time.Now()
		must(t, a.Publish("room", router.Keyed("k", 1)))
		f.expect("1")
		servers.Eventually(t, "the key is free", func() bool {
			must(t, a.Publish("room", router.Keyed("k", 2)))
			must(t, f.Send(-1))
			m := f.next()
			for m.Event != "" {
				m = f.next()
			}
			return string(m.Data) == "2"
		})
		if time.Since(began) < c.ttl {
			t.Errorf("the key was free after %v", time.Since(began))
		}
	})
}

// The publish that fails has been appended, and only its answer is lost.
func TestKeyedRetryAfterALostAnswerIsNoRepeat(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		far, proxy := servers.ConnectByProxy(t, c.server)
		a, f := c.nodeOn(far), c.node().follower("room", "", "start")
		must(t, a.Publish("room", router.Keyed("first", 1)))
		release := proxy.HoldAnswers()
		failed := make(chan error)
		go func() { failed <- a.Publish("room", router.Keyed("k", 2)) }()
		f.expectCount(1, 2)
		proxy.Cut()
		release()
		if <-failed == nil {
			t.Error("the publish was confirmed")
		}
		servers.Eventually(t, "the retry works", func() bool { return a.Publish("room", router.Keyed("k", 2)) == nil })
		a.count("room", 3, 3)
		f.expect("3")
	})
}

func (n *node) fromStart(room, event string) *client {
	n.t.Helper()
	c := n.connect(asJSON)
	c.follow(followRequest{Room: room, FromStart: true, Backlog: 1}, event)
	return c
}

func TestFromStartGivesAllOrMissed(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.size = 10
		a := c.node()
		early := a.fromStart("room", "start")
		a.count("room", 1, 10)
		a.count("unwatched", 1, 3)
		early.expectCount(1, 9)
		for _, n := range []*node{a, c.node()} {
			n.fromStart("room", "start").expectCount(1, 10)
			n.fromStart("unwatched", "start").expectCount(1, 3)
		}
		returning := a.connect(asJSON)
		returning.follow(followRequest{Room: "room", Since: early.position, FromStart: true}, "start")
		returning.expect("10")

		a.count("room", 11, 11)
		for _, n := range []*node{a, c.node()} {
			n.fromStart("room", "missed").expectNothing()
		}
	})
}

func TestFromStartOfALogThatWasLostIsMissed(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a := c.node()
		f := a.follower("room", "", "start")
		a.count("room", 1, 2)
		c.server.DeleteLog("room")
		a.count("room", 3, 3)
		f.expectCount(1, 2)
		f.expectEvent("missed")
		a.fromStart("room", "missed")
		if _, ok := c.server.(*servers.Redis); ok { // there the new log says so to every node
			c.node().fromStart("room", "missed")
		}
	})
}
