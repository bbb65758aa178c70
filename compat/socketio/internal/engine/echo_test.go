package engine

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

// echo is the Receiver that Engine.IO's conformance suite expects. "quit" makes it close.
type echo struct {
	session Session
	site    *site
}

func (e *echo) Receive(t protocol.Type, message []byte) *protocol.Ending {
	if string(message) == "quit" {
		e.session.End(&protocol.Ending{Code: protocol.NormalClosure})
		return nil
	}
	if t == protocol.Text {
		message = append([]byte{PacketMessage}, message...)
	}
	_ = e.session.Send(frame.Framing{}.AppendFrame(nil, t, message))
	return nil
}

func (e *echo) Full() bool                       { return false }
func (e *echo) Tick(time.Duration) time.Duration { return netpoll.Never }

func (e *echo) Moved() {
	if e.session.Group().Stopping() {
		e.session.End(&protocol.Ending{Code: protocol.GoingAway})
	}
}

func (e *echo) End(end *protocol.Ending) {
	e.site.mu.Lock()
	e.site.endings = append(e.site.endings, end)
	e.site.mu.Unlock()
	e.session.Close(end)
}

type site struct {
	*Server
	t   *testing.T
	url string

	mu      sync.Mutex
	endings []*protocol.Ending
}

// serve has a heartbeat too slow to end any session, unless change says otherwise.
func serve(t *testing.T, change func(*Config), options ...router.Option) *site {
	s := &site{t: t}
	config := Config{
		PingInterval: time.Hour, PingTimeout: time.Hour, UpgradeTimeout: time.Hour, BodyTimeout: time.Hour,
		MaxPayload: 1_000_000, Tick: 12 * time.Millisecond,
		Accept: func(handshake.Facts) (*Session, Receiver) {
			e := &echo{site: s}
			return &e.session, e
		},
	}
	if change != nil {
		change(&config)
	}
	s.Server = NewServer(server.Of(wstest.NewRouter(t, options...)), config)
	s.url = "http://" + wstest.Serve(t, wstest.WS, s.Server).Addr + "/engine.io/"
	return s
}

func (s *site) dial(mode string) *eiotest.Client { return eiotest.Dial(s.t, s.url, mode) }

// ending waits for the end of a session, and returns how the first ended.
func (s *site) ending() *protocol.Ending {
	s.t.Helper()
	var first *protocol.Ending
	wstest.Until(s.t, "a session ends", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.endings) > 0 {
			first = s.endings[0]
		}
		return first != nil
	})
	return first
}

// hold returns when the server is holding the poll that get makes.
func (s *site) hold(c *eiotest.Client, get func() eiotest.Response) <-chan eiotest.Response {
	answer := make(chan eiotest.Response, 1)
	go func() { answer <- get() }()
	p := s.table.Local(c.ID).(*polling)
	wstest.Until(s.t, "the poll is held", func() bool {
		p.session.mu.Lock()
		defer p.session.mu.Unlock()
		return p.held
	})
	return answer
}

const unknown = `{"code":1,"message":"Session ID unknown"}`

func check(t *testing.T, got eiotest.Response, status int, body string) {
	t.Helper()
	if got.Status != status || body != "" && got.Body != body {
		t.Fatalf("got %d %.200q, want %d %q", got.Status, got.Body, status, body)
	}
}

func checkEnded(t *testing.T, c *eiotest.Client) {
	t.Helper()
	check(t, c.Get(), http.StatusBadRequest, unknown)
}
