package engine

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestPollIsHeldAndTakesSixteenPackets(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	c := s.dial(eiotest.Polling)
	held := s.hold(c, c.Get)
	check(t, eiotest.Do(t.Context(), "POST", c.URL(eiotest.Polling), strings.NewReader("4é"), "Content-Type", "text/plain; charset=latin1"), 200, "ok")
	check(t, <-held, 200, "4é")

	var packets []string
	for i := range 40 {
		packets = append(packets, fmt.Sprint("4", i))
	}
	c.Send(packets...)
	for _, part := range [][]string{packets[:16], packets[16:32], packets[32:]} {
		check(t, c.Get(), 200, strings.Join(part, "\x1e"))
	}
}

func TestSecondPollEndsTheSession(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	c := s.dial(eiotest.Polling)
	held := s.hold(c, c.Get)
	check(t, c.Get(), 400, "")
	check(t, <-held, 200, "1")
	checkEnded(t, c)
}

func TestClosePacketReleasesThePollWithANoop(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	c := s.dial(eiotest.Polling)
	held := s.hold(c, c.Get)
	check(t, c.Post("1"), 200, "ok")
	check(t, <-held, 200, "6")
	checkEnded(t, c)
}

func TestDroppedPollEndsTheSession(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	c := s.dial(eiotest.Polling)
	ctx, drop := context.WithCancel(t.Context())
	s.hold(c, func() eiotest.Response { return eiotest.Do(ctx, "GET", c.URL(eiotest.Polling), nil) })
	if drop(); s.ending() != protocol.Lost {
		t.Errorf("ended with %+v", s.ending())
	}
	checkEnded(t, c)
}

// beginPost returns when the server has begun to read a body that is not complete.
func (s *site) beginPost(c *eiotest.Client) (*io.PipeWriter, <-chan eiotest.Response) {
	body, rest := io.Pipe()
	s.t.Cleanup(func() { _ = rest.Close() })
	answer := make(chan eiotest.Response, 1)
	go func() { answer <- eiotest.Do(s.t.Context(), "POST", c.URL(eiotest.Polling), body) }()
	_, _ = rest.Write([]byte("4half"))
	wstest.Until(s.t, "the body is being read", func() bool {
		p, _ := s.table.Local(c.ID).(*polling)
		return p == nil || p.reading.Load()
	})
	return rest, answer
}

func TestBadPostsEndTheSession(t *testing.T) {
	t.Parallel()
	for name, send := range map[string]func(*testing.T, *site, *eiotest.Client){
		"overlapping": func(t *testing.T, s *site, c *eiotest.Client) {
			s.beginPost(c)
			check(t, c.Post("4second"), 400, "")
		},
		"dropped": func(_ *testing.T, s *site, c *eiotest.Client) {
			rest, _ := s.beginPost(c)
			rest.CloseWithError(io.ErrUnexpectedEOF)
		},
		"slow": func(t *testing.T, s *site, c *eiotest.Client) {
			_, answer := s.beginPost(c)
			check(t, <-answer, 408, "")
		},
		"too large, with no length": func(t *testing.T, _ *site, c *eiotest.Client) {
			check(t, eiotest.Do(t.Context(), "POST", c.URL(eiotest.Polling), io.MultiReader(strings.NewReader(strings.Repeat("4", 101)))), 413, "")
		},
		"octet-stream": func(t *testing.T, _ *site, c *eiotest.Client) {
			check(t, eiotest.Do(t.Context(), "POST", c.URL(eiotest.Polling), strings.NewReader("4x"), "Content-Type", "application/octet-stream"), 400, "")
		},
		"a separator at the end": func(t *testing.T, _ *site, c *eiotest.Client) { check(t, c.Post("4x\x1e"), 400, "") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serve(t, func(c *Config) {
				if c.MaxPayload = 100; name == "slow" {
					c.BodyTimeout = 100 * time.Millisecond
				}
			})
			c := s.dial(eiotest.Polling)
			send(t, s, c)
			s.ending()
			checkEnded(t, c)
		})
	}
}

