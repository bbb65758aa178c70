package history

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func TestLostEntriesComeFromTheLog(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		f, plain := b.follower("room", "", "start"), b.member(asJSON, "room")
		b.losing(3, func() { a.count("room", 1, 3) })
		a.count("room", 4, 4)
		f.expectCount(1, 4)
		plain.expectCount(1, 4)
	})
}

func TestLostLastMessageIsFound(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		c.ttl = 3 * time.Second // a quiet room is read three times in that
		a, b := c.node(), c.node()
		f := b.follower("room", "", "start")
		b.losing(1, func() { a.count("room", 1, 1) })
		f.expect("1")
	})
}

func TestResumeOnANodeThatLags(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		staying, moving := b.follower("room", "", "start"), a.follower("room", "", "start")
		b.losing(5, func() { a.count("room", 1, 5) })
		moving.expectCount(1, 3)

		moved := b.follower("room", moving.drop(), "start")
		moved.expectCount(4, 5)
		moved.expectNothing()
		staying.expectCount(1, 5)
	})
}

func TestGapPastTheLogIsMissedOnALiveConnection(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		c.size = 3
		a, b := c.node(), c.node()
		f, plain := b.follower("room", "", "start"), b.member(asJSON, "room")
		b.losing(5, func() { a.count("room", 1, 5) })
		a.count("room", 6, 6)
		f.expectEvent("missed")
		a.count("room", 7, 7)
		f.expectCount(6, 7)
		plain.expectCount(6, 7)
	})
}

func TestDeletedLogIsMissed(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		f := b.follower("room", "", "start")
		a.count("room", 1, 2)
		f.expectCount(1, 2)
		old := f.position

		c.server.DeleteLog("room")
		b.losing(3, func() { a.count("room", 3, 5) }) // on Redis the numbers have passed the old head
		a.count("room", 6, 6)
		for m := f.next(); m.Event != "missed"; m = f.next() {
			t.Errorf("received %+v before missed", m)
		}
		a.count("room", 7, 7)
		m := f.next()
		first, _ := strconv.Atoi(string(m.Data))
		if first < 5 { // NATS may count a mark among the three lost, and then 5 is heard
			t.Fatalf("received %+v", m)
		}
		f.expectCount(first+1, 7)
		b.follower("room", old, "missed")
	})
}

func TestOutageThatTheLogCoversIsNotMissed(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		c.ttl = time.Hour
		a, b := c.node(), c.node()
		f := b.follower("room", "", "start")
		b.losing(2, func() { a.count("room", 1, 2) })

		c.server.Kill()
		servers.Eventually(t, "the room is unheard", func() bool { return b.Stats().UnheardRooms == 1 })
		servers.Eventually(t, "the log tells", func() bool { return strings.Contains(b.Logged(), "the link to the broker failed") })
		if err := b.Publish("room", "lost"); err == nil {
			t.Error("Publish worked without a broker")
		}
		f.expectNothing()
		if f.send("/follow", followRequest{Room: "other"}); f.next().Code != "busy" {
			t.Error("a client would not try its follow again")
		}

		c.server.Start()
		f.expectCount(1, 2)
		servers.Eventually(t, "the room is heard", func() bool { return b.Stats().UnheardRooms == 0 })
		servers.Eventually(t, "the other node is back", func() bool { _, err := a.Position("room"); return err == nil })
		a.count("room", 3, 3)
		f.expect("3")
	})
}

func TestWaitingForTheBrokerLetsNoMessageOvertake(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a := c.node()
		a.Bind("/leave", func(c *router.Context) { c.Leave("room") })
		a.Bind("/say", func(c *router.Context) {
			var number int
			if c.Error = c.Unmarshal(&number); c.Error == nil {
				c.Error = c.Publish("room", number)
			}
		})
		f := a.connect(asJSON)
		for i := range 20 {
			f.send("/follow", followRequest{Room: "room"})
			f.send("/say", 2*i)
			f.send("/say", 2*i+1)
			f.send("/leave", nil)
		}
		for i := range 20 {
			if reply := f.next(); reply.Event != "start" {
				t.Fatalf("the reply is %+v (%s)", reply, reply.Data)
			}
			f.expectCount(2*i, 2*i+1)
			if event := f.next(); event.Event != "left" {
				t.Fatalf("Leave sent %+v", event)
			}
		}
		servers.Eventually(t, "the client has left", func() bool { return a.Members("room") == 0 })
	})
}

// Package rooms has this test with 10,000 clients, which need no sockets there.
func TestReturningCrowdCostsAFewReads(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a, b := c.node(), c.node()
		var positions []string
		for i := range 20 {
			positions = append(positions, a.position("room"))
			a.count("room", i, i)
		}
		crowd := make([]*client, 300)
		for i := range crowd {
			crowd[i] = b.connect(asJSON)
		}
		for i, f := range crowd {
			f.send("/follow", followRequest{Room: "room", Since: positions[19-i%20]})
		}
		for i, f := range crowd {
			if reply := f.next(); reply.Event != "start" {
				t.Fatalf("the reply is %+v", reply)
			}
			f.expectCount(19-i%20, 19)
		}
		if reads := b.tap.reads.Load(); reads > 6 {
			t.Errorf("%d reads", reads)
		}
	})
}

// What docs/brokers.md says of a broker that makes room by itself.
func TestLogThatTheBrokerEvictsIsMissed(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		a := c.node()
		since := a.position("room")
		a.count("room", 1, 1)
		switch s := c.server.(type) {
		case *servers.Redis:
			s.Do("config", "set", "maxmemory-policy", "volatile-lru", "maxmemory", 1)
			servers.Eventually(t, "the log is evicted", func() bool { return s.Admin.DBSize(t.Context()).Val() == 0 })
			s.Do("config", "set", "maxmemory", 0)
		case *servers.NATS:
			config := s.Stream().CachedInfo().Config
			config.MaxBytes = 10_000
			js, err := jetstream.New(s.Client())
			must(t, err)
			_, err = js.UpdateStream(t.Context(), config)
			must(t, err)
			for i := range 100 {
				a.count(strconv.Itoa(i), i, i)
			}
		}
		f := a.follower("room", since, "missed")
		a.count("room", 2, 2)
		f.expect("2")
	})
}
