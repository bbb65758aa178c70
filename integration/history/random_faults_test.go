package history

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

var faultSeeds = flag.Int("seeds", 1, "how many seeds TestRandomFaults tries on each broker")

const faultNodes = 3

// faultyService is a broker behind one proxy for each node.
type faultyService struct {
	brokers  []broker.Broker
	proxies  []*servers.Proxy
	failover func(*rand.Rand)
	// lossless is set if a failover keeps all that was confirmed.
	lossless bool
}

func (s *faultyService) connect(t *testing.T, server servers.Server) {
	b, proxy := servers.ConnectByProxy(t, server)
	s.brokers, s.proxies = append(s.brokers, b), append(s.proxies, proxy)
}

func faultyRedis(t *testing.T) (s *faultyService) {
	s = new(faultyService)
	pair := servers.StartPair(t)
	for range faultNodes {
		s.connect(t, pair.Master)
	}
	s.failover = func(random *rand.Rand) {
		pair.AwaitCopy()
		pair.StopCopying()
		time.Sleep(time.Duration(random.IntN(300)) * time.Millisecond) // what is confirmed now is lost
		pair.Failover(s.proxies...)
	}
	return s
}

func faultyNATS(t *testing.T) (s *faultyService) {
	s = &faultyService{lossless: true}
	group := servers.StartNATSCluster(t)
	for _, server := range group {
		s.connect(t, server)
	}
	s.failover = func(random *rand.Rand) {
		lost := slices.IndexFunc(group, func(s *servers.NATS) bool { return s.Running.JetStreamIsStreamLeader("$G", "pollmux-log") })
		if lost < 0 {
			return // the last election is not over
		}
		group[lost].Kill()
		for _, proxy := range s.proxies {
			proxy.Redirect(strings.TrimPrefix(group[(lost+1+random.IntN(2))%3].URL(), "nats://"))
		}
		time.Sleep(time.Duration(random.IntN(500)) * time.Millisecond)
		group[lost].Start()
	}
	return s
}

// disturb draws faults for a few seconds, and then ends them.
func (s *faultyService) disturb(random *rand.Rand) {
	const steps = 20
	certain := 5 + random.IntN(10)
	for step := range steps {
		time.Sleep(time.Duration(random.IntN(400)) * time.Millisecond)
		switch proxy, choice := s.proxies[random.IntN(faultNodes)], random.IntN(20); {
		case step == certain || choice == 0:
			s.failover(random)
		case choice < 8:
			proxy.SetRoundTrip(time.Duration(random.IntN(201)) * time.Millisecond)
		case choice < 14:
			proxy.SetRate(100_000 << random.IntN(6))
		default:
			proxy.Cut()
		}
	}
	for _, proxy := range s.proxies {
		proxy.SetRoundTrip(0)
		proxy.SetRate(0)
	}
}

// numbered is a message. Each publisher counts from 1.
type numbered struct {
	Publisher, Number int
	AfterFaults       bool
	Padding           string
}

// publishNumbers returns the numbers that were confirmed. It retries those that have a key.
func publishNumbers(faults, test context.Context, n *node, publisher int, random *rand.Rand) (confirmed []int) {
	for m := (numbered{Publisher: publisher}); test.Err() == nil; time.Sleep(time.Duration(random.IntN(40)) * time.Millisecond) {
		m.Number, m.AfterFaults, m.Padding = m.Number+1, faults.Err() != nil, ""
		if random.IntN(20) == 0 {
			m.Padding = strings.Repeat("x", random.IntN(200_000))
		}
		key := ""
		if random.IntN(2) == 0 {
			key = fmt.Sprint(publisher, m.Number)
		}
		err := n.Publish("room", router.Keyed(key, m))
		for ; err != nil && key != "" && test.Err() == nil; err = n.Publish("room", router.Keyed(key, m)) {
			time.Sleep(20 * time.Millisecond)
		}
		if err == nil {
			confirmed = append(confirmed, m.Number)
		}
	}
	return confirmed
}

// witness follows the room, and writes down what it gets: the zero message for "missed".
type witness struct {
	position string
	got      []numbered
	missed   int
	heard    [faultNodes]bool
}

// visit reads from one node until ctx ends, or it has heard every publisher after the faults.
func (w *witness) visit(ctx context.Context, n *node) error {
	conn, _, err := (&websocket.Dialer{Subprotocols: []string{asJSON}}).Dial(n.URL, nil)
	if err != nil {
		return err
	}
	<-n.opened
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	err = conn.WriteJSON(map[string]any{"id": "r:1", "path": "/follow", "data": followRequest{Room: "room", Since: w.position}})
	for err == nil && slices.Contains(w.heard[:], false) {
		var f frame
		var m numbered
		switch {
		case conn.ReadJSON(&f) != nil, f.Code == "busy":
			return nil
		case f.Code != "":
			err = fmt.Errorf("the follow failed: %s", f.Data)
		case f.Event == "missed":
			w.got, w.missed = append(w.got, m), w.missed+1
		case f.Event == "":
			err = json.Unmarshal(f.Data, &m)
			m.Padding = ""
			w.got, w.heard[m.Publisher] = append(w.got, m), w.heard[m.Publisher] || m.AfterFaults
		}
		w.position = f.Pos
	}
	return err
}

