package netpoll_test

import (
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/netpoll"
)

// dueHandler echoes, and answers each OnDue with what wait returns.
type dueHandler struct{ wait func() time.Duration }

func (dueHandler) OnReady(t *netpoll.Turn) {
	_ = t.Conn().Send(nil, t.Data())
	t.Consume(len(t.Data()))
}

func (h dueHandler) OnDue(time.Time) time.Duration { return h.wait() }

// tickHandler passes ticks on while somebody listens.
type tickHandler chan struct{}

func (tickHandler) OnReady(*netpoll.Turn) {}

func (h tickHandler) OnTick(time.Time) {
	select {
	case h <- struct{}{}:
	default:
	}
}

func await[T any](f fixture, from <-chan T) (value T) {
	f.Helper()
	select {
	case value = <-from:
	case <-time.After(30 * time.Second):
		f.Fatal("timed out")
	}
	return value
}

func (f fixture) awaitSweeps(ticks tickHandler) {
	for range 5 {
		await(f, ticks)
	}
}

var quickTicks = netpoll.Config{Tick: 2 * time.Millisecond, WriteTimeout: 50 * time.Millisecond, Linger: 50 * time.Millisecond}

func TestDueTickerIsVisitedOnlyWhenDueOrAfterInput(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		const wait = 50 * time.Millisecond
		ticks, calls, next := make(tickHandler), make(chan time.Time, 1000), new(atomic.Int64)
		next.Store(int64(netpoll.Never))
		f.connectTo(ticks, &quickTicks)
		client, _ := f.connectTo(dueHandler{func() time.Duration {
			defer func() { calls <- time.Now() }()
			return time.Duration(next.Swap(int64(netpoll.Never)))
		}}, &quickTicks)
		await(f, calls)
		f.awaitSweeps(ticks)
		if len(calls) > 0 {
			f.Fatal("a connection that asked for no tick got one")
		}

		next.Store(int64(wait))
		sent := time.Now()
		_, err := io.WriteString(client, "x")
		f.must(err)
		await(f, calls)
		// A fallback's write calls the handler once more.
		if after := await(f, calls).Sub(sent); after < wait && f.transport != "wrapped" && netpoll.Native {
			f.Fatalf("it asked for %v, and was called after %v", wait, after)
		}
	})
}

func TestTimeoutsReachAConnectionThatAskedForNoTick(t *testing.T) {
	for name, start := range map[string]func(*netpoll.Conn){
		"write":  func(c *netpoll.Conn) { _ = c.Send(nil, make([]byte, 32<<20)) },
		"linger": func(c *netpoll.Conn) { c.CloseWrite(nil) },
	} {
		t.Run(name, func(t *testing.T) {
			onEachTransport(t, func(f fixture) {
				ticks := make(tickHandler)
				f.connectTo(ticks, &quickTicks)
				_, conn := f.connect(func(*netpoll.Turn) {}, &quickTicks)
				f.awaitSweeps(ticks)
				start(conn)
				for deadline := time.Now().Add(30 * time.Second); conn.Err() == nil; await(f, ticks) {
					if time.Now().After(deadline) {
						f.Fatal("the connection did not time out")
					}
				}
			})
		})
	}
}

// Each step of these jobs takes a millisecond. The first makes a bystander's socket
// ready, and the worker must serve it before the job is over.
func TestLongJobsLetReadyConnectionsIn(t *testing.T) {
	const steps = 40
	jobs := map[string]func(f fixture, step func()){
		"posts": func(f fixture, step func()) {
			_, conn := f.connect(func(*netpoll.Turn) {}, nil)
			conn.Post(func() {
				for range steps {
					conn.Post(step)
				}
			})
		},
		"a task that posts itself": func(f fixture, step func()) {
			_, conn := f.connect(func(*netpoll.Turn) {}, nil)
			left := steps
			var again func()
			again = func() {
				if step(); left > 1 {
					left--
					conn.Post(again)
				}
			}
			conn.Post(again)
		},
		"Each": func(f fixture, step func()) {
			for range steps {
				f.connect(func(*netpoll.Turn) {}, nil)
			}
			f.pool.Each(func(*netpoll.Conn) { step() })
		},
		"the sweep": func(f fixture, step func()) {
			armed := new(atomic.Bool)
			for range steps {
				f.connectTo(dueHandler{func() time.Duration {
					if !armed.Load() {
						return 0
					}
					step()
					return netpoll.Never
				}}, &quickTicks)
			}
			f.pool.Each(func(*netpoll.Conn) { armed.Store(true) })
		},
	}
	for name, job := range jobs {
		t.Run(name, func(t *testing.T) {
			if !netpoll.Native {
				t.Skip("no socket is polled in this build")
			}
			f, taken, served := newFixture(t, "tcp"), 0, make(chan int, 1)
			bystander, _ := f.connect(func(t *netpoll.Turn) {
				if len(t.Data()) > 0 {
					t.Consume(1)
					served <- taken
				}
			}, nil)
			job(f, func() {
				if taken++; taken == 1 {
					_, _ = io.WriteString(bystander, "x")
				}
				time.Sleep(time.Millisecond)
			})
			if before := await(f, served); before >= steps {
				t.Fatalf("the bystander waited for all %d steps", before)
			}
		})
	}
}

func TestEachVisitsInOrderAndLeavesOutLaterConnections(t *testing.T) {
	const conns = 600 // three pages
	f := newFixture(t, "tcp")
	closed := make(chan struct{}, 3*conns) // a close and two wake-ups for each
	add := func() *netpoll.Conn {
		server, client := net.Pipe()
		t.Cleanup(func() { _ = client.Close() })
		conn, err := f.pool.Add(server, nil, netpoll.HandlerFunc(func(t *netpoll.Turn) {
			if t.Closed() {
				closed <- struct{}{}
			}
		}), nil)
		f.must(err)
		return conn
	}
	var all []*netpoll.Conn
	for range conns {
		all = append(all, add())
	}
	all[conns-1].Abort() // frees a slot ahead of the walks
	await(f, closed)

	visits, added := map[*netpoll.Conn][]int{}, make(chan struct{})
	all[0].Post(func() { <-added })
	for walk := range 2 {
		f.pool.Each(func(c *netpoll.Conn) {
			visits[c] = append(visits[c], walk)
			c.Wake()
		})
	}
	later := add()
	close(added)
	f.pool.Close()
	for i, c := range all[:conns-1] {
		if !slices.Equal(visits[c], []int{0, 1}) {
			t.Fatalf("connection %d had the visits %v", i, visits[c])
		}
	}
	if visits[later] != nil {
		t.Fatal("Each visited a connection that was added after it")
	}
}

func TestAMassOfWakeUpsHoldsUpNoCall(t *testing.T) {
	const conns = 5000
	f, calls, served := newFixture(t, "tcp"), 0, make(chan struct{}, conns)
	all := make([]*netpoll.Conn, conns)
	for i := range all {
		var err error
		all[i], err = f.pool.AddVirtual(netpoll.HandlerFunc(func(t *netpoll.Turn) {
			if calls++; !t.Closed() {
				served <- struct{}{}
			}
		}), nil, nil)
		f.must(err)
		await(f, served)
	}
	ahead := make(chan int, 1)
	all[0].Post(func() {
		calls = 0
		for _, c := range all {
			c.Wake()
		}
		all[0].Post(func() { ahead <- calls })
	})
	if n := await(f, ahead); n > conns/10 {
		t.Errorf("a call waited for %d wake-ups", n)
	}
	for range conns {
		await(f, served)
	}
}
