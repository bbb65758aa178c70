package netpoll_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/pollmux/pollmux/netpoll"
)

func (f fixture) await(what string, event <-chan struct{}) {
	f.Helper()
	select {
	case <-event:
	case <-time.After(20 * time.Second):
		f.Fatal("gave up waiting for " + what)
	}
}

func newEvent() (happened <-chan struct{}, happen func()) {
	event := make(chan struct{})
	return event, sync.OnceFunc(func() { close(event) })
}

// Sends are of 's' and offers of 'o'. The peer reads a part between the rounds.
func TestSendAndOfferEachHaveABound(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		const bound, largest = 256 << 10, 20_000
		client, conn := f.connect(echo, &netpoll.Config{MaxQueue: bound})
		random := rand.New(rand.NewPCG(1, 2))
		var want bytes.Buffer
		put := func(kind byte) bool {
			data := bytes.Repeat([]byte{kind}, 1+random.IntN(largest))
			var err error
			if kind == 'o' {
				err = conn.Offer(data)
			} else {
				err = conn.Send(nil, data)
			}
			if errors.Is(err, netpoll.ErrFull) {
				return false
			}
			f.must(err)
			want.Write(data)
			return true
		}
		fill := func(kind byte) (added int) {
			before := want.Len()
			for put(kind) {
				if queued := conn.Queued(); queued > 2*bound+largest {
					f.Fatalf("%d bytes are queued", queued)
				}
			}
			return want.Len() - before
		}
		for _, order := range []string{"so", "os", "so"} {
			fill(order[0])
			if added := fill(order[1]); added < bound-2*largest {
				f.Fatalf("with the queue full of %c, only %d bytes of %c were taken", order[0], added, order[1])
			}
			for range 200 {
				put("so"[random.IntN(2)])
				f.expect(client, string(want.Next(random.IntN(largest))))
			}
			f.expect(client, string(want.Next(want.Len())))
			for conn.Queued() > 0 { // the fallback counts a write after the peer may have it
				runtime.Gosched()
			}
		}
	})
}

func TestPausedConnectionHearsOfAHalfCloseAndThenRests(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		const tick = 20 * time.Millisecond
		paused, notePaused := newEvent()
		hungUp, noteHungUp := newEvent()
		var calls atomic.Int64
		client, conn := f.connect(func(t *netpoll.Turn) {
			if calls.Add(1); len(t.Data()) > 0 {
				notePaused()
			}
			if t.HungUp() && !t.Closed() {
				noteHungUp()
			}
		}, &netpoll.Config{Tick: tick, Linger: time.Hour})
		if conn.Fallback() != nil && runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
			f.Skip("the fallback cannot see behind unread input on this system")
		}
		f.write(client, "never consumed")
		f.await("the pause", paused)
		f.write(client, string(make([]byte, 20_000)))
		if secure, ok := client.(interface{ NetConn() net.Conn }); ok {
			client = secure.NetConn()
		}
		f.must(client.(*net.TCPConn).CloseWrite())
		f.await("the hang-up", hungUp)

		conn.CloseWrite(nil) // with both directions shut, epoll reports EPOLLHUP unasked
		before, start := calls.Load(), time.Now()
		time.Sleep(10 * tick)
		if got, limit := calls.Load()-before, int64(time.Since(start)/tick)+10; got > limit {
			f.Errorf("the handler was called %d times with nothing new", got)
		}
	})
}

// The peer's input would reset a closed socket, and the kernel would drop its output.
func TestCloseWaitsForTheKernelWhileThePeerSends(t *testing.T) {
	if runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
		t.Skip("this kernel may not be asked what it holds for a socket")
	}
	onEachTransport(t, func(f fixture) {
		const size, step = 1 << 20, 32 << 10
		client, conn := f.connect(func(t *netpoll.Turn) { t.Consume(len(t.Data())) }, nil)
		f.must(conn.Send(nil, make([]byte, size)))
		conn.Close()
		for got := 0; got < size; got += step {
			_, _ = io.WriteString(client, "more")
			f.expect(client, string(make([]byte, step)))
			time.Sleep(time.Millisecond)
		}
	})
}

