package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func TestFollowerReturnsToAnotherNode(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		since := a.follower("room", "", "start").drop() // before any message
		a.count("room", 1, 3)
		first := b.follower("room", since, "start")
		first.expectCount(1, 3)
		a.count("room", 4, 5)
		first.expectCount(4, 5)

		since = first.drop()
		b.count("room", 6, 30)
		for _, step := range []struct{ first, last int }{{6, 9}, {10, 11}} { // drops during the replay
			again := c.node().follower("room", since, "start")
			again.expectCount(step.first, step.last)
			since = again.drop()
		}
		last := a.follower("room", since, "start")
		last.expectCount(12, 30)
		last.expectNothing()
		if last.position != b.position("room") {
			t.Errorf("the client is at %s, and the room at %s", last.position, b.position("room"))
		}
	})
}

func TestFollowDuringABurst(t *testing.T) {
	const publishers, each = 4, 150
	everywhere(t, func(t *testing.T, c *cluster) {
		c.size = publishers * each
		nodes := []*node{c.node(), c.node()}
		since := nodes[0].position("room")
		var publishing sync.WaitGroup
		defer publishing.Wait()
		progress := make(chan struct{}, publishers*each)
		for p := range publishers {
			publishing.Go(func() {
				for i := range each {
					if err := nodes[p%2].Publish("room", p*each+i); err != nil {
						t.Error(err)
					}
					progress <- struct{}{}
					time.Sleep(100 * time.Microsecond)
				}
			})
		}
		var followers []*client
		for i := range 10 {
			for range 50 {
				<-progress
			}
			followers = append(followers, nodes[i%2].follower("room", since, "start"))
		}

		var order []string
		for i, f := range followers {
			var seen []string
			var next [publishers]int
			for range publishers * each {
				m := f.next()
				number, err := strconv.Atoi(string(m.Data))
				must(t, err)
				if p := number / each; number%each != next[p] {
					t.Fatalf("follower %d got %d, want number %d of its publisher", i, number, next[p])
				}
				next[number/each]++
				seen = append(seen, m.Pos+string(m.Data))
			}
			if f.expectNothing(); i == 0 {
				order = seen
			} else if !slices.Equal(seen, order) {
				t.Errorf("followers 0 and %d saw different orders", i)
			}
		}
	})
}

func TestUnknownPositionsAreMissed(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.size = 5
		a, b := c.node(), c.node()
		trimmed := a.position("room")
		a.count("room", 1, 1)
		oldest := a.position("room")
		a.count("room", 2, 6)
		a.count("secret", 100, 101)
		foreign := a.position("secret")
		a.count("secret", 102, 103)
		number, _, _ := strings.Cut(oldest, "-")

		head := a.position("room")
		for _, since := range []string{trimmed, foreign, number + "-1", number + "-0", "0-0", "zzzz-zzzz", "-", "☃", strings.Repeat("9", 5000)} {
			f := b.follower("room", since, "missed")
			if f.expectNothing(); f.position != head {
				t.Errorf("since %.20q: goes on from %s, want %s", since, f.position, head)
			}
		}
		b.follower("room", oldest, "start").expectCount(2, 6)
		f := b.follower("room", foreign, "missed")
		a.count("room", 7, 7)
		f.expectCount(7, 7)
	})
}

func TestBacklog(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.size = 50
		a := c.node()
		backlog := func(n int, since string) *client {
			f := c.node().connect(asJSON)
			f.follow(followRequest{Room: "room", Since: since, Backlog: n}, "start")
			return f
		}
		backlog(5, "").expectNothing()
		a.count("room", 1, 3)
		backlog(5, "").expectCount(1, 3)
		a.count("room", 4, 70)
		backlog(1000, "").expectCount(21, 70)
		backlog(5, a.position("room")).expectNothing()
		backlog(-1, "").expectNothing()
		a.follower("room", backlog(2, "").drop(), "start").expectCount(69, 70)
	})
}

func TestReplayThatWouldFillTheWriteQueueIsMissed(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.options = []router.Option{router.WithMaxWriteQueue(64 << 10)}
		a := c.node()
		since := a.position("room")
		large := []string{strings.Repeat("x", 10<<10)}
		for range 4 {
			must(t, a.Publish("room", large))
		}
		a.follower("room", since, "missed").expectNothing()

		f := a.connect(asJSON)
		f.follow(followRequest{Room: "room", Backlog: 4}, "start")
		f.expect(slices.Repeat([]string{`["` + large[0] + `"]`}, 3)...)
		f.expectNothing()
	})
}

func TestSecondFollowReplacesTheFirstAndLeaveEndsIt(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a := c.node()
		f := a.member(asJSON, "room")
		since := a.position("room")
		for last := 1; last <= 2; last++ {
			a.count("room", last, last)
			f.expectCount(last, last)
			f.follow(followRequest{Room: "room", Since: since}, "start")
			f.expectCount(1, last)
			f.expectNothing()
		}
		f.Leave("room")
		a.count("room", 3, 3)
		if event := f.next(); event.Event != "left" {
			t.Fatalf("Leave sent %+v", event)
		}
		if f.expectNothing(); a.Stats().Rooms != 0 {
			t.Errorf("%d rooms are left", a.Stats().Rooms)
		}
		if c.server != nil {
			servers.Eventually(t, "the node unsubscribes", func() bool { return c.server.Subscriptions() == 0 })
		}
	})
}

