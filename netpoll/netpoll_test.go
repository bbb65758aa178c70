package netpoll_test

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http/httptest"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pollmux/pollmux/netpoll"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type wrapped struct{ net.Conn }

var certificates = sync.OnceValue(func() []tls.Certificate {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	return server.TLS.Certificates
})

// fixture is a pool with one worker, and a way to connect to it.
type fixture struct {
	*testing.T
	pool      *netpoll.Pool
	transport string
}

func onEachTransport(t *testing.T, test func(f fixture)) {
	for _, transport := range []string{"tcp", "tls", "wrapped"} {
		t.Run(transport, func(t *testing.T) {
			f := newFixture(t, transport)
			defer f.pool.Close()
			test(f)
		})
	}
}

func newFixture(t *testing.T, transport string) fixture {
	pool, err := netpoll.NewPool(1)
	f := fixture{t, pool, transport}
	f.must(err)
	t.Cleanup(pool.Close)
	return f
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) connect(handler netpoll.HandlerFunc, config *netpoll.Config) (client net.Conn, conn *netpoll.Conn) {
	return f.connectTo(handler, config)
}

func (f fixture) connectTo(handler netpoll.Handler, config *netpoll.Config) (client net.Conn, conn *netpoll.Conn) {
	listener, err := netpoll.Listen("tcp", "127.0.0.1:0")
	f.must(err)
	defer func() { _ = listener.Close() }()
	client, err = net.Dial("tcp", listener.Addr().String())
	f.must(err)
	f.must(client.SetDeadline(time.Now().Add(20 * time.Second)))
	socket := client
	f.Cleanup(func() { _ = socket.Close() })
	server, err := listener.Accept()
	f.must(err)

	switch f.transport {
	case "wrapped":
		server = wrapped{server}
	case "tls":
		secureClient := tls.Client(client, &tls.Config{InsecureSkipVerify: true})
		secureServer := tls.Server(server, &tls.Config{Certificates: certificates()})
		done := make(chan error)
		go func() { done <- secureClient.Handshake() }()
		f.must(errors.Join(secureServer.Handshake(), <-done))
		client, server = secureClient, secureServer
	}
	conn, err = f.pool.Add(server, nil, handler, config)
	f.must(err)
	if polled := conn.Fallback() == nil; polled != (netpoll.Native && f.transport != "wrapped") {
		f.Fatalf("polled is %t: %v", polled, conn.Fallback())
	}
	return client, conn
}

func (f fixture) expect(client net.Conn, want string) {
	f.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(client, got); err != nil || string(got) != want {
		f.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func (f fixture) write(client net.Conn, text string) {
	f.Helper()
	_, err := io.WriteString(client, text)
	f.must(err)
}

// echo pauses, by leaving its input, while the write queue is full.
func echo(t *netpoll.Turn) {
	if !errors.Is(t.Conn().Send(nil, t.Data()), netpoll.ErrFull) {
		t.Consume(len(t.Data()))
	}
	if t.Err() != nil && len(t.Data()) == 0 {
		t.Conn().Close()
	}
}

func TestEchoesThroughBackpressureAndHalfClose(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		client, _ := f.connect(echo, &netpoll.Config{MaxQueue: 1000})
		want := make([]byte, 16<<20)
		_, _ = rand.Read(want)
		written := make(chan error)
		go func() {
			_, err := client.Write(want)
			written <- errors.Join(err, client.(interface{ CloseWrite() error }).CloseWrite())
		}()
		got, err := io.ReadAll(client)
		if f.must(errors.Join(err, <-written)); !bytes.Equal(got, want) {
			f.Fatalf("got %d bytes back, which differ from the %d sent", len(got), len(want))
		}
	})
}

func TestLoopMovesOnFromABlockedLease(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		release := make(chan struct{})
		client, _ := f.connect(func(t *netpoll.Turn) {
			for conn := t.Conn(); len(t.Data()) > 0; {
				letter := t.Data()[:1]
				t.Consume(1)
				lease := t.Lend()
				if letter[0] == 'b' {
					<-release
				}
				_ = conn.Send(nil, letter)
				if !lease.Return() {
					return
				}
			}
		}, nil)
		f.write(client, "b")
		for _, letter := range []string{"x", "y"} { // later reads must not overwrite the b
			f.write(client, letter)
			f.expect(client, letter)
		}
		close(release)
		f.expect(client, "b")
	})
}

func TestWriteTimeoutEndsAWaitingSender(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		_, conn := f.connect(echo, &netpoll.Config{MaxQueue: 1 << 16, WriteTimeout: 50 * time.Millisecond, Tick: 10 * time.Millisecond})
		block := make([]byte, 1<<15)
		var err error
		for sent := 0; sent < 1<<30 && (err == nil || errors.Is(err, netpoll.ErrFull)); sent += len(block) {
			conn.WaitRoom(len(block))
			if err = conn.Send(nil, block); conn.Queued() > 1<<17 {
				f.Fatalf("%d bytes are queued", conn.Queued())
			}
		}
		if !errors.Is(err, netpoll.ErrWriteTimeout) {
			f.Fatalf("got %v", err)
		}
	})
}