// probed counts the system calls that are made on a socket behind its back.
type probed struct {
	net.Conn
	socket *probedSocket
}

func (p probed) SyscallConn() (syscall.RawConn, error) { return p.socket, nil }

type probedSocket struct {
	syscall.RawConn
	calls atomic.Int64
}

func (s *probedSocket) Control(call func(uintptr)) error {
	s.calls.Add(1)
	return s.RawConn.Control(call)
}

type ticker struct {
	netpoll.HandlerFunc
	ticks chan struct{}
}

func (t ticker) OnTick(time.Time) {
	select {
	case t.ticks <- struct{}{}:
	default:
	}
}

// newPair returns a pool, and both ends of a TCP connection that is not in it yet.
func newPair(t *testing.T) (f fixture, client, server net.Conn) {
	pool, err := netpoll.NewPool(1)
	f = fixture{T: t, pool: pool}
	f.must(err)
	t.Cleanup(pool.Close)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	f.must(err)
	defer listener.Close()
	client, err = net.Dial("tcp", listener.Addr().String())
	f.must(err)
	t.Cleanup(func() { _ = client.Close() })
	f.must(client.SetDeadline(time.Now().Add(20 * time.Second)))
	server, err = listener.Accept()
	f.must(err)
	return f, client, server
}

func TestKernelIsNotAskedAboutAnIdleConnection(t *testing.T) {
	f, client, server := newPair(t)
	socket, err := server.(*net.TCPConn).SyscallConn()
	f.must(err)

	watched, handler := &probedSocket{RawConn: socket}, ticker{echo, make(chan struct{})}
	conn, err := f.pool.Add(probed{server, watched}, nil, handler, &netpoll.Config{Tick: time.Millisecond})
	f.must(err)
	callsInTicks := func(count int) int64 {
		before := watched.calls.Load()
		for range count {
			f.await("a tick", handler.ticks)
		}
		return watched.calls.Load() - before
	}
	f.must(conn.Send(nil, make([]byte, 16<<20)))
	if callsInTicks(5) == 0 {
		t.Error("the kernel was not asked about a connection with a queue")
	}
	_, err = io.CopyN(io.Discard, client, 16<<20)
	f.must(err)
	for conn.Queued() > 0 {
		callsInTicks(1)
	}
	if calls := callsInTicks(20); calls > 0 {
		t.Errorf("the kernel was asked %d times about an idle connection", calls)
	}
}

type catchUpWatcher struct {
	netpoll.HandlerFunc
	conn    atomic.Pointer[netpoll.Conn]
	answers chan bool
}

func (w *catchUpWatcher) OnTick(time.Time) {
	if conn := w.conn.Load(); conn != nil {
		select {
		case w.answers <- conn.CatchingUp():
		default:
		}
	}
}

// All output is in the peer's own buffer. It writes in every tick, and so announces its room.
func TestCatchingUpSeesAPeerEmptyItsBuffer(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is asked for the peer's window")
	}
	const size, step = 96 << 10, 8 << 10
	watcher := &catchUpWatcher{HandlerFunc: func(t *netpoll.Turn) { t.Consume(len(t.Data())) }, answers: make(chan bool)}
	f, client, server := newPair(t)
	conn, err := f.pool.Add(server, nil, watcher, &netpoll.Config{Tick: 10 * time.Millisecond})
	f.must(err)
	watcher.conn.Store(conn)
	f.must(conn.Send(nil, make([]byte, size)))
	catchesUp := func(ticks, reads int) (seen bool) {
		for range ticks {
			f.expect(client, string(make([]byte, reads)))
			f.write(client, "still here")
			seen = <-watcher.answers || seen
		}
		return seen
	}
	catchesUp(20, 0) // lets the output arrive
	if catchesUp(20, 0) {
		t.Error("a peer that does not read is catching up")
	}
	if reading := catchesUp(size/step, step); !reading && !catchesUp(20, 0) {
		t.Error("a peer that reads is not catching up")
	}
}