func TestSenderOfPublishOthersGetsAMarkAndPlainMembersNoEvents(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		sender, other, plain := a.follower("room", "", "start"), b.follower("room", "", "start"), a.member(asJSON, "room")
		must(t, sender.PublishOthers("room", 1))
		sender.expectEvent("mark")
		if other.expect("1"); sender.position != other.position {
			t.Errorf("the sender is at %s, and the other at %s", sender.position, other.position)
		}
		must(t, plain.PublishOthers("room", 2))
		must(t, plain.Send(3))
		if one, three := plain.next(), plain.next(); string(one.Data) != "1" || string(three.Data) != "3" {
			t.Errorf("the plain member got %+v and %+v", one, three)
		}
		sender.expect("2")
	})
}

func TestPublishStaysInOrderWithDirectSends(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a := c.node()
		f := a.follower("room", "", "start")
		for i := 0; i < 100; i += 2 {
			if a.tap != nil {
				a.tap.deaf.Store(i%20 == 0) // then the entry must come from the log
			}
			a.count("room", i, i)
			must(t, f.Send(i+1))
		}
		f.expectCount(0, 99)
	})
}

func TestQuietRoomKeepsItsPositionAndAnUnusedOneExpires(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.ttl = 1500 * time.Millisecond
		a := c.node()
		unused := a.position("unused")
		f := a.follower("room", "", "start")
		a.count("room", 1, 1)
		f.expect("1")
		time.Sleep(5 * c.ttl) // NATS keeps an entry for twice ttl, and its timer can be seconds late
		f.expectNothing()     // and takes the marks

		since := f.drop()
		servers.Eventually(t, "the room is empty", func() bool { return a.Members("room") == 0 })
		a.count("room", 2, 2)
		c.node().follower("room", since, "start").expect("2")
		a.follower("unused", unused, "missed")
	})
}

func TestEachCodecFollows(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		c.options = []router.Option{router.WithCompression()}
		a, b := c.node(), c.node()
		value := wrapperspb.String(strings.Repeat("compressible ", 100))
		packed, err := proto.Marshal(value)
		must(t, err)
		must(t, a.Publish("r", value))
		followers := map[string]*client{}
		for _, protocol := range []string{asJSON, asMsgpack, asProtobuf} {
			f := b.connect(protocol)
			if f.send("/follow/r", nil); f.next().Event != "start" {
				t.Fatalf("%s did not start", protocol)
			}
			followers[protocol] = f
		}
		must(t, a.Publish("r", router.Named("/news", value)))
		// Protobuf cannot express a number, so its followers are told that they missed something.
		if err := b.Publish("r", 7); err == nil || !strings.Contains(err.Error(), "protobuf members") {
			t.Errorf("Publish = %v", err)
		}
		for protocol, f := range followers {
			for _, path := range []string{"", "/news"} {
				m := f.next()
				if m.Path != path || m.Room != "r" || m.Pos == "" || !strings.Contains(string(m.Data), value.Value) ||
					protocol == asProtobuf && string(m.Data) != string(packed) {
					t.Errorf("%s: received %+v", protocol, m)
				}
			}
			if protocol == asProtobuf {
				f.expectEvent("missed")
			} else {
				f.expect("7")
			}
		}
	})
}

func TestNamedValuesCarryTheirRoom(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		members := []*client{a.member(asJSON, "plain"), b.member(asJSON, "plain"), b.member(asMsgpack, "plain")}
		for value, want := range map[any]string{7: "7", "text": `{"message":"text"}`, nil: ""} {
			must(t, a.Publish("plain", router.Named("/news", value)))
			for _, m := range members {
				if f := m.next(); f.Path != "/news" || f.Room != "plain" || f.Pos != "" || string(f.Data) != want {
					t.Errorf("received %+v (%s), want %s", f, f.Data, want)
				}
			}
		}
		must(t, a.Publish("plain", 8))
		if data, err := members[1].read(); string(data) != `{"data":8}` {
			t.Errorf("an unnamed value came as %s, %v", data, err)
		}
	})
}

func TestRefusals(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a := c.node()
		f := a.follower("room", "", "start")
		for room, want := range map[string]string{"plain": "no history", "": "is empty", strings.Repeat("x", 257): "longer than"} {
			f.send("/follow", followRequest{Room: room})
			var reply struct{ Error string }
			if must(t, json.Unmarshal(f.next().Data, &reply)); !strings.Contains(reply.Error, want) {
				t.Errorf("following %.10q: %q", room, reply.Error)
			}
		}
		_, notKept := a.Position("plain")
		_, notText := a.Position("\xff")
		if !errors.Is(notKept, router.ErrNotKept) {
			t.Errorf("Position of a plain room: %v", notKept)
		}
		for i, err := range []error{notText, f.Join("\xff"), a.Publish("\xff", 1), a.Publish("plain\xff", router.Named("/a", 1))} {
			if !errors.Is(err, router.ErrRoomName) || !strings.Contains(err.Error(), "UTF-8") {
				t.Errorf("call %d with a name that is not text: %v", i, err)
			}
		}
		if err := a.Publish("room", make(chan int)); err == nil {
			t.Error("a channel was published")
		}
		a.count("room", 1, 1)
		if f.expect("1"); fmt.Sprint(f.Rooms()) != "[room]" {
			t.Errorf("the client is in %q", f.Rooms())
		}
	})
}

func TestNamesStayText(t *testing.T) {
	everywhere(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		names := []string{"a.b", "a.*", "a.>", "*", `"\`, "{x} \r\n\x00", "<é☃>", strings.Repeat("%", 256)}
		var followers []*client
		for i, name := range names {
			since := a.position(name)
			a.count(name, i, i)
			followers = append(followers, b.follower(name, since, "start"))
		}
		for i, f := range followers {
			if m := f.next(); m.Room != names[i] || string(m.Data) != strconv.Itoa(i) {
				t.Errorf("the follower of %q got %+v", names[i], m)
			}
			f.expectNothing()
		}
	})
}
