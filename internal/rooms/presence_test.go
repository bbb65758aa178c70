package rooms_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/presence"
)

// watcher rebuilds a list from the events of presence, as a client does.
type watcher struct {
	*conn
	list   map[string]string // key=info by ref; nil without a list
	count  int
	events int
}

func (n *node) watcher(t *testing.T, room string) *watcher {
	c := n.member(t, room, keyedJSON)
	must(t, n.WatchPresence(&c.Member, room))
	return &watcher{conn: c}
}

func (n *node) tracked(t *testing.T, room, key string, info any) *conn {
	c := n.member(t, room, keyedJSON)
	must(t, n.Track(&c.Member, room, key, info))
	return c
}

// sees returns the watcher's list, sorted.
func (w *watcher) sees(t *testing.T) []string {
	t.Helper()
	for _, frame := range w.envelopes(t) {
		var data struct {
			Full  bool
			Count int
			Join  []presence.Entry
			Leave []string
		}
		must(t, json.Unmarshal(frame.Data, &data))
		w.count, w.events = data.Count, w.events+1
		switch {
		case data.Count > presence.MaxListed && data.Join == nil && data.Leave == nil && !data.Full:
			w.list = nil
			continue
		case data.Full:
			w.list = map[string]string{}
		case w.list == nil:
			t.Fatalf("%s came without a list before it", frame.Data)
		}
		for _, ref := range data.Leave {
			delete(w.list, ref)
		}
		for _, e := range data.Join {
			w.list[e.Ref] = e.Key + "=" + string(e.Info)
		}
		if len(w.list) != data.Count {
			t.Fatalf("the list has %d entries after %s", len(w.list), frame.Data)
		}
	}
	return slices.Sorted(maps.Values(w.list))
}

func TestPresenceConvergesOverAFaultyBroker(t *testing.T) {
	t.Parallel()
	for seed := range uint64(25) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				b := newFaultyBroker(seed, faults{drop: 0.3, repeat: 0.1, reorder: 0.2, fail: 0.05})
				random := rand.New(rand.NewPCG(seed, 2))
				nodes := []*node{newNode(t, b), newNode(t, b), newNode(t, b)}
				var conns []*conn
				var watchers []*watcher
				truth := map[*conn]string{}
				for step := range 200 {
					time.Sleep(time.Duration(random.ExpFloat64() * float64(300*time.Millisecond)))
					if c := (&conn{node: nodes[random.IntN(3)]}); len(conns) < 8 && c.tryJoin("a", keyedJSON) == nil {
						conns = append(conns, c)
					}
					if len(conns) == 0 {
						continue
					}
					i := random.IntN(len(conns))
					c := conns[i]
					switch choice := random.IntN(20); {
					case choice < 9:
						must(t, c.node.Track(&c.Member, "a", "user", step))
						truth[c] = fmt.Sprint("user=", step)
					case choice < 12:
						must(t, c.node.WatchPresence(&c.Member, "a"))
						if !slices.ContainsFunc(watchers, func(w *watcher) bool { return w.conn == c }) {
							watchers = append(watchers, &watcher{conn: c})
						}
					case choice < 18:
						c.node.Leave(&c.Member, "a")
						delete(truth, c)
						conns = slices.Delete(conns, i, i+1)
						watchers = slices.DeleteFunc(watchers, func(w *watcher) bool { return w.conn == c })
					default:
						b.with(func() { b.links[i%3].cut = !b.links[i%3].cut })
					}
				}
				b.heal()
				b.with(func() {
					for _, l := range b.links {
						l.cut = false
					}
				})
				watchers = append(watchers, nodes[0].watcher(t, "a"))
				time.Sleep(16 * time.Second)

				want := slices.Sorted(maps.Values(truth))
				for _, w := range watchers {
					if got := w.sees(t); !slices.Equal(got, want) {
						t.Errorf("a watcher sees %q, want %q", got, want)
					}
				}
				for _, n := range nodes {
					if entries, err := n.Presence("a"); err != nil || len(entries) != len(want) {
						t.Errorf("Presence has %d entries, %v, want %d", len(entries), err, len(want))
					}
				}
			})
		})
	}
}

