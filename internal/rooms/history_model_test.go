package rooms_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/history"
)

// inBubble runs test on a fake clock, and lets the goroutines of closed nodes end.
func inBubble(t *testing.T, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(time.Minute) })
		test(t)
	})
}

// roamer follows one room, and checks each frame against all that the broker ever had.
type roamer struct {
	t        *testing.T
	b        *faultyBroker
	room     string
	conn     *conn // nil while it is away
	position string
	received int
	missed   int
}

func (r *roamer) connect(n *node, backlog int) {
	c := &conn{node: n}
	if c.follow(r.room, r.position, backlog) == nil {
		r.conn = c
	}
}

// drop ends the connection, and loses what the client has not read.
func (r *roamer) drop() {
	if r.conn != nil {
		r.conn.node.Remove(&r.conn.Member)
		r.conn = nil
	}
}

// read takes up to count frames. If it leaves any, the caller must drop.
func (r *roamer) read(count int) {
	if r.conn == nil {
		return
	}
	frames := r.conn.envelopes(r.t)
	r.b.mu.Lock()
	defer r.b.mu.Unlock()
	for _, frame := range frames[:min(count, len(frames))] {
		entry, known := r.b.ever[history.ParsePosition(frame.Pos)]
		switch {
		case !known || entry.room != r.room || frame.Room != r.room:
			r.t.Errorf("%+v is not of room %q", frame, r.room)
		case frame.Event == "missed":
			r.missed++
		case frame.Event == "start":
			if r.position != "" && frame.Pos != r.position {
				r.t.Errorf("started at %s, not at %s", frame.Pos, r.position)
			}
		case history.Text(entry.previous) != r.position:
			r.t.Errorf("%+v follows %s in the log, but came after %s", frame, history.Text(entry.previous), r.position)
		case (frame.Event == "mark") != (entry.packet == nil) || frame.Event == "" && !bytes.Contains(entry.packet, fmt.Appendf(nil, ":%s}", frame.Data)):
			r.t.Errorf("%+v stands for the entry %q", frame, entry.packet)
		default:
			r.received++
		}
		r.position = frame.Pos
	}
}

func TestFollowersSeeNoUnannouncedGapOrRepeat(t *testing.T) {
	lossy := faults{drop: 0.15, repeat: 0.1, reorder: 0.1, fail: 0.03}
	likeRedis, likeNATS := lossy, lossy
	likeRedis.reuseNumbers, likeNATS.likeNATS = true, true
	for name, tc := range map[string]struct {
		faults
		size      int
		losesLogs bool
	}{
		"the log covers every loss": {likeRedis, 10_000, false},
		"numbers have holes":        {likeNATS, 10_000, false},
		"numbers are used again":    {likeRedis, 20, true},
		"predecessors lack tags":    {likeNATS, 20, true},
		"a log of one":              {likeRedis, 1, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var received, missed int
			for seed := range uint64(12) {
				t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
					inBubble(t, func(t *testing.T) {
						for _, r := range roam(t, seed, tc.faults, tc.size, tc.losesLogs) {
							received, missed = received+r.received, missed+r.missed
						}
					})
				})
			}
			if received < 1000 || (missed > 0) != tc.losesLogs {
				t.Errorf("followers received %d messages, and missed %d times", received, missed)
			}
		})
	}
}

// roam has followers move between three nodes that all publish, then heals the
// broker and checks that each reaches the head.
func roam(t *testing.T, seed uint64, f faults, size int, losesLogs bool) (roamers []*roamer) {
	b, names := newFaultyBroker(seed, f), []string{"a", "b"}
	var nodes []*node
	for range 3 {
		nodes = append(nodes, newKeepingNode(t, b, keepAll(size, time.Hour), keyedJSON))
	}
	var actors sync.WaitGroup
	act := func(steps int, step func(*rand.Rand, int)) {
		random := rand.New(rand.NewPCG(seed, b.random.Uint64()))
		actors.Go(func() {
			for i := range steps {
				time.Sleep(time.Duration(random.IntN(2000/steps)) * time.Millisecond)
				step(random, i)
			}
		})
	}
	b.mu.Lock() // until every actor has its seed
	for i, n := range nodes {
		act(80, func(random *rand.Rand, step int) { _ = n.Publish(names[random.IntN(2)], 1000*i+step, nil) })
	}
	for i := range 6 {
		r := &roamer{t: t, b: b, room: names[i%2]}
		roamers = append(roamers, r)
		act(40, func(random *rand.Rand, _ int) {
			switch choice := random.IntN(10); {
			case r.conn == nil:
				r.connect(nodes[random.IntN(3)], random.IntN(5))
			case choice < 3:
				r.read(random.IntN(4))
				r.drop()
			default:
				r.read(1 << 30)
			}
		})
	}
	if losesLogs {
		act(8, func(random *rand.Rand, _ int) {
			losses := [][2]int{{random.IntN(size + 1), 0}, {0, 1 + random.IntN(5)}, {size + 1, 0}}
			loss := losses[random.IntN(3)]
			b.lose(names[random.IntN(2)], loss[0], loss[1])
		})
	}
	b.mu.Unlock()
	actors.Wait()

	b.heal()
	for _, r := range roamers {
		if r.conn == nil {
			r.connect(nodes[0], 0)
		}
	}
	time.Sleep(16 * time.Second) // a quiet room is read within 15 s
	for _, r := range roamers {
		r.read(1 << 30)
		b.with(func() {
			if log := b.log(r.room); r.position != history.Text(log[len(log)-1].at) {
				t.Errorf("a follower stays at %s, and the head is %s", r.position, history.Text(log[len(log)-1].at))
			}
		})
		r.drop()
	}
	return roamers
}

// NATS names a live entry's predecessor by number alone. After a rollback, a new
// entry with the number after the head must not pass for the next one.
func TestRollbackIsSeenWithoutTags(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		b := newFaultyBroker(1, faults{likeNATS: true, reuseNumbers: true})
		n := newKeepingNode(t, b, keepAll(100, time.Hour), keyedJSON)
		r := &roamer{t: t, b: b, room: "a"}
		r.connect(n, 0)
		must(t, n.Publish("a", 1, nil))
		must(t, n.Publish("a", 2, nil))
		b.lose("a", 0, 2)
		b.with(func() {
			for tag := range uint64(5) {
				b.add("a", tag+1, nil, 100)
			}
		})
		for range 5 {
			b.links[0].deliverOne()
		}
		time.Sleep(time.Second)
		if r.read(100); r.received != 2 || r.missed != 1 {
			t.Errorf("received %d entries, and missed %d times", r.received, r.missed)
		}
	})
}
