package rooms_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/rooms/history"
)

func position(t testing.TB, n *node, room string) string {
	t.Helper()
	at, err := n.Position(room)
	must(t, err)
	return at
}

// recovered follows a room, and returns the first event and the number of frames after it.
func recovered(t testing.TB, n *node, room, since string) (event string, count int) {
	t.Helper()
	c := &conn{node: n}
	defer n.Remove(&c.Member)
	must(t, c.follow(room, since, 0))
	frames := c.envelopes(t)
	return frames[0].Event, len(frames) - 1
}

func TestReturningCrowdSharesReadsAndFrames(t *testing.T) {
	const crowd, messages = 10_000, 40
	for name, tc := range map[string]struct {
		back     func(i int) int
		lostLog  bool
		maxReads int
	}{
		"from one position":     {back: func(int) int { return 20 }, maxReads: 2},
		"each from further off": {back: func(i int) int { return 1 + i*messages/crowd }, maxReads: 6},
		"to a log that is gone": {back: func(int) int { return 20 }, lostLog: true, maxReads: 3},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				b := newFaultyBroker(1, faults{reuseNumbers: true})
				n := newKeepingNode(t, b, keepAll(1000, time.Hour), keyedJSON)
				var positions []string
				for i := range messages {
					positions = append(positions, position(t, n, "a"))
					must(t, n.Publish("a", i, nil))
				}
				if tc.lostLog {
					b.lose("a", 1000, 0)
				}
				b.with(func() { b.reads = 0 })

				conns := make([]conn, crowd)
				var following sync.WaitGroup
				for i := range conns {
					conns[i].node = n
					following.Go(func() {
						if err := conns[i].follow("a", positions[messages-tc.back(i)], 0); err != nil {
							t.Error(err)
						}
					})
					time.Sleep(200 * time.Microsecond)
				}
				following.Wait()

				for i := range conns {
					want := 1 + tc.back(i)
					if tc.lostLog {
						want = 1
					}
					if c := &conns[i]; len(c.messages) != want || len(c.writes) != 1 {
						t.Fatalf("%d frames in %d writes, want %d in one", len(c.messages), len(c.writes), want)
					}
				}
				if framed := n.framed.Load(); b.reads > tc.maxReads || framed > crowd+messages {
					t.Errorf("%d reads, and %d frames made", b.reads, framed)
				}
			})
		})
	}
}

func TestLongGapsAreReadInPages(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		b := newFaultyBroker(1, faults{drop: 1})
		deaf, other := newKeepingNode(t, b, keepAll(1000, time.Hour), keyedJSON), newKeepingNode(t, b, keepAll(1000, time.Hour), keyedJSON)
		r := &roamer{t: t, b: b, room: "a"}
		r.connect(deaf, 0)
		since := position(t, other, "a")
		for i := range 520 {
			must(t, other.Publish("a", i, nil))
		}
		time.Sleep(16 * time.Second)
		r.read(1000)
		if event, count := recovered(t, other, "a", since); r.received != 520 || event != "start" || count != 520 {
			t.Errorf("a follower received %d, and one that returned got %s and %d", r.received, event, count)
		}
	})
}

func TestFollowerCostsWhatAMemberCosts(t *testing.T) {
	n := newKeepingNode(t, nil, keepAll(100, time.Hour), keyedJSON)
	conns := make([]conn, 10_000)
	before := liveHeap()
	for i := range conns {
		conns[i].node, conns[i].worker = n, i%4
		must(t, conns[i].follow("room", "", 0))
		conns[i].messages, conns[i].writes = nil, nil
	}
	each := (liveHeap() - before) / len(conns)
	if t.Logf("%d bytes per follower", each); each > 100 {
		t.Error("want at most 100")
	}
	runtime.KeepAlive(conns)
}

func TestHistoryInTheProcessIsBounded(t *testing.T) {
	large := make([]byte, 64<<10)
	for name, tc := range map[string]struct {
		use        func(n *node, i int)
		times      int
		keepsQuiet bool
	}{
		"invented names":         {func(n *node, i int) { position(t, n, fmt.Sprintf("%0200d", i)) }, 120_000, true},
		"a message in each room": {func(n *node, i int) { must(t, n.Publish(strconv.Itoa(i), i, nil)) }, 110_000, false},
		"large messages":         {func(n *node, _ int) { must(t, n.Publish("loud", large, nil)) }, 1100, false},
	} {
		t.Run(name, func(t *testing.T) {
			n := newKeepingNode(t, nil, keepAll(1<<20, time.Hour), keyedJSON)
			watcher := &conn{node: n}
			must(t, watcher.follow("held", "", 0))
			since := position(t, n, "quiet")
			must(t, n.Publish("quiet", 1, nil))

			before := liveHeap()
			for i := range tc.times {
				tc.use(n, i)
			}
			used := liveHeap() - before
			if t.Logf("%d MiB", used>>20); used > history.MaxMemory+1<<20 || used < history.MaxMemory/2 {
				t.Errorf("want about %d MiB", history.MaxMemory>>20)
			}
			if event, _ := recovered(t, n, "quiet", since); (event == "start") != tc.keepsQuiet {
				t.Errorf("the oldest message: %s", event)
			}
			if event, _ := recovered(t, n, "held", watcher.envelopes(t)[0].Pos); event != "start" {
				t.Errorf("a room with a member: %s", event)
			}
			since = position(t, n, "new")
			must(t, n.Publish("new", 1, nil))
			if event, count := recovered(t, n, "new", since); event != "start" || count != 1 {
				t.Errorf("the newest message: %s and %d frames", event, count)
			}
		})
	}
}