func TestSilentNodeLeavesAndItsNextBeatRestoresIt(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		b := newFaultyBroker(1, faults{})
		here, there := newNode(t, b), newNode(t, b)
		here.tracked(t, "a", "ann", 1)
		there.tracked(t, "a", "bob", 2)
		w := here.watcher(t, "a")
		for _, step := range []struct {
			cut  bool
			wait time.Duration
			want string
		}{
			{false, time.Minute, "ann=1 bob=2"},
			{true, 9 * time.Second, "ann=1 bob=2"},
			{true, 6200 * time.Millisecond, "ann=1"},
			{false, 5300 * time.Millisecond, "ann=1 bob=2"},
		} {
			b.with(func() { b.links[1].cut = step.cut })
			time.Sleep(step.wait)
			if got := strings.Join(w.sees(t), " "); got != step.want {
				t.Fatalf("%+v: the watcher sees %q", step, got)
			}
		}
	})
}

func TestCrowdedRoomSendsOnlyItsCount(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		b := newFaultyBroker(1, faults{})
		here, there := newNode(t, b), newNode(t, b)
		info := strings.Repeat("x", presence.MaxInfo-2)
		var crowd []*conn
		for i := range presence.MaxListed {
			crowd = append(crowd, there.tracked(t, "a", strconv.Itoa(i), info))
		}
		time.Sleep(time.Second)
		early := here.watcher(t, "a")
		check := func(w *watcher, listed, count int) {
			t.Helper()
			time.Sleep(2 * time.Second)
			if got := len(w.sees(t)); got != listed || w.count != count {
				t.Fatalf("%d listed and %d counted, want %d and %d", got, w.count, listed, count)
			}
		}
		check(early, 1000, 1000)
		for range 200 {
			crowd = append(crowd, there.tracked(t, "a", "more", nil))
		}
		check(early, 1200, 1200)
		here.tracked(t, "a", "one more", nil)
		check(early, 0, 1201)
		late := here.watcher(t, "a")
		check(late, 0, 1201)

		before := early.events
		for _, c := range crowd[:400] {
			there.Remove(&c.Member)
			time.Sleep(time.Millisecond)
		}
		check(early, 801, 801)
		check(late, 801, 801)
		b.with(func() {
			if events := early.events - before; events > 6 || b.largest >= 64_000 {
				t.Errorf("400 leaves took %d events, and the largest packet has %d bytes", events, b.largest)
			}
		})
	})
}

func TestPresenceForgetsInventedNames(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		b := newFaultyBroker(1, faults{})
		n := newNode(t, b)
		visit := func(i int) {
			name := strconv.Itoa(i)
			c := n.tracked(t, name, "user", nil)
			must(t, n.WatchPresence(&c.Member, name))
			if i%2 == 0 {
				_, err := n.Presence(name)
				must(t, err)
			}
			n.Remove(&c.Member)
		}
		before := liveHeap()
		for i := range 2000 {
			visit(i)
		}
		time.Sleep(16 * time.Second)
		b.with(func() {
			if left := liveHeap() - before; left > 200<<10 || len(b.links[0].rooms) > 2 {
				t.Errorf("%d bytes and %d subscriptions remain", left, len(b.links[0].rooms))
			}
		})
		runtime.KeepAlive(n)
	})
}

func TestMalformedPacketsForTheNodeAreLogged(t *testing.T) {
	for _, section := range []string{
		"\x10\x01{", "\x10\x02{}", "\x10\x01\xff", "\x11\x01\x03",
		"\x10\x26" + `{"node":"n","version":1,"join":[null]}`,
	} {
		w := newWire(t)
		w.mute = true
		n := newNode(t, w)
		n.watcher(t, "a")
		w.deliver("a", []byte(header+section))
		if len(n.logged) != 1 || strings.Contains(n.logged[0], "cut short") {
			t.Errorf("%q: logged %q", section, n.logged)
		}
	}
}
