package tests

// A timeout may be late on a busy machine, but never early. These tests check that
// it comes, and that it spares a client for several times its length.

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

const (
	// short is for timeouts that should come, and roomy for those that should not.
	short = 100 * time.Millisecond
	roomy = 600 * time.Millisecond
)

// These wait side by side, but not beside the tests that keep the processor busy.
func TestTimeouts(t *testing.T) {
	t.Run("HeartbeatDropsADeadPeer", testHeartbeatDropsADeadPeer)
	t.Run("HeartbeatKeepsAPeerThatAnswers", testHeartbeatKeepsAPeerThatAnswers)
	t.Run("HeartbeatKeepsAPeerThatIsNotBeingRead", testHeartbeatKeepsAPeerThatIsNotBeingRead)
	t.Run("WriteTimeoutDropsAClientThatDoesNotRead", testWriteTimeoutDropsAClientThatDoesNotRead)
	t.Run("WriteTimeoutSparesASlowReader", testWriteTimeoutSparesASlowReader)
	t.Run("WriteTimeoutNamesItsCause", testWriteTimeoutNamesItsCause)
	t.Run("MessageTimeout", testMessageTimeout)
	t.Run("MessageTimeoutIsForEachMessage", testMessageTimeoutIsForEachMessage)
	t.Run("UnansweredCloseTimesOut", testUnansweredCloseTimesOut)
	t.Run("StuckCloseHookDoesNotKeepTheSocket", testStuckCloseHookDoesNotKeepTheSocket)
	t.Run("HTTPTimeoutsEndAtTheUpgrade", testHTTPTimeoutsEndAtTheUpgrade)
}

func expectNotBefore(t *testing.T, start time.Time, least time.Duration) {
	t.Helper()
	if elapsed := time.Since(start); elapsed < least {
		t.Errorf("it happened after %v, want at least %v", elapsed, least)
	}
}

func testHeartbeatDropsADeadPeer(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		s, ws := wstest.ServeEcho(t, tr, router.WithHeartbeat(short, short))
		endings, start := watchEndings(ws), time.Now()
		c := s.Dial(t)
		c.Expect(ping(""))
		expectNotBefore(t, start, short)
		c.ExpectEnd()
		expectNotBefore(t, start, 2*short)
		expectEnding(t, endings, lost)
		untilConnections(t, ws, 0)
	})
}

func testHeartbeatKeepsAPeerThatAnswers(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithHeartbeat(short, roomy))
		c := s.Dial(t)
		for start := time.Now(); time.Since(start) < short+roomy*3/2; {
			c.Expect(ping(""))
			c.Send(pong(""))
		}
	})
}

// The server cannot see pongs behind the messages that it has stopped reading.
func testHeartbeatKeepsAPeerThatIsNotBeingRead(t *testing.T) {
	t.Parallel()
	hold := newBarrier(t)
	s, ws := serveObstacle(t, wstest.WS, func(*router.Context) { hold.wait() }, router.WithOrdered(), router.WithHeartbeat(short, roomy))
	stream := wstest.Bytes(repeated(text("!"+filler(100_000)), 20)...)
	c := s.Dial(t)
	go func() { _ = c.Write(stream) }()
	for start := time.Now(); time.Since(start) < 2*roomy; {
		c.Expect(ping(""))
	}
	if ws.Stats().Connections != 1 {
		t.Error("the client was dropped")
	}
}

func testWriteTimeoutDropsAClientThatDoesNotRead(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		failure := make(chan error, 1)
		s, ws := serveObstacle(t, tr, func(c *router.Context) {
			var err error
			for chunk := filler(64 << 10); err == nil; {
				err = c.Send(chunk)
			}
			failure <- err
		}, router.WithWriteTimeout(short), router.WithMaxWriteQueue(128<<10))
		endings, c, start := watchEndings(ws), s.Dial(t), time.Now()
		c.Send(text("!"))
		if err := wstest.Receive(t, "the send to fail", failure); !errors.Is(err, router.ErrClosed) {
			t.Errorf("the waiting send returned %v", err)
		}
		expectNotBefore(t, start, short)
		expectEnding(t, endings, lost)
	})
}