func TestClientThatNeverPollsIsDropped(t *testing.T) {
	t.Parallel()
	s := serve(t, nil, router.WithWriteTimeout(100*time.Millisecond))
	c := s.dial(eiotest.Polling)
	if c.Send("4unread"); s.ending() != protocol.Lost {
		t.Errorf("ended with %+v", s.ending())
	}
}

// To the server, a slow download is a long pause before the next poll.
func TestLargeAnswerMayTakeLongerThanTheWriteTimeout(t *testing.T) {
	t.Parallel()
	const timeout = 500 * time.Millisecond
	s := serve(t, nil, router.WithWriteTimeout(timeout))
	c, large := s.dial(eiotest.Polling), "4"+strings.Repeat("x", 999_999)
	held := s.hold(c, c.Get)
	c.Send(large)
	check(t, <-held, 200, large)
	c.Send("4behind it")
	time.Sleep(2 * timeout)
	c.Expect("4behind it")

	if c.Send("4behind a small one"); s.ending() != protocol.Lost {
		t.Errorf("ended with %+v", s.ending())
	}
}

func TestHeldPollOutlastsTheHTTPServersTimeoutsButNotItsShutdown(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	c := s.dial(eiotest.Polling)
	front := &http.Server{Handler: s.Server, WriteTimeout: time.Second, ReadTimeout: time.Second}
	viaFront := c.On(nil)
	viaFront.Base = "http://" + wstest.Start(t, wstest.WS, front).Addr
	held := s.hold(c, viaFront.Get)
	time.Sleep(1100 * time.Millisecond)
	if err := front.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	check(t, <-held, 200, "6")
	c.Send("4by another way")
	c.Expect("4by another way")
}

func TestUpgradeReleasesPollsAndMovesTheQueue(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	c := s.dial(eiotest.Polling)
	held := s.hold(c, c.Get)
	probe := c.Probe()
	check(t, <-held, 200, "6")
	check(t, c.Get(), 200, "6")
	c.Send("4a")
	check(t, c.Get(), 200, "4a")
	c.Send("4b", "bAQ==")
	probe.Send("5", "4c")
	probe.Expect("4b", "bAQ==", "4c")

	check(t, c.Get(), 400, "")
	check(t, c.Post("1"), 400, "")
	check(t, c.Post(strings.Repeat("4", 1_000_001)), 413, "")
	c.On(c.DialWebSocket("")).Expect(eiotest.Ended)
	probe.Send("4unharmed")
	probe.Expect("4unharmed")
}

func TestSecondProbeIsClosedAndTheFirstLives(t *testing.T) {
	t.Parallel()
	c := serve(t, nil).dial(eiotest.Polling)
	first := c.Probe()
	c.On(c.DialWebSocket("")).Expect(eiotest.Ended)
	first.Send("5", "4x")
	first.Expect("4x")
}

func TestUpgradeNeedsNoProbe(t *testing.T) {
	t.Parallel()
	c := serve(t, nil).dial(eiotest.Polling)
	socket := c.On(c.DialWebSocket(""))
	socket.Send("5", "4x")
	socket.Expect("4x")
}

func TestFailedProbeLeavesTheSessionPolling(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(probe *eiotest.Client){
		"closed":    (*eiotest.Client).Close,
		"a message": func(probe *eiotest.Client) { probe.Send("4x"); probe.Expect(eiotest.Ended) },
		"large":     func(probe *eiotest.Client) { probe.Send(strings.Repeat("5", 1000)); probe.Expect(eiotest.Ended) },
		"late":      func(probe *eiotest.Client) { probe.Expect(eiotest.Ended) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serve(t, func(c *Config) {
				if name == "late" {
					c.UpgradeTimeout = time.Second
				}
			})
			c := s.dial(eiotest.Polling)
			fail(c.Probe())
			p := s.table.Local(c.ID).(*polling)
			wstest.Until(t, "the probe is forgotten", func() bool {
				p.session.mu.Lock()
				defer p.session.mu.Unlock()
				return p.probe.conn == nil
			})
			held := s.hold(c, c.Get)
			c.Send("4still here")
			check(t, <-held, 200, "4still here")
			c.Probe()
		})
	}
}
