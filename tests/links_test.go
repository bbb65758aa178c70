package tests

// Slow links. The kernel holds megabytes for a socket, so a write proves nothing
// about the client. One that keeps reading gets everything, and one that stops is
// dropped. Each transfer takes several times the timeout that must spare it.

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

const (
	linkTimeout = 800 * time.Millisecond
	linkSpeed   = 900 << 10 // bytes a second: a receive window opens several times in linkTimeout
)

// links has each kind of socket on the poller and on the fallback.
func links() []transport {
	all := []transport{wstest.WS, wstest.TLS13, wstest.Wrapped, wstest.FallbackTLS}
	for _, tr := range all {
		tr.Name += "-unix"
		all = append(all, tr.Over("unix"))
	}
	if need.UnderRace() { // all of them would leave the clients too little processor time
		return []transport{all[0], all[3], all[5], all[6]}
	}
	return all
}

// onEachLink runs test on all links at once, since it mostly waits.
func onEachLink(t *testing.T, test func(*testing.T, transport)) {
	runs := map[string]func(*testing.T){}
	for _, tr := range links() {
		runs[tr.Name] = func(t *testing.T) { test(t, tr) }
	}
	together(t, runs)
}

// together runs subtests at once, past the limit on parallel tests.
func together(t *testing.T, runs map[string]func(*testing.T)) {
	done := make(chan struct{})
	for name, run := range runs {
		go func() {
			defer func() { done <- struct{}{} }()
			t.Run(name, run)
		}()
	}
	for range runs {
		<-done
	}
}

func needSendQueue(t *testing.T) {
	switch runtime.GOOS {
	case "linux", "darwin", "freebsd", "netbsd":
	default:
		t.Skip("this kernel is not asked what it holds for a socket")
	}
}

// expectKept fails on the error of a client that kept reading. A machine too busy
// to let it read proves nothing.
func expectKept(t *testing.T, pace *wstest.Pace, err error) {
	t.Helper()
	if err != nil && pace.Slowest > linkTimeout/2 {
		t.Skipf("the machine held the client up for %v: %v", pace.Slowest, err)
	} else if err != nil {
		t.Fatal(err)
	}
}

func chunk(number, size int) string { return strconv.Itoa(number) + filler(size) }

// acknowledge reads chunks, and answers each and every ping, until count have come
// or something else does. It returns the number of chunks and the last frame.
func acknowledge(c *client, count, size int) (got int, last frame, err error) {
	for got < count {
		answer := text("got it")
		switch last, err = c.Read(); {
		case err != nil:
			return got, last, fmt.Errorf("after %d messages: %w", got, err)
		case last == ping(""):
			answer = pong("")
		case last == text(chunk(got, size)):
			got++
		default:
			return got, last, nil
		}
		if err := c.Write(wstest.Bytes(answer)); err != nil {
			return got, last, fmt.Errorf("answering message %d: %w", got, err)
		}
	}
	return got, last, nil
}

// dialSocket opens a connection to a router that ignores messages, and returns both ends.
func dialSocket(t *testing.T, tr transport, options ...router.Option) (*router.Router, *router.Socket, *client) {
	ws := wstest.NewRouter(t, options...)
	ws.Use(func(*router.Context) {})
	sockets := watchSockets(ws)
	c := wstest.Serve(t, tr, ws).Dial(t)
	socket := wstest.Receive(t, "the open hook", sockets)
	if err := socket.Join("all"); err != nil {
		t.Fatal(err)
	}
	return ws, socket, c
}

func sendChunks(socket *router.Socket, count, size int) error {
	for i := range count {
		if err := socket.SendText(chunk(i, size)); err != nil {
			return err
		}
	}
	return nil
}

var news = filler(2000)

// publishOften publishes news every few milliseconds until the test ends.
func publishOften(t *testing.T, ws *router.Router) {
	done := inBackground(func() error {
		for t.Context().Err() == nil {
			if err := ws.Publish("all", news); err != nil {
				return err
			}
			time.Sleep(20 * time.Millisecond)
		}
		return nil
	})
	t.Cleanup(func() { expectSuccess(t, "publishing", done) })
}

