package engine

import (
	"time"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/netpoll"
)

// afterUpgrade is how long a session is still known by its id, for requests on their way.
const afterUpgrade = 5 * time.Second

// probe is a WebSocket that asks for a polling session.
type probe struct {
	conn     *netpoll.Conn // nil if there is none
	deadline time.Duration
	answered bool // the client waits for its polls to end
	base64   bool
}

// beginUpgrade reports false if the session has a WebSocket, or has ended.
func (s *Session) beginUpgrade(conn *netpoll.Conn, base64 bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.polling.Load()
	if p == nil || p.probe.conn != nil || s.phase != open {
		return false
	}
	p.probe = probe{conn: conn, deadline: exec.Now() + s.server.UpgradeTimeout, base64: base64}
	p.net.Wake() // for a tick
	return true
}

// probedBy returns nil unless conn is the session's probe. It needs mu.
func (s *Session) probedBy(conn *netpoll.Conn) *polling {
	if p := s.polling.Load(); p != nil && p.probe.conn == conn {
		return p
	}
	return nil
}

func (s *Session) probed(conn *netpoll.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.probedBy(conn); p != nil {
		p.probe.answered = true
		signal(p.news)
	}
}

func (s *Session) cancelUpgrade(conn *netpoll.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.probedBy(conn); p != nil {
		p.dropProbe()
	}
}

// dropProbe needs mu.
func (p *polling) dropProbe() {
	if p.probe.conn != nil {
		p.probe.conn.Close()
	}
	p.probe = probe{}
}

// completeUpgrade moves the session to conn, with all that no poll has taken.
func (s *Session) completeUpgrade(conn *netpoll.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.probedBy(conn)
	if p == nil {
		return false
	}
	s.base64 = p.probe.base64
	s.net.Store(conn)
	if p.pingWaits {
		p.frames = append(p.frames, pingFrame...)
	}
	_ = s.write(p.frames, false) // an empty queue takes any size, and a failure comes back as a close
	if s.phase == closing {
		sendClose(conn, p.end)
	}
	s.polling.Store(nil)
	p.probe, p.backlog = probe{}, backlog{}
	p.net.Close()
	signal(p.news)
	signal(p.room)
	time.AfterFunc(afterUpgrade, func() { s.server.table.Remove(p.id) })
	return true
}