func TestCloseWriteSendsLastAndThenLingers(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		closed := make(chan struct{})
		noteClosed := sync.OnceFunc(func() { close(closed) })
		client, conn := f.connect(func(t *netpoll.Turn) {
			if t.Closed() {
				noteClosed()
			}
		}, &netpoll.Config{Linger: 30 * time.Millisecond, Tick: 10 * time.Millisecond})
		f.must(conn.Send([]byte("a"), []byte("b")))
		conn.CloseWrite([]byte("c"))
		if err := conn.Send(nil, []byte("d")); !errors.Is(err, net.ErrClosed) {
			f.Errorf("a send after CloseWrite gave %v", err)
		}
		if got, err := io.ReadAll(client); err != nil || string(got) != "abc" {
			f.Errorf("read %q, %v", got, err)
		}
		<-closed
	})
}

func TestClosedPoolEndsConnectionsAndRefusesMore(t *testing.T) {
	onEachTransport(t, func(f fixture) {
		var last error
		client, _ := f.connect(func(t *netpoll.Turn) { last = t.Err() }, nil)
		f.pool.Close()
		if _, err := client.Read(make([]byte, 1)); err == nil || !errors.Is(last, netpoll.ErrPoolClosed) {
			f.Errorf("the client saw %v and the handler %v", err, last)
		}
		one, _ := net.Pipe()
		if _, err := f.pool.Add(one, nil, netpoll.HandlerFunc(echo), nil); !errors.Is(err, netpoll.ErrPoolClosed) {
			f.Errorf("Add gave %v", err)
		}
	})
}

// Each action is caught at any point, also halfway through asking for the handler.
func TestClosingPoolWaitsForConnectionsInUse(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8)) // so that the actions contend
	actions := []func(client net.Conn, conn *netpoll.Conn){
		func(_ net.Conn, conn *netpoll.Conn) { conn.Wake() },
		func(_ net.Conn, conn *netpoll.Conn) { conn.Abort() },
		func(_ net.Conn, conn *netpoll.Conn) { conn.Close() },
		func(client net.Conn, _ *netpoll.Conn) { _ = client.Close() },
	}
	const rounds, connections = 1000, 16
	for round := range rounds {
		pool, err := netpoll.NewPool(1)
		f := fixture{T: t, pool: pool}
		f.must(err)
		var acting sync.WaitGroup
		var toldClosed [connections]bool
		started, start := newEvent()
		for i := range connections {
			client, server := net.Pipe()
			conn, err := pool.Add(server, nil, netpoll.HandlerFunc(func(t *netpoll.Turn) { toldClosed[i] = t.Closed() }), nil)
			f.must(err)
			acting.Go(func() {
				<-started
				for range 200 {
					actions[i%len(actions)](client, conn)
				}
			})
		}
		closed, noteClosed := newEvent()
		go func() {
			<-started
			pool.Close()
			noteClosed()
		}()
		start()
		f.await("the pool to close", closed)
		if acting.Wait(); slices.Contains(toldClosed[:], false) {
			t.Fatalf("in round %d a handler had no last call", round)
		}
	}
}

func TestVirtualConnection(t *testing.T) {
	for name, end := range map[string]func(*netpoll.Conn){
		"Close": (*netpoll.Conn).Close, "Abort": (*netpoll.Conn).Abort,
		"CloseWrite": func(c *netpoll.Conn) { c.CloseWrite([]byte("last")) },
	} {
		t.Run(name, func(t *testing.T) {
			pool, err := netpoll.NewPool(4)
			f := fixture{t, pool, "tcp"}
			f.must(err)
			defer pool.Close()
			ticks := make(tickHandler)
			first, err := pool.AddVirtual(ticks, &quickTicks, nil)
			f.must(err)
			await(f, ticks)

			closed := make(chan bool, 10)
			conn, err := pool.AddVirtual(netpoll.HandlerFunc(func(t *netpoll.Turn) { closed <- t.Closed() }), nil, first)
			f.must(err)
			if await(f, closed) || conn.Worker() != first.Worker() || conn.Fallback() != nil {
				t.Fatalf("it began closed, on another worker, or on the fallback: %v", conn.Fallback())
			}
			if conn.Send(nil, []byte("x")) == nil || conn.Offer([]byte("x")) == nil || conn.Err() != nil {
				t.Fatalf("a send must fail, and leave it open: %v", conn.Err())
			}
			end(conn)
			for !await(f, closed) {
			}
		})
	}
}

func TestIdleConnectionIsSmall(t *testing.T) {
	if size := reflect.TypeFor[netpoll.Conn]().Size(); size > 80 {
		t.Errorf("a Conn has %d bytes", size)
	}
}