func TestSlowLinks(t *testing.T) {
	needSendQueue(t)
	together(t, map[string]func(*testing.T){
		"CloseFollowsAllThatWasSent":      func(t *testing.T) { onEachLink(t, testCloseFollowsAllThatWasSent) },
		"SlowMemberGetsItsQueueAnd1008":   func(t *testing.T) { onEachLink(t, testSlowMemberGetsItsQueueAnd1008) },
		"StreamLastsAsLongAsItIsRead":     func(t *testing.T) { onEachLink(t, testStreamLastsAsLongAsItIsRead) },
		"HeartbeatWaitsForTheReader":      func(t *testing.T) { onEachLink(t, testHeartbeatWaitsForTheReader) },
		"CloseHookWaitsForTheReader":      func(t *testing.T) { onEachLink(t, testCloseHookWaitsForTheReader) },
		"RequestsBeforeACloseAreAnswered": func(t *testing.T) { onEachLink(t, testRequestsBeforeACloseAreAnswered) },
		"HeartbeatDropsAFrozenClient":     func(t *testing.T) { onEachLink(t, testHeartbeatDropsAFrozenClient) },
	})
}

func testCloseFollowsAllThatWasSent(t *testing.T, tr transport) {
	const count, size = 64, 32 << 10
	_, socket, c := dialSocket(t, tr, router.WithWriteTimeout(linkTimeout))
	pace := c.ReadAt(linkSpeed)
	sent := inBackground(func() error {
		defer socket.Close()
		return sendChunks(socket, count, size)
	})
	got, last, err := acknowledge(c, count+1, size)
	if expectKept(t, pace, err); got != count || last.Code() != 1000 {
		t.Errorf("got %d of %d messages, and then %v", got, count, last)
	}
	expectSuccess(t, "the sends", sent)
}

func testSlowMemberGetsItsQueueAnd1008(t *testing.T, tr transport) {
	const queue, size = 1 << 20, 32 << 10
	ws, socket, c := dialSocket(t, tr, router.WithWriteTimeout(linkTimeout), router.WithMaxWriteQueue(queue))
	pace := c.ReadAt(2 * linkSpeed)
	published := inBackground(func() (err error) {
		for i := 0; err == nil && socket.Err() == nil && i < 10_000; i++ {
			err = ws.Publish("all", chunk(i, size))
			time.Sleep(time.Millisecond)
		}
		return err
	})
	got, last, err := acknowledge(c, 10_000, size)
	if expectKept(t, pace, err); got < queue/size/2 || last.Code() != 1008 {
		t.Errorf("got %d messages, and then %v", got, last)
	}
	expectSuccess(t, "publishing", published)
}

// A blocked write returns only when a third of the kernel's buffer is free.
func testStreamLastsAsLongAsItIsRead(t *testing.T, tr transport) {
	const count, size = 64, 32 << 10
	_, socket, c := dialSocket(t, tr, router.WithWriteTimeout(linkTimeout), router.WithMaxWriteQueue(256<<10))
	pace := c.ReadAt(linkSpeed)
	sent := inBackground(func() error { return sendChunks(socket, 10_000, size) })
	var err error
	for i := 0; i < count && err == nil; i++ {
		err = c.Match(text(chunk(i, size)))
	}
	if err == nil && len(sent) > 0 {
		err = fmt.Errorf("the stream ended while it was being read: %w", <-sent)
	}
	expectKept(t, pace, err)
	if wstest.Receive(t, "the stream to end", sent) == nil {
		t.Error("all was sent to a client that had stopped")
	}
}

func testHeartbeatWaitsForTheReader(t *testing.T, tr transport) {
	// A stream that outruns its reader never lets the kernel's queue shrink.
	for name, gap := range map[string]time.Duration{"at once": 0, "streamed": 12 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			const count, size = 56, 32 << 10
			_, socket, c := dialSocket(t, tr, router.WithHeartbeat(short, linkTimeout))
			pace := c.ReadAt(linkSpeed)
			sent := inBackground(func() (err error) {
				for i := 0; i < count && err == nil; i++ {
					err = socket.SendText(chunk(i, size))
					time.Sleep(gap)
				}
				return err
			})
			for got := 0; got < count; {
				f, err := c.Read()
				if expectKept(t, pace, err); f == ping("") {
					expectKept(t, pace, c.Write(wstest.Bytes(pong(""))))
				} else if got++; f != text(chunk(got-1, size)) {
					t.Fatalf("message %d is %v", got-1, f)
				}
			}
			if expectSuccess(t, "the sends", sent); socket.Err() != nil {
				expectKept(t, pace, errors.New("the client was dropped"))
			}
		})
	}
}

