package brokers

import (
	"context"
	"math"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

func TestNATSRefusesCredentialsForAWhile(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{Username: "node", Password: "test"})
	login := natsgo.UserInfo("node", "test")
	patientConn := s.Client(login, natsgo.IgnoreAuthErrorAbort())
	patient, hasty := startNode(t, nats.New(patientConn)), startNode(t, nats.New(s.Client(login)))
	c := patient.member("", "room")
	hasty.member("", "room")
	restart := func(password string) {
		s.Kill()
		s.Options.Password = password
		s.Start()
	}
	restart("another")
	hasty.awaitLog("IgnoreAuthErrorAbort")
	servers.Eventually(t, "it has been refused often", func() bool { return patientConn.Stats().Reconnects > 5 })
	restart("test")
	patient.awaitUnheard(0)
	c.awaitHeard(startNode(t, nats.New(s.Client(login))), "room")
}

func (p *logProbe) awaitHistory() {
	p.t.Helper()
	servers.Eventually(p.t, "history works", func() bool {
		_, _, _, err := p.log.Read(p.ctx, "room", newest, 0, p.keep)
		return err == nil
	})
	p.expectRead("room", p.add("room", "a", "b")[0], 5, "b")
}

func TestNATSHistoryReturnsWhenItsInboxIsAllowed(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{JetStream: true, Users: []*natsserver.User{natsUser("node", "_INBOX.>")}})
	p := openLog(t, nats.New(s.Client(natsgo.UserInfo("node", "test"))), 5)
	reload := func(without ...string) {
		s.Options.Users = []*natsserver.User{natsUser("node", without...)}
		must(t, s.Running.ReloadOptions(s.Options.Clone()))
	}
	p.expectLogErrors("Permissions Violation", "_INBOX.>")
	reload()
	p.awaitHistory()

	reload("_INBOX.>")
	servers.Eventually(t, "the loss is reported", func() bool { return strings.Contains(p.reported(), "JetStream's replies") })
	p.expectLogErrors("Permissions Violation", "_INBOX.>")
	reload()
	p.awaitRestored()
	p.awaitHistory()
}

func TestNATSHistoryReturnsWhenItsInboxFits(t *testing.T) {
	t.Parallel()
	p := openLog(t, servers.StartNATS(t, natsserver.Options{JetStream: true, MaxSubs: 1}).Connect(""), 5)
	must(t, p.Subscribe(p.ctx, "in the way"))
	p.expectLogErrors("maximum subscriptions")
	must(t, p.Unsubscribe(p.ctx, "in the way"))
	p.awaitHistory()
}

func TestNATSLeafUsesTheHubsDomain(t *testing.T) {
	t.Parallel()
	hub, leaf := servers.StartNATSLeaf(t, natsserver.Options{})
	openLog(t, leaf.Connect(""), 5).expectLogErrors("WithDomain")

	near, far := openLog(t, hub.Connect(""), 5), openLog(t, nats.New(leaf.Client(), nats.WithDomain("hub")), 5)
	from := far.read("room", newest, 0).head
	link, err := hub.Running.Leafz(nil)
	must(t, err)
	large := strings.Repeat("x", 800<<10) // past max_payload in base64
	near.add("room", large, "small", large)
	far.expectRead("room", from, 5, large, "small", large)
	far.expectRead("room", newest, 2, "small", large)
	if now, err := hub.Running.Leafz(nil); err != nil || len(now.Leafs) != 1 || now.Leafs[0].Port != link.Leafs[0].Port {
		t.Errorf("the leaf's link was closed: %+v, %v", now, err)
	}
}

func TestNATSNoticesASecondLog(t *testing.T) {
	t.Parallel()
	hub, leaf := servers.StartNATSLeaf(t, natsserver.Options{JetStream: true})
	near := openLog(t, hub.Connect(""), 5)
	near.add("room", "x")
	servers.Eventually(t, "the leaf knows of the hub's stream", func() bool {
		return leaf.Running.GlobalAccount().SubscriptionInterest("pollmux-log.room")
	})
	openLog(t, leaf.Connect(""), 5).expectLogErrors("another stream", "WithDomain")
	cured := openLog(t, nats.New(leaf.Client(), nats.WithDomain("hub")), 5)
	if cured.expectRead("room", newest, 5, "x"); cured.reported()+near.reported() != "" {
		t.Errorf("reported %q and %q", cured.reported(), near.reported())
	}

	// As an earlier release would, or a node whose leaf was cut off.
	_, err := leaf.Client().Request("$JS.API.STREAM.CREATE.pollmux-log",
		[]byte(`{"name":"pollmux-log","subjects":["pollmux-log.*"],"republish":{"src":"pollmux-log.>","dest":"pollmux.>"}}`), servers.Patience)
	must(t, err)
	late := openLog(t, leaf.Connect(""), 5)
	late.add("room", "y")
	servers.Eventually(t, "it is reported", func() bool { return strings.Contains(late.reported(), "two streams") })
}