// check holds one publisher's messages to the rule: between two "missed" none comes
// twice, and those that were confirmed come in order and without a hole.
func (w *witness) check(t *testing.T, publisher int, confirmed []int) (received int) {
	next, seen := 0, map[int]bool{} // next is an index of confirmed, or -1 after "missed"
	for _, m := range w.got {
		if m.Number == 0 {
			next, seen = -1, map[int]bool{}
		}
		if m.Number == 0 || m.Publisher != publisher {
			continue
		}
		index, wasConfirmed := slices.BinarySearch(confirmed, m.Number)
		if seen[m.Number] || wasConfirmed && next >= 0 && index != next {
			t.Errorf("publisher %d: got %d where number %d of %v was due, and no missed", publisher, m.Number, next, confirmed)
		}
		if seen[m.Number] = true; wasConfirmed {
			next, received = index+1, received+1
		}
	}
	return received
}

// A message arrives, or its publisher gets an error, or its follower gets "missed".
// Once the faults stop, every room is heard again within servers.Patience.
func TestRandomFaults(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) *faultyService{"redis": faultyRedis, "nats": faultyNATS} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range *faultSeeds {
				t.Run(strconv.Itoa(seed), func(t *testing.T) { tryRandomFaults(t, start(t), uint64(seed)) })
			}
		})
	}
}

func tryRandomFaults(t *testing.T, service *faultyService, seed uint64) {
	c, seeds := newCluster(t, nil), rand.New(rand.NewPCG(seed, 0))
	fork := func() *rand.Rand { return rand.New(rand.NewPCG(seed, seeds.Uint64())) }
	c.size, c.ttl, c.options = 10_000, time.Hour, []router.Option{router.WithMaxWriteQueue(32 << 20)}
	var nodes []*node
	var plain []*client
	for i, b := range service.brokers {
		nodes = append(nodes, c.nodeOn(b))
		plain = append(plain, nodes[i].member(asJSON, "plain"+strconv.Itoa(i)))
	}
	start := nodes[0].position("room")

	var publishing, following sync.WaitGroup
	defer publishing.Wait()
	defer following.Wait()
	test, endTest := context.WithCancel(t.Context())
	defer endTest()
	faults, endFaults := context.WithCancel(test)
	defer endFaults()
	var confirmed [faultNodes][]int
	for i, n := range nodes {
		random := fork()
		publishing.Go(func() { confirmed[i] = publishNumbers(faults, test, n, i, random) })
	}
	witnesses := make([]witness, 2*faultNodes) // the first stay on their nodes, and the others roam
	for i := range witnesses {
		w, random := &witnesses[i], fork()
		w.position = start
		following.Go(func() {
			for test.Err() == nil && slices.Contains(w.heard[:], false) {
				n, stay := nodes[i%faultNodes], time.Hour
				if i >= faultNodes && faults.Err() == nil {
					n, stay = nodes[random.IntN(faultNodes)], time.Duration(random.IntN(1000))*time.Millisecond
					time.Sleep(stay / 2)
				}
				visit, leave := context.WithTimeout(test, stay)
				if err := w.visit(visit, n); err != nil && visit.Err() == nil {
					t.Error(err)
				}
				leave()
			}
		})
	}

	service.disturb(fork())
	endFaults()
	healed := time.Now()
	defer time.AfterFunc(servers.Patience, endTest).Stop()
	following.Wait()
	endTest()
	publishing.Wait()

	received, missed, total := 0, 0, 0
	for i := range witnesses {
		missed += witnesses[i].missed
		if w := &witnesses[i]; slices.Contains(w.heard[:], false) {
			t.Errorf("witness %d did not hear from every publisher again: %v\n%s", i, w.heard, nodes[i%faultNodes].Logged())
		}
		for publisher := range nodes {
			received, total = received+witnesses[i].check(t, publisher, confirmed[publisher]), total+len(confirmed[publisher])
		}
	}
	if received < total/4 || service.lossless && missed > 0 {
		t.Errorf("only %d of %d deliveries were made, with %d missed", received, total, missed)
	}
	for i, member := range plain {
		servers.Eventually(t, "no room is unheard", func() bool { return nodes[i].Stats().UnheardRooms == 0 })
		member.awaitHeard(nodes[(i+1)%faultNodes], "plain"+strconv.Itoa(i))
	}
	t.Logf("%d deliveries and %d missed; all rooms heard %v after the faults", received, missed, time.Since(healed))
}

// awaitHeard publishes to a plain room until its member gets that.
func (c *client) awaitHeard(from *node, room string) {
	heard := make(chan error, 1)
	go func() {
		_, err := c.read()
		heard <- err
	}()
	servers.Eventually(c.t, room+" is heard", func() bool {
		_ = from.Publish(room, 1) // a failure is tried again
		return len(heard) > 0
	})
	must(c.t, <-heard)
}