func TestHistoryOutlivesItsLastUseByTheTimeToLive(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := newKeepingNode(t, nil, keepAll(10, time.Minute), keyedJSON)
		since := position(t, n, "a")
		member := n.member(t, "a", keyedJSON)
		must(t, n.Publish("a", 1, nil))
		time.Sleep(time.Hour)
		n.Remove(&member.Member)
		for _, step := range []struct {
			wait time.Duration
			want string
		}{{59 * time.Second, "start"}, {59 * time.Second, "start"}, {61 * time.Second, "missed"}} {
			time.Sleep(step.wait)
			if event, _ := recovered(t, n, "a", since); event != step.want {
				t.Fatalf("after %v: %s, want %s", step.wait, event, step.want)
			}
		}
	})
}

// stuck is a link that ignores its contexts, as a client in a blocked write does.
type stuck struct {
	broker.LogLink
	subscribes bool
}

func (s stuck) Open(func(string, []byte)) broker.Link { return s }
func (s stuck) hang() error                           { time.Sleep(20 * time.Second); return errFaulty }
func (s stuck) Close() error                          { return s.hang() }
func (s stuck) Restored() <-chan struct{}             { return nil }

func (s stuck) Unsubscribe(context.Context, string) error     { return nil }
func (s stuck) Publish(context.Context, string, []byte) error { return s.hang() }

func (s stuck) Subscribe(context.Context, string) error {
	if s.subscribes {
		time.Sleep(3 * time.Second)
		return nil
	}
	return s.hang()
}

func (s stuck) Append(context.Context, string, uint64, []byte, broker.Retention) (broker.Position, error) {
	return broker.Position{}, s.hang()
}

func (s stuck) Read(context.Context, string, broker.Position, int, broker.Retention) ([][]byte, broker.Position, bool, error) {
	return nil, broker.Position{}, false, s.hang()
}

func TestFailedFollowChangesNothingAndMayBeTriedAgain(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		b := newFaultyBroker(1, faults{})
		n := newKeepingNode(t, b, keepAll(10, time.Hour), keyedJSON)
		since := position(t, n, "a")
		must(t, n.Publish("a", 1, nil))
		c := n.member(t, "a", keyedJSON)
		b.with(func() { b.fail = 1 })
		for _, err := range []error{c.follow("a", since, 0), c.follow("b", "", 0), c.tryJoin("b", keyedJSON)} {
			if !errors.Is(err, rooms.ErrUnavailable) || !errors.Is(err, errFaulty) {
				t.Errorf("without a broker: %v", err)
			}
		}
		if frames := c.envelopes(t); len(frames) > 0 || n.Rooms() != 1 {
			t.Errorf("%d rooms, and the frames %+v", n.Rooms(), frames)
		}
		b.heal()
		if event, count := recovered(t, n, "a", since); event != "start" || count != 1 {
			t.Errorf("with the broker back: %s and %d frames", event, count)
		}
	})
}

func TestNoCallWaitsForTheBrokerOverFiveSeconds(t *testing.T) {
	for name, tc := range map[string]struct {
		link stuck
		call func(*node) error
	}{
		"Join":         {call: func(n *node) error { return (&conn{node: n}).tryJoin("plain", nil) }},
		"Publish":      {call: func(n *node) error { return n.Publish("plain", "x", nil) }},
		"kept Publish": {call: func(n *node) error { return n.Publish("kept", "x", nil) }},
		"Disconnect":   {call: func(n *node) error { return n.Disconnect("plain", 4000, "") }},
		"Position":     {call: func(n *node) error { _, err := n.Position("kept"); return err }},
		"Presence":     {call: func(n *node) error { _, err := n.Presence("plain"); return err }},
		"Follow":       {stuck{subscribes: true}, func(n *node) error { return (&conn{node: n}).follow("kept", "", 0) }},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				kept := keepAll(10, time.Minute)
				kept.Kept = func(room string) bool { return room == "kept" }
				n := newKeepingNode(t, tc.link, kept, keyedJSON)
				start := time.Now()
				if err := tc.call(n); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) > 5*time.Second || n.Rooms() != 0 {
					t.Errorf("%v after %v, with %d rooms", err, time.Since(start), n.Rooms())
				}
				start = time.Now()
				if n.Close(); time.Since(start) > 6*time.Second {
					t.Errorf("Close took %v", time.Since(start))
				}
			})
		})
	}
}