// Its kernel goes on acknowledging for as long as it has room, which here is minutes.
func testHeartbeatDropsAFrozenClient(t *testing.T, tr transport) {
	for name, output := range map[string]func(*router.Socket) error{
		"a trickle": func(socket *router.Socket) error {
			for socket.SendText("a") == nil {
				time.Sleep(30 * time.Millisecond)
			}
			return nil
		},
		"a full kernel": func(socket *router.Socket) error { return sendChunks(socket, 1, 160<<10) },
	} {
		t.Run(name, func(t *testing.T) {
			if runtime.GOOS != "linux" && name == "a full kernel" {
				t.Skip("this much may not fit in the kernel's buffers")
			}
			_, socket, c := dialSocket(t, tr, router.WithHeartbeat(short, roomy), router.WithWriteTimeout(time.Hour))
			c.ReadAt(linkSpeed)
			sent := inBackground(func() error { return output(socket) })
			wstest.Receive(t, "the client to be dropped", socket.Done())
			_ = wstest.Receive(t, "the output to end", sent)
		})
	}
}

// smallKernel serves ws with small send buffers, so that a handler soon waits for room.
func smallKernel(t *testing.T, tr transport, ws *router.Router) *wstest.Server {
	return wstest.Start(t, tr, &http.Server{Handler: ws, ConnState: func(conn net.Conn, _ http.ConnState) {
		if secure, ok := conn.(*tls.Conn); ok {
			conn = secure.NetConn()
		}
		if wrapped, ok := conn.(struct{ net.Conn }); ok {
			conn = wrapped.Conn
		}
		if tcp, ok := conn.(*net.TCPConn); ok {
			_ = tcp.SetWriteBuffer(100 << 10)
		}
	}})
}

// expectChunksAndClose follows a close. The server does not wait for a handler or
// hook that seems to do nothing, as one does that the machine gives no time.
func expectChunksAndClose(t *testing.T, c *client, pace *wstest.Pace, lag func() time.Duration, count, size int) {
	t.Helper()
	var err error
	for i := 0; i < count && err == nil; i++ {
		err = c.Match(text(chunk(i, size)))
	}
	if err == nil {
		err = c.Match(closing(1000, ""))
	}
	if err != nil && lag() > schedule.Quiet/2 {
		t.Skipf("the machine held goroutines up for %v: %v", lag(), err)
	}
	expectKept(t, pace, err)
}

// watchLag returns a function that tells the longest time, so far, for which a
// goroutine that was due to run has had to wait for the processor.
func watchLag(t *testing.T) func() time.Duration {
	const nap = 5 * time.Millisecond
	var longest atomic.Int64
	go func() {
		for last := time.Now(); t.Context().Err() == nil; {
			time.Sleep(nap)
			now := time.Now()
			longest.Store(max(longest.Load(), int64(now.Sub(last)-nap)))
			last = now
		}
	}()
	return func() time.Duration {
		time.Sleep(2 * nap) // for a wait that has not ended yet
		return time.Duration(longest.Load())
	}
}

// A hook that waits for room is not stuck.
func testCloseHookWaitsForTheReader(t *testing.T, tr transport) {
	const count, size = 64, 32 << 10
	ws := wstest.NewRouter(t, router.WithWriteTimeout(linkTimeout), router.WithMaxWriteQueue(64<<10))
	ws.Use((*router.Context).Close)
	ws.UseClose(func(c *router.Context) { _ = sendChunks(c.Socket(), count, size) })
	c := smallKernel(t, tr, ws).Dial(t)
	pace, lag := c.ReadAt(linkSpeed), watchLag(t)
	c.Send(text("close"))
	expectChunksAndClose(t, c, pace, lag, count, size)
}