func TestNATSTakesTheLargestSettings(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{JetStream: true})
	for _, ttl := range []time.Duration{time.Hour, math.MaxInt64/2 + 1, math.MaxInt64} {
		for _, prefix := range []string{"pollmux", "fresh" + strings.Split(ttl.String(), "h")[0]} {
			p := openLog(t, nats.New(s.Client(), nats.WithPrefix(prefix), nats.WithPingInterval(math.MaxInt64)), math.MaxInt)
			p.keep.TTL = ttl
			p.roundTrip("plain")
			p.expectRead("room", p.add("room", "a", "b")[0], math.MaxInt, "b")
		}
		if age := s.Stream().CachedInfo().Config.MaxAge; age < min(ttl, 50*365*24*time.Hour) {
			t.Errorf("for a ttl of %v, max_age is %v", ttl, age)
		}
	}
}

type dialer func(network, address string) (net.Conn, error)

func (d dialer) Dial(network, address string) (net.Conn, error) { return d(network, address) }

func TestNATSKeepsTheOrderOfAppendsThatTimedOut(t *testing.T) {
	t.Parallel()
	var stuck sync.Mutex // as when the kernel's buffer is full
	conn := servers.StartNATS(t, natsserver.Options{JetStream: true}).Client(natsgo.SetCustomDialer(dialer(func(network, address string) (net.Conn, error) {
		conn, err := net.Dial(network, address)
		return &faultyConn{conn, func(conn net.Conn, data []byte) (int, error) {
			stuck.Lock()
			defer stuck.Unlock()
			return conn.Write(data)
		}}, err
	})))
	p := openLog(t, nats.New(conn), 100)
	for _, room := range numbers(0, 10) {
		from := p.add(room, "start")[0]
		stuck.Lock()
		for _, text := range numbers(10, 30) {
			ctx, cancel := context.WithTimeout(p.ctx, time.Millisecond)
			_, _ = p.log.Append(ctx, room, 1, packetOf(text), p.keep)
			cancel()
		}
		stuck.Unlock()
		p.add(room, "99")
		p.add("later", "x")
		if got := p.read(room, from, 100).texts; !slices.IsSorted(got) {
			t.Fatalf("the log has %q", got)
		}
	}
}

func (p *logProbe) addOnce(room, key, text string) (broker.Position, error) {
	return p.Link.(broker.KeyedLink).AppendOnce(p.ctx, room, key, min(p.keep.TTL, 5*time.Minute), 1, packetOf(text), p.keep)
}

func TestNATSClusterAppendsAKeyOnce(t *testing.T) {
	t.Parallel()
	var probes []*logProbe
	for _, s := range servers.StartNATSCluster(t) {
		probes = append(probes, openLog(t, s.Connect(""), 100))
	}
	keys := append(numbers(0, 30), " 1", "a\r\nNats-Rollup: all", "\x00\xff", strings.Repeat("k", 256))
	for _, room := range []string{"a", "b"} {
		from := probes[0].read(room, newest, 0).head
		var appending sync.WaitGroup
		for _, p := range probes {
			appending.Go(func() {
				for _, key := range keys {
					if _, err := p.addOnce(room, key, key); err != nil {
						t.Error(err)
					}
				}
			})
		}
		appending.Wait()
		probes[1].expectRead(room, from, 100, keys...)
		if at, err := probes[2].addOnce(room, keys[0], "again"); at != newest || err != nil {
			t.Errorf("a repeat = %v, %v", at, err)
		}
	}
}

func TestNATSKeysNeedTheirWindow(t *testing.T) {
	t.Parallel()
	open := func(limit time.Duration) (*servers.NATS, *logProbe) {
		s := servers.StartNATS(t, natsserver.Options{JetStream: true, JetStreamLimits: natsserver.JSLimitOpts{Duplicates: limit}})
		p := openLog(t, s.Connect(""), 10)
		p.keep.TTL = time.Hour
		return s, p
	}
	s, p := open(0)
	storeFixture(t, s, "testdata/stored-v1.json")
	_, err := p.addOnce("a.b", "key", "x")
	if config := s.Stream().CachedInfo().Config; err != nil || config.Duplicates != 5*time.Minute || !config.AllowDirect {
		t.Errorf("%v, and the stream has %+v", err, config)
	}

	_, p = open(time.Minute)
	p.awaitHistory()
	_, err = p.addOnce("room", "key", "x")
	expectError(t, err, "duplicate_window", "5m")
}
