package rooms_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms"
)

func TestWorkIsDoneOncePerFormatWorkerAndSocket(t *testing.T) {
	var jsonCalls, packCalls, unusedCalls int
	asJSON, packed := jsonLike(protocol.JSON, &jsonCalls), jsonLike(protocol.MessagePack, &packCalls)
	n := newNode(t, nil, asJSON, packed, jsonLike(protocol.Protobuf, &unusedCalls))
	var conns []*conn
	for i := range 300 {
		c := &conn{node: n, worker: i % 3, compressed: i%4 == 0}
		with := []*protocol.Codec{asJSON, packed}[i%2]
		conns = append(conns, c.join(t, "a", with).join(t, "b", with))
	}
	for i := range 16 {
		must(t, n.Publish([]string{"a", "b"}[i%2], i, nil))
	}
	if tasks := n.turn(); tasks != 3 {
		t.Errorf("3 workers were given %d tasks", tasks)
	}
	if jsonCalls != 16 || packCalls != 16 || unusedCalls != 0 || n.framed.Load() != 3*16 {
		t.Errorf("16 publishes in 3 formats took %d, %d and %d encodings and %d frames",
			jsonCalls, packCalls, unusedCalls, n.framed.Load())
	}
	for i, c := range conns {
		var want []string
		for value := range 16 {
			want = append(want, fmt.Sprintf(`%s{"data":%d}`, []string{"deflated:", "binary:", "", "binary:"}[i%4], value))
		}
		if c.expect(t, want...); len(c.writes) != 1 {
			t.Fatalf("one turn took %d writes", len(c.writes))
		}
	}
}

// The model delivers each publish at once. The hub must give the same messages.
func TestAgreesWithModel(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		n := newNode(t, nil)
		conns, want := make([]*conn, 6), map[*conn][]string{}
		for i := range conns {
			conns[i] = &conn{node: n, worker: i % 2}
		}
		model := map[string][]*conn{}
		leave := func(c *conn, room string) {
			if model[room] = slices.DeleteFunc(model[room], func(m *conn) bool { return m == c }); len(model[room]) == 0 {
				delete(model, room)
			}
		}
		for step := range 400 {
			i, room, text := random.IntN(len(conns)), strconv.Itoa(random.IntN(4)), strconv.Itoa(step)
			switch c, op := conns[i], random.IntN(20); {
			case op < 5:
				leave(c.join(t, room, nil), room)
				model[room] = append(model[room], c)
			case op < 8:
				n.Leave(&c.Member, room)
				leave(c, room)
			case op < 16:
				except := []*rooms.Member{nil, &c.Member}[op%2]
				if op == 8 {
					text += strings.Repeat(".", writeQueue/8)
				}
				must(t, n.Publish(room, text, except))
				for _, m := range model[room] {
					if &m.Member != except {
						want[m] = append(want[m], text)
					}
				}
			case op < 18:
				c.send(text)
				want[c] = append(want[c], text)
			case op < 19:
				n.turn()
			default:
				c.CatchUp()
				n.Remove(&c.Member)
				if !slices.Equal(c.messages, want[c]) {
					t.Fatalf("seed %d, step %d: had %q at the close, want %q", seed, step, c.messages, want[c])
				}
				for room := range model {
					leave(c, room)
				}
				conns[i] = &conn{node: n, worker: c.worker}
			}
			if n.Members(room) != len(model[room]) || n.Rooms() != len(model) {
				t.Fatalf("seed %d, step %d: %d members and %d rooms, want %d and %d",
					seed, step, n.Members(room), n.Rooms(), len(model[room]), len(model))
			}
		}
		for _, c := range conns {
			c.expect(t, want[c]...)
		}
	}
}

func TestOrderHoldsUnderConcurrency(t *testing.T) {
	const publishers, each = 4, 600
	n := newNode(t, nil)
	var steady, restless []*conn
	for i := range 150 {
		c := (&conn{node: n, worker: i % 2}).join(t, "0", nil).join(t, "1", nil)
		if i%3 == 0 {
			steady = append(steady, c)
		} else {
			restless = append(restless, c)
		}
	}
	var publishing, background sync.WaitGroup
	done := make(chan struct{})
	repeat := func(step func(i int)) {
		background.Go(func() {
			for i := 0; ; i++ {
				select {
				case <-done:
					return
				default:
					step(i)
					runtime.Gosched()
				}
			}
		})
	}
	repeat(func(int) { n.turn() })
	repeat(func(i int) {
		c := restless[i%len(restless)]
		n.Leave(&c.Member, "0")
		if err := c.tryJoin("0", nil); err != nil {
			t.Error(err)
		}
	})
	for p := range publishers {
		publishing.Go(func() {
			for i := range each {
				text := fmt.Sprint(p, i)
				if i%50 == 49 {
					for _, c := range steady {
						c.send(text)
					}
				} else if err := n.Publish(strconv.Itoa(i%2), text, nil); err != nil {
					t.Error(err)
				}
			}
		})
	}
	publishing.Wait()
	close(done)
	background.Wait()
	n.turn()

	for _, c := range steady {
		var next [publishers]int
		for _, message := range c.messages {
			p := message[0] - '0'
			if message[2:] != strconv.Itoa(next[p]) {
				t.Fatalf("got %q, want number %d of that publisher", message, next[p])
			}
			next[p]++
		}
		if len(c.messages) != publishers*each {
			t.Fatalf("received %d messages of %d", len(c.messages), publishers*each)
		}
	}
}

