package brokers

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// nodeChannels is how many subscriptions a node takes beside its rooms.
const nodeChannels = 2

func mostSubscriptions(s *servers.NATS) uint32 {
	report, err := s.Running.Connz(&natsserver.ConnzOptions{Sort: natsserver.BySubs})
	if err != nil {
		return 0
	}
	return report.Conns[0].NumSubs
}

func TestNATSLimitsSubscriptions(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{MaxSubs: 2 + nodeChannels})
	a, b := startNode(t, s.Connect("")), startNode(t, s.Connect(""))
	c := b.member("", "one", "two")
	servers.Eventually(t, "the node has its own channels", func() bool { return mostSubscriptions(s) == 2+nodeChannels })
	for range 20 {
		if err := c.Join("three"); !errors.Is(err, natsgo.ErrMaxSubscriptionsExceeded) {
			t.Fatalf("Join past the limit = %v", err)
		}
	}
	c.Leave("two")
	servers.Eventually(t, "there is room", func() bool { return s.Subscriptions() == 1 })
	must(t, c.Join("three"))
	c.expectHeard(a, "one", "three")
}

func TestNATSLimitsSubscriptionsThatComeAtOnce(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{MaxSubs: 30})
	p := openProbe(t, s.Connect(""))
	rooms := numbers(0, 100)
	failures := make([]error, len(rooms))
	var subscribing sync.WaitGroup
	for i, room := range rooms {
		subscribing.Go(func() { failures[i] = p.Subscribe(p.ctx, room) })
	}
	subscribing.Wait()
	joined := 0
	for i, room := range rooms {
		if failures[i] == nil {
			joined++
			must(t, p.Publish(p.ctx, room, nil))
			p.expect(room + "=")
		}
	}
	if joined != 30 {
		t.Errorf("%d rooms were joined", joined)
	}
}

func TestNATSReturnsWithALowerLimit(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{})
	n := startNode(t, s.Connect(""))
	rooms := numbers(0, 5)
	c := n.member("", rooms...)
	servers.Eventually(t, "the node has its own channels", func() bool { return mostSubscriptions(s) == 5+nodeChannels })
	restart := func(limit int) {
		s.Kill()
		n.awaitUnheard(5)
		s.Options.MaxSubs = limit + nodeChannels
		s.Start()
	}
	restart(3)
	n.awaitUnheard(2)
	n.awaitLog("maximum subscriptions")
	restart(5)
	n.awaitUnheard(0)
	c.expectHeard(startNode(t, s.Connect("")), rooms...)
}

func userWithout(subjects ...string) []*natsserver.User {
	deny := &natsserver.SubjectPermission{Deny: subjects}
	return []*natsserver.User{
		{Username: "node", Password: "test", Permissions: &natsserver.Permissions{Publish: deny, Subscribe: deny}},
		{Username: "free", Password: "test"},
	}
}

func TestNATSRefusalsThatComeAtOnce(t *testing.T) {
	t.Parallel()
	var denied []string
	for i := 0; i < 200; i += 2 {
		denied = append(denied, fmt.Sprint("pollmux.", i))
	}
	s := servers.StartNATS(t, natsserver.Options{Users: userWithout(denied...)})
	conn := s.Client(natsgo.UserInfo("node", "test"))
	nodes := []*node{startNode(t, nats.New(conn)), startNode(t, nats.New(conn))}
	members := []*client{nodes[0].member("", "first"), nodes[1].member("", "first")}
	// The application's handler, even one that is set late, gets the server's errors and no others.
	var handled atomic.Int32
	conn.SetErrorHandler(func(_ *natsgo.Conn, _ *natsgo.Subscription, err error) {
		if handled.Add(1); !errors.Is(err, natsgo.ErrPermissionViolation) {
			t.Errorf("the application's handler got %v", err)
		}
	})
	var calling sync.WaitGroup
	for g := range 20 {
		calling.Go(func() {
			for i := 10 * g; i < 10*g+10; i++ {
				room := fmt.Sprint(i)
				for _, err := range []error{members[g%2].Join(room), nodes[g%2].Publish(room, "x")} {
					if i%2 == 0 && !errors.Is(err, natsgo.ErrPermissionViolation) || i%2 == 1 && err != nil {
						t.Errorf("room %s: %v", room, err)
					}
				}
			}
		})
	}
	if calling.Wait(); handled.Load() != 200 {
		t.Errorf("the application's handler got %d errors", handled.Load())
	}
}

func TestNATSRevokesOneRoom(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{Users: userWithout("other")})
	a := startNode(t, nats.New(s.Client(natsgo.UserInfo("free", "test"))))
	b := startNode(t, nats.New(s.Client(natsgo.UserInfo("node", "test"))))
	c := b.member("", "open", "revoked")
	deny := func(subject string) {
		s.Options.Users = userWithout(subject)
		must(t, s.Running.ReloadOptions(s.Options.Clone()))
	}

	deny("pollmux.revoked")
	b.awaitLog("Permissions Violation")
	b.awaitUnheard(1)
	c.expectHeard(a, "open")
	deny("other")
	b.awaitUnheard(0)
	c.expectHeard(a, "revoked")

	s.Kill()
	b.awaitUnheard(2)
	s.Options.Users = userWithout("pollmux.revoked")
	s.Start()
	b.awaitUnheard(1)
}