// Each answer takes longer to read than the timeout.
func testRequestsBeforeACloseAreAnswered(t *testing.T, tr transport) {
	const count, size = 3, 1 << 20
	ws := wstest.NewRouter(t, router.WithWriteTimeout(linkTimeout), router.WithMaxWriteQueue(64<<10), router.WithOrdered())
	answers := map[string]string{}
	for i := range count {
		answers[strconv.Itoa(i)] = chunk(i, size)
	}
	ws.Use(func(c *router.Context) { _ = c.Send(answers[string(c.Data())]) })
	c := smallKernel(t, tr, ws).Dial(t)
	pace, lag := c.ReadAt(linkSpeed), watchLag(t)
	c.Send(append(numbered(count), closing(1000, ""))...)
	expectChunksAndClose(t, c, pace, lag, count, size)
}

func TestSendLeavesPublishItsRoom(t *testing.T) {
	const total = 9 << 20
	for name, count := range map[string]int{"whole": 1, "in pieces": 9 << 10} {
		t.Run(name, func(t *testing.T) {
			onEachLink(t, func(t *testing.T, tr transport) {
				ws, socket, c := dialSocket(t, tr)
				c.ReadAt(8 << 20)
				publishOften(t, ws)
				sent := inBackground(func() error { return sendChunks(socket, count, total/count) })
				for got, after := 0, 0; after < 3; {
					switch f := c.Next(); {
					case f == text(news):
						after += got / count
					case f == text(chunk(got, total/count)):
						got++
					default:
						t.Fatalf("after %d of %d messages came %v", got, count, f)
					}
				}
				expectSuccess(t, "the sends", sent)
			})
		})
	}
}

// The client does not wait for an answer: it writes everything and closes its socket.
func TestInputOutlivesAnOrderlyClose(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("other kernels may discard unread input when a reply meets the closed socket")
	}
	const count = 50
	for name, answers := range map[string]bool{"silent": false, "answering": true} {
		t.Run(name, func(t *testing.T) {
			onEachLink(t, func(t *testing.T, tr transport) {
				ws, gone := wstest.NewRouter(t, router.WithRateLimit(200, 1), router.WithOrdered()), newBarrier(t)
				handled, endings := make(chan string, count), watchEndings(ws)
				ws.Use(func(c *router.Context) {
					if gone.wait(); answers {
						_ = c.Send("nobody reads this")
					}
					handled <- strings.TrimRight(string(c.Data()), "*")
				})
				c := wstest.Serve(t, tr, ws).Dial(t)
				var frames []frame
				for i := range count {
					frames = append(frames, text(chunk(i, 500)))
				}
				c.Send(frames[:count/2]...)
				untilBlocked(t, ws, 1) // the rest stays in the kernel
				c.Send(append(frames[count/2:], closing(1000, ""))...)
				c.Drop()
				gone.open()
				expectEnding(t, endings, byClient(1000))
				for i := range count {
					if got := wstest.Receive(t, "a message", handled); got != strconv.Itoa(i) {
						t.Fatalf("message %d is %q", i, got)
					}
				}
			})
		})
	}
}

// The rate limit would keep the connection paused for hours.
func TestPausedConnectionEndsWhenItsClientHasGone(t *testing.T) {
	if runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
		t.Skip("the fallback cannot see behind unread input on this system")
	}
	onEachLink(t, func(t *testing.T, tr transport) {
		options := []router.Option{router.WithRateLimit(0.001, 1), router.WithMessageTimeout(roomy)}
		if tr.Network == "unix" {
			// There is no reset. The ping finds that it has closed, and then its input does not move.
			options = append(options, router.WithHeartbeat(short, time.Hour), router.WithWriteTimeout(short))
		} else {
			options = append(options, router.WithHeartbeat(0, 0), router.WithWriteTimeout(time.Hour))
		}
		s, ws := wstest.ServeEcho(t, tr, options...)
		endings, c := watchEndings(ws), s.Dial(t)
		c.Send(repeated(text(filler(1000)), 100)...)
		c.Next()
		c.Reset()
		expectEnding(t, endings, lost)
	})
}
