package engine

import (
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
)

func TestMessagesKeepTheirTypeAndOrder(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		c := serve(t, nil).dial(mode)
		packets := []string{"4hello", "bAQIDBA==", "4", "b", "4€ 👋", "4" + strings.Repeat("x", 200), "4" + strings.Repeat("y", 70_000)}
		c.Send(append([]string{"0", "3", "5", "6"}, packets...)...) // strays are ignored
		c.Expect(packets...)
	})
}

func TestBadPacketsEndTheSession(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		s := serve(t, nil)
		for _, packet := range []string{"", "abc", "7", "2", "2probe", "b!!", "4\xff"} {
			c := s.dial(mode)
			if mode == eiotest.Polling {
				check(t, c.Post(packet), 400, "")
			} else {
				c.Send(packet)
			}
			c.Expect(eiotest.Ended)
		}
	})
}

func TestWebSocketTakesAndGivesBase64(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	first := s.dial(eiotest.WebSocket)
	_ = first.Socket.WriteMessage(websocket.TextMessage, []byte("bAQI="))
	if kind, got, _ := first.Socket.ReadMessage(); kind != websocket.BinaryMessage || string(got) != "\x01\x02" {
		t.Fatalf("got %d %q", kind, got)
	}
	first.ID = ""
	c := first.On(first.DialWebSocket("&b64=1"))
	c.Expect("0*")
	c.Send("bAQI=")
	if kind, got, _ := c.Socket.ReadMessage(); kind != websocket.TextMessage || string(got) != "bAQI=" {
		t.Fatalf("got %d %q", kind, got)
	}
}

func TestMaxPayloadBoundsOneMessage(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		s := serve(t, func(c *Config) { c.MaxPayload = 100 })
		c, largest := s.dial(mode), "4"+strings.Repeat("x", 99)
		c.Send(largest)
		c.Expect(largest)
		if mode == eiotest.Polling {
			check(t, c.Post(largest+"x"), 413, "")
		} else {
			c.Send(largest + "x")
		}
		if c.Expect(eiotest.Ended); s.ending().Code != protocol.TooBig || c.Socket != nil && c.Status != protocol.TooBig {
			t.Errorf("ended with %+v, and the client heard %d", s.ending(), c.Status)
		}
	})
}

func TestClientEndsWithAClosePacket(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		s := serve(t, nil)
		c := s.dial(mode)
		c.Send("1")
		if c.Expect(eiotest.Ended); *s.ending() != *closedByClient {
			t.Errorf("ended with %+v", s.ending())
		}
	})
}

func TestServerDeliversItsQueueBeforeTheEnd(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		c := serve(t, nil).dial(mode)
		c.Send("4last", "4quit", "4dropped")
		if c.Expect("4last"); mode == eiotest.Polling {
			check(t, c.Get(), 200, "1")
			checkEnded(t, c)
		} else if c.Expect(eiotest.Ended); c.Status != protocol.NormalClosure {
			t.Errorf("closed with %d", c.Status)
		}
	})
}

func TestHeartbeatGoesOnWhileItIsAnswered(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		c := serve(t, func(c *Config) { c.PingInterval = 200 * time.Millisecond }).dial(eiotest.Polling)
		if mode == eiotest.WebSocket {
			c = eiotest.Dial(t, c.Base, mode)
		}
		c.Expect("2")
		if mode == eiotest.Upgraded { // the pong comes on the other transport
			c = c.Probe()
			c.Send("5")
		}
		for range 3 {
			answered := time.Now()
			c.Send("3")
			for packet := "4busy"; packet == "4busy"; { // a busy session is pinged too
				c.Send(packet)
				if packet = c.Next(); packet != "4busy" {
					c.Expect("4busy")
				}
			}
			if gap := time.Since(answered); gap < 170*time.Millisecond {
				t.Fatalf("a ping came %v after the pong", gap)
			}
		}
	})
}

func TestNoPongEndsTheSession(t *testing.T) {
	t.Parallel()
	s := serve(t, func(c *Config) { c.PingInterval, c.PingTimeout = 300*time.Millisecond, 200*time.Millisecond })
	begin := time.Now()
	c := s.dial(eiotest.WebSocket)
	_ = c.Socket.WriteMessage(websocket.PingMessage, nil) // these do not count
	c.Expect("2", eiotest.Ended)
	if took := time.Since(begin); took < 500*time.Millisecond || s.ending() != protocol.Lost {
		t.Errorf("ended after %v with %+v", took, s.ending())
	}
}

// The conformance suites ask 500 ms after the opening, to the millisecond. The ticks here are far
// too coarse for that, and so send the ping at the first.
func TestDeadlineIsCheckedWhenARequestArrives(t *testing.T) {
	t.Parallel()
	s := serve(t, func(c *Config) {
		c.PingInterval, c.PingTimeout, c.Tick = 300*time.Millisecond, 200*time.Millisecond, time.Hour
	})
	c := s.dial(eiotest.Polling)
	session := s.table.Local(c.ID).(*polling).session
	session.mu.Lock()
	opened := session.nextPing - s.PingInterval
	session.mu.Unlock()
	session.beat(opened + 280*time.Millisecond)
	time.Sleep(500 * time.Millisecond)
	checkEnded(t, c)
}

func TestDeadlinesFollowTheRules(t *testing.T) {
	t.Parallel()
	const second = time.Second
	s := serve(t, func(c *Config) { c.PingInterval, c.PingTimeout = 300*second, 200*second })
	c := s.dial(eiotest.Polling)
	session := s.table.Local(c.ID).(*polling).session
	state := func() heartbeat {
		session.mu.Lock()
		defer session.mu.Unlock()
		return session.heartbeat
	}
	due := state().nextPing
	if session.beat(due - second); state().deadline != 0 {
		t.Fatal("pinged a second early")
	}
	session.beat(due - s.Tick)
	c.Expect("2")
	if _, dead := session.beat(due + 200*second - 1); dead {
		t.Fatal("an early ping shortened the timeout")
	}
	if _, dead := session.beat(due + 200*second); !dead {
		t.Fatal("the timeout passed")
	}

	// A message restarts the timeout, once for each ping.
	session.mu.Lock()
	session.deadline -= 400 * second
	session.mu.Unlock()
	before := state().deadline
	c.Send("4a")
	restarted := state().deadline
	if c.Send("4b"); restarted <= before || state().deadline != restarted {
		t.Fatalf("the deadline went from %v to %v and %v", before, restarted, state().deadline)
	}
	if c.Send("3"); state().deadline != 0 || state().nextPing <= due {
		t.Fatalf("after a pong: %+v", state())
	}
}

func TestWebSocketWorksOnEveryListener(t *testing.T) {
	wstest.Each(t, []wstest.Transport{wstest.TLS13, wstest.Wrapped, wstest.Listened}, func(t *testing.T, tr wstest.Transport) {
		listening := wstest.Serve(t, tr, serve(t, nil).Server)
		dialer := websocket.Dialer{TLSClientConfig: listening.ClientTLS()}
		conn, _, err := dialer.Dial(listening.URL("/?EIO=4&transport=websocket"), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		c := serve(t, nil).dial(eiotest.Polling).On(conn)
		c.Send("4hello", "4quit")
		c.Expect("0*", "4hello", eiotest.Ended)
	})
}