func TestNATSConnectionThatGaveUpIsReported(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{})
	n := startNode(t, nats.New(s.Client(natsgo.MaxReconnects(1))))
	n.member("", "room")
	s.Kill()
	n.awaitLog("MaxReconnects(-1)")
	n.awaitUnheard(1)
}

// It is not parallel, because it measures the heap.
func TestNATSInboxIsBoundedInBytes(t *testing.T) {
	s := servers.StartNATS(t, natsserver.Options{})
	p := openProbe(t, s.Connect(""))
	p.roundTrip("room")
	p.held.Lock()
	packet := make([]byte, 512<<10)
	for range 400 {
		must(t, p.Publish(p.ctx, "room", packet))
	}
	runtime.GC()
	runtime.GC() // the second empties the server's pools
	var memory runtime.MemStats
	if runtime.ReadMemStats(&memory); memory.HeapAlloc > 100<<20 {
		t.Errorf("the heap has %d MiB", memory.HeapAlloc>>20)
	}
	p.awaitUnheard(1)
	p.held.Unlock()
	p.awaitRestored()
	p.awaitHeard(p, "room")
	if p.UnheardRooms() != 0 || !strings.Contains(p.reported(), "packets were dropped") {
		t.Errorf("%d unheard, reported %q", p.UnheardRooms(), p.reported())
	}
}

func TestNATSClusterLosesAServer(t *testing.T) {
	t.Parallel()
	cluster := servers.StartNATSCluster(t)
	first := openLog(t, cluster[0].Connect(""), 5)
	before := first.add("kept", "one", "two")
	info := cluster[0].Stream().CachedInfo()
	if info.Config.Replicas != 3 {
		t.Fatalf("the stream has %d replicas", info.Config.Replicas)
	}
	// The worst to lose is the stream's leader, with the subscriber on it.
	i := slices.IndexFunc(cluster, func(s *servers.NATS) bool { return s.Options.ServerName == info.Cluster.Leader })
	p, publisher := openLog(t, cluster[i].Connect(""), 5), openLog(t, cluster[(i+1)%3].Connect(""), 5)
	must(t, p.Subscribe(p.ctx, "room"))
	must(t, p.Subscribe(p.ctx, "kept"))
	p.awaitHeard(publisher.probe, "room")

	cluster[i].Kill()
	p.awaitRestored()
	p.awaitHeard(publisher.probe, "room")
	servers.Eventually(t, "the stream has a leader", func() bool {
		ctx, cancel := context.WithTimeout(p.ctx, time.Second)
		defer cancel()
		_, _, _, err := publisher.log.Read(ctx, "kept", newest, 0, p.keep)
		return err == nil
	})
	publisher.add("kept", "three")
	p.expectRead("kept", before[0], 5, "two", "three")
	for !strings.Contains(p.next(), "three") {
		continue // earlier packets of awaitHeard
	}
}

// JetStream gives one entry for each request, so a read must not walk the whole log.
func TestNATSReadCostsWhatItReturns(t *testing.T) {
	t.Parallel()
	const size, limit = 600, 20
	conn := servers.StartNATS(t, natsserver.Options{JetStream: true}).Client()
	p := openLog(t, nats.New(conn), size)
	rare := p.add("rare", "first", "second")
	at := p.add("room", numbers(0, size)...)
	p.add("rare", "third")
	for name, read := range map[string]func(){
		"the newest":     func() { p.expectRead("room", newest, limit, numbers(size-limit, size)...) },
		"a page":         func() { p.expectRead("room", at[0], limit, numbers(1, 1+limit)...) },
		"a rare backlog": func() { p.expectRead("rare", newest, 2, "second", "third") },
		"a rare page":    func() { p.expectRead("rare", rare[0], 2, "second", "third") },
	} {
		before := conn.Stats().OutMsgs
		read()
		if requests := conn.Stats().OutMsgs - before; requests > 2*limit {
			t.Errorf("%s took %d requests", name, requests)
		}
	}
}

// nats.go can be back before the link has looked at its status.
func TestNATSReportsEvenTheShortestOutage(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{})
	conn := s.Client(natsgo.CustomReconnectDelay(func(int) time.Duration { return 0 }))
	p := openProbe(t, nats.New(conn))
	p.roundTrip("room")
	for i := range 100 {
		before := p.reported()
		id, err := conn.GetClientID()
		must(t, err)
		must(t, s.Running.DisconnectClientByID(id))
		select {
		case <-p.Link.(broker.LogLink).Restored():
		case <-p.ctx.Done():
			t.Fatal("the rooms were not restored")
		}
		servers.Eventually(t, "outage "+strconv.Itoa(i)+" is reported", func() bool { return p.reported() != before })
	}
}