func testWriteTimeoutSparesASlowReader(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		const count = 50
		chunk := filler(64 << 10)
		s, _ := serveObstacle(t, tr.Over("unix"), func(c *router.Context) {
			for range count {
				_ = c.Send(chunk)
			}
		}, router.WithWriteTimeout(roomy))
		c := s.Dial(t)
		c.Send(text("!"))
		for range count {
			c.Expect(text(chunk))
			time.Sleep(roomy * 3 / 2 / count)
		}
	})
}

func testWriteTimeoutNamesItsCause(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t, router.WithWriteTimeout(short), router.WithMaxWriteQueue(128<<10))
	sockets := watchSockets(ws)
	wstest.Serve(t, wstest.WS.Over("unix"), ws).Dial(t)
	socket := wstest.Receive(t, "the open hook", sockets)
	var err error
	for chunk := filler(64 << 10); err == nil; {
		err = socket.SendText(chunk)
	}
	if !errors.Is(err, netpoll.ErrWriteTimeout) {
		t.Errorf("the waiting send returned %q", err)
	}
}

func testMessageTimeout(t *testing.T) {
	whole := wstest.Bytes(text(filler(100_000)))
	cases := map[string]struct{ start, trickle []byte }{
		"in a header":       {start: whole[:3]},
		"in a payload":      {start: whole[:100]},
		"in a ping":         {start: wstest.Bytes(ping("abc"))[:7]},
		"between fragments": {start: wstest.Bytes(piece(opText, "a"))},
		"a trickle":         {wstest.Header(fin|opBinary, 100_000), []byte{0}},
		"empty fragments":   {wstest.Bytes(piece(opText, "")), wstest.Bytes(piece(0, ""))},
		"pongs between":     {wstest.Bytes(piece(opText, "")), wstest.Bytes(pong(""))},
	}
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithMessageTimeout(short))
		idle := s.Dial(t)
		idle.Echo("finished")
		var clients []*client
		start := time.Now()
		for _, test := range cases {
			c := s.Dial(t)
			c.SendBytes(test.start)
			clients = append(clients, c)
			go func() {
				for test.trickle != nil && c.Write(test.trickle) == nil {
					time.Sleep(short / 10)
				}
			}()
		}
		for _, c := range clients {
			if reason := c.ExpectClose(1008); !strings.Contains(reason, "not finished in time") {
				t.Errorf("the reason is %q", reason)
			}
			expectNotBefore(t, start, short)
		}
		idle.Echo("not affected")
	})
}

// Every write ends inside a message, so the server always has an unfinished one.
func testMessageTimeoutIsForEachMessage(t *testing.T) {
	t.Parallel()
	s, _ := wstest.ServeEcho(t, wstest.WS, router.WithMessageTimeout(roomy))
	c := s.Dial(t)
	c.Send(piece(opText, "a"))
	for start := time.Now(); time.Since(start) < 2*roomy; time.Sleep(roomy / 20) {
		c.Send(piece(fin, "b"), piece(opText, "a"))
		c.Expect(text("ab"))
	}
}

// A write fails only once the server has let go of the socket.
func testUnansweredCloseTimesOut(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		s, _ := serveObstacle(t, tr, (*router.Context).Close, router.WithWriteTimeout(roomy/2))
		c, start := s.Dial(t), time.Now()
		c.Send(text("!"))
		c.ExpectClose(1000)
		wstest.Until(t, "the server closes the socket", func() bool { return c.Write(wstest.Bytes(text("ignored"))) != nil })
		expectNotBefore(t, start, roomy/2)
	})
}

func testStuckCloseHookDoesNotKeepTheSocket(t *testing.T) {
	t.Parallel()
	hold := newBarrier(t)
	s, ws := serveObstacle(t, wstest.WS, (*router.Context).Close, router.WithWriteTimeout(short))
	ws.UseClose(func(*router.Context) { hold.wait() })
	c := s.Dial(t)
	c.Send(text("!"))
	c.ExpectClose(1000)
	c.ExpectEnd()
}

func testHTTPTimeoutsEndAtTheUpgrade(t *testing.T) {
	t.Parallel()
	const timeout = roomy
	var clients []*client
	for _, tr := range wstest.All {
		ws := wstest.NewRouter(t)
		ws.Use(wstest.Echo)
		clients = append(clients, wstest.Start(t, tr, &http.Server{Handler: ws, ReadTimeout: timeout, WriteTimeout: timeout, IdleTimeout: timeout}).Dial(t))
	}
	time.Sleep(2 * timeout)
	for _, c := range clients {
		c.Echo("still open")
	}
}
