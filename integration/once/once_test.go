package once

import (
	"context"
	"encoding/json"
	"flag"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/router"
)

var (
	seed     = flag.Uint64("seed", 1, "chooses which links are cut, and when")
	requests = flag.Int("requests", 2000, "how many all users make together: a multiple of 4, up to 20000")
)

const (
	historySize = 20_100
	nodeCount   = 3
	userCount   = 4
	// last is published after all requests have their replies.
	last = -1
)

// task is what a user does: it follows the room and, at the push /begin, says Count numbers, Depth at a time.
type task struct {
	Address             string
	First, Count, Depth int
}

// event is what a user tells: "following", "said", "heard" a Number, "missed", or "failed" with a Text.
type event struct {
	Kind, Text   string
	Number, user int
}

// user is a client behind a link of its own.
type user struct {
	link   *servers.Proxy
	node   *node
	heard  []int
	missed bool
}

// trial is one run. Only the test's goroutine touches it, but for events and runs.
type trial struct {
	*testing.T
	random *rand.Rand
	nodes  []*node // those that live
	users  []*user
	events chan event
	runs   atomic.Int64 // of the handler, on all nodes

	following, said, finished int
	clientCuts, brokerCuts    int
}

func TestRetriedRequestsArriveOnce(t *testing.T) {
	servers.Each(t, func(t *testing.T, server servers.Server) {
		tr := &trial{T: t, random: rand.New(rand.NewPCG(*seed, 0)), events: make(chan event, 1024)}
		for range nodeCount {
			tr.nodes = append(tr.nodes, startNode(t, server, &tr.runs))
		}
		for i := range userCount {
			tr.addUser(i, []func(*testing.T, task, func(event)){goUser, javaScriptUser}[i%2])
		}
		outsider := router.New(router.WithBroker(server.Connect("")), router.WithHistory(func(string) bool { return true }, historySize, time.Hour))
		defer func() { _ = outsider.Shutdown(context.Background()) }()

		tr.await(&tr.following, userCount)
		must(t, outsider.Publish(room, router.Named("/begin", nil)))
		killAt := *requests/4 + tr.random.IntN(*requests/2)
		for at := 0; at < *requests; at += 1 + tr.random.IntN(max(*requests/30, 150)) {
			tr.await(&tr.said, at)
			if at >= killAt && len(tr.nodes) == nodeCount {
				tr.killNode()
			}
			tr.cutLink()
		}
		tr.await(&tr.said, *requests)
		must(t, outsider.Publish(room, last))
		tr.await(&tr.finished, userCount)
		tr.check()
	})
}

func (tr *trial) addUser(i int, play func(*testing.T, task, func(event))) {
	n := tr.nodes[i%nodeCount]
	u := &user{link: servers.StartProxy(tr, n.address), node: n}
	tr.users = append(tr.users, u)
	share := *requests / userCount
	play(tr.T, task{Address: "ws://" + u.link.Addr(), First: i * share, Count: share, Depth: 50}, func(e event) {
		e.user = i
		select {
		case tr.events <- e:
		case <-tr.Context().Done():
		}
	})
}

// await takes events until a counter has reached a value.
func (tr *trial) await(counter *int, value int) {
	tr.Helper()
	for *counter < value {
		select {
		case e := <-tr.events:
			tr.note(e)
		case <-time.After(2 * servers.Patience):
			tr.Fatalf("seed %d: stuck at %d of %d", *seed, *counter, value)
		}
	}
}

func (tr *trial) note(e event) {
	switch u := tr.users[e.user]; {
	case e.Kind == "following":
		tr.following++
	case e.Kind == "said":
		tr.said++
	case e.Kind == "heard" && e.Number != last:
		u.heard = append(u.heard, e.Number)
	case e.Kind == "heard" || e.Kind == "missed":
		if !u.missed {
			tr.finished++
		}
		u.missed = u.missed || e.Kind == "missed"
	default:
		tr.Fatalf("seed %d: user %d: %s", *seed, e.user, e.Text)
	}
}

// cutLink cuts a node from the broker, or sends a user to any node.
func (tr *trial) cutLink() {
	n := tr.nodes[tr.random.IntN(len(tr.nodes))]
	if tr.random.IntN(5) == 0 {
		n.brokerLink.Cut()
		tr.brokerCuts++
		return
	}
	u := tr.users[tr.random.IntN(userCount)]
	u.moveTo(n)
	u.link.Cut()
	tr.clientCuts++
}

// killNode chooses one that has a user.
func (tr *trial) killNode() {
	dead := tr.users[tr.random.IntN(userCount)].node
	must(tr.T, dead.process.Kill())
	tr.nodes = slices.DeleteFunc(tr.nodes, func(n *node) bool { return n == dead })
	for _, u := range tr.users {
		if u.node == dead {
			u.moveTo(tr.nodes[tr.random.IntN(len(tr.nodes))])
		}
	}
}

func (u *user) moveTo(n *node) {
	u.node = n
	u.link.Redirect(n.address)
}

func (tr *trial) check() {
	whole := slices.DeleteFunc(slices.Clone(tr.users), func(u *user) bool { return u.missed })
	tr.Logf("seed %d: %d client links and %d broker links cut; the handler ran %d times; %d of %d followers got no missed",
		*seed, tr.clientCuts, tr.brokerCuts, tr.runs.Load(), len(whole), userCount)
	if len(whole) == 0 || tr.runs.Load() <= int64(*requests) {
		tr.Fatal("the run shows nothing: it needs repeated requests, and a follower that missed nothing")
	}
	for _, u := range whole {
		if distinct := len(slices.Compact(slices.Sorted(slices.Values(u.heard)))); len(u.heard) != *requests || distinct != *requests {
			tr.Errorf("a follower got %d messages, %d of them distinct", len(u.heard), distinct)
		} else if !slices.Equal(u.heard, whole[0].heard) {
			tr.Error("two followers saw different orders")
		}
	}
}

func goUser(t *testing.T, job task, tell func(event)) {
	fail := func(err error) { tell(event{Kind: "failed", Text: err.Error()}) }
	c, err := client.New(job.Address, client.Options{MinDelay: 5 * time.Millisecond, MaxDelay: 100 * time.Millisecond, OnError: func(error) {}})
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })

	var taken atomic.Int64
	say := func() {
		for n := int(taken.Add(1)); n <= job.Count; n = int(taken.Add(1)) {
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
			err := c.RequestWith(ctx, "/say", job.First+n-1, nil, client.RequestOptions{Retry: true})
			cancel()
			if err != nil {
				fail(err)
				return
			}
			tell(event{Kind: "said"})
		}
	}
	client.On(c, "/begin", func(struct{}, client.Origin) {
		for range job.Depth {
			go say()
		}
	})
	_, err = client.Follow(c, "/follow", nil, client.FollowOptions[int]{
		OnStart:   func() { tell(event{Kind: "following"}) },
		OnMessage: func(number int, _ client.Origin) { tell(event{Kind: "heard", Number: number}) },
		OnMissed:  func() { tell(event{Kind: "missed"}) },
		OnError:   fail,
	})
	must(t, err)
}

func javaScriptUser(t *testing.T, job task, tell func(event)) {
	const script = "user.js"
	_, err := os.Stat(script) // so that go test notices when it changes
	must(t, err)
	argument, _ := json.Marshal(job)
	events := json.NewDecoder(start(t, exec.CommandContext(t.Context(), need.NodeModules(t, "../.."), script, string(argument))))
	go func() {
		for e := (event{}); events.Decode(&e) == nil; e = (event{}) {
			tell(e)
		}
	}()
}