func TestPublisherDeliversWhenTheWorkerDoesNot(t *testing.T) {
	n := newNode(t, nil)
	c := n.member(t, "room", nil)
	const size, count = 1000, 500
	for sent := 1; sent <= count; sent++ {
		must(t, n.Publish("room", make([]byte, size), nil))
		if waiting := (sent - len(c.messages)) * size; waiting > writeQueue/2 {
			t.Fatalf("%d bytes wait in the lane", waiting)
		}
	}
	if n.turn(); len(c.messages) != count || slices.Max(c.writes) > writeQueue/4 {
		t.Errorf("%d messages, the largest write of %d bytes", len(c.messages), slices.Max(c.writes))
	}
}

func TestValueMayBeReusedAfterPublish(t *testing.T) {
	n := newNode(t, nil)
	c := n.member(t, "room", nil)
	value := []byte("one")
	must(t, n.Publish("room", value, nil))
	copy(value, "two")
	must(t, n.Publish("room", []byte{}, nil))
	c.expect(t, "binary:one", "binary:")
}

func TestOneFormatFailingSparesTheOthers(t *testing.T) {
	n := newNode(t, nil, refusing)
	served, raw, refused := n.member(t, "room", jsonLike(protocol.JSON, new(int))), n.member(t, "room", nil), n.member(t, "room", refusing)
	err := n.Publish("room", 7, nil)
	if !errors.Is(err, errInexpressible) || !strings.Contains(err.Error(), "protobuf") || !strings.Contains(err.Error(), "not int") {
		t.Errorf("Publish = %v, want both causes", err)
	}
	served.expect(t, `{"data":7}`)
	refused.expect(t)
	if err := n.Publish("room", "\xff", nil); err == nil || !strings.Contains(err.Error(), "UTF-8") {
		t.Errorf("Publish of invalid text = %v", err)
	}
	raw.expect(t)
}

func TestLimits(t *testing.T) {
	n := newNode(t, nil)
	c := n.member(t, strings.Repeat("n", rooms.MaxNameLength), nil).join(t, "", nil)
	check := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	tooLong := strings.Repeat("n", rooms.MaxNameLength+1)
	check(c.tryJoin(tooLong, nil), rooms.ErrRoomName)
	check(n.Publish(tooLong, "x", nil), rooms.ErrRoomName)

	for i := 2; i < rooms.MaxPerConn; i++ {
		c.join(t, strconv.Itoa(i), nil)
	}
	check(c.tryJoin("more", nil), rooms.ErrTooManyRooms)
	check(c.tryJoin("2", nil), nil)
	n.Leave(&c.Member, "2")
	check(c.tryJoin("more", nil), nil)

	n.Remove(&c.Member)
	n.Remove(&c.Member)
	n.Leave(&c.Member, "more")
	c.CatchUp()
	check(c.tryJoin("more", nil), rooms.ErrClosed)
	if n.Rooms() != 0 {
		t.Errorf("%d rooms outlive their only member", n.Rooms())
	}

	n.Close()
	check((&conn{node: n}).tryJoin("more", nil), rooms.ErrClosed)
	check(n.Publish("more", "x", nil), rooms.ErrClosed)
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestMemory(t *testing.T) {
	for _, tc := range []struct {
		name     string
		room     func(i int) string
		maxBytes int
	}{
		{"one room for all", func(int) string { return "room" }, 100},
		{"a room each", strconv.Itoa, 350},
	} {
		t.Run(tc.name, func(t *testing.T) {
			n := newNode(t, nil)
			conns := make([]conn, 10_000)
			before := liveHeap()
			for i := range conns {
				conns[i].node, conns[i].worker = n, i%4
				conns[i].join(t, tc.room(i), nil)
			}
			each := (liveHeap() - before) / len(conns)
			if t.Logf("%d bytes per membership", each); each > tc.maxBytes {
				t.Errorf("want at most %d", tc.maxBytes)
			}
			for i := range conns {
				n.Remove(&conns[i].Member)
			}
			clear(conns) // one that has ended still knows where it was
			if left := liveHeap() - before; left > 32<<10 {
				t.Errorf("%d bytes remain with no room left", left)
			}
			runtime.KeepAlive(conns)
		})
	}
}
