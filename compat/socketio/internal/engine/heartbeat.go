package engine

import (
	"time"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

var pingFrame = appendText(nil, string(packetPing))

// heartbeat has times on the clock of exec.Now.
type heartbeat struct {
	nextPing time.Duration
	deadline time.Duration // for a pong, or 0 if none is owed
	extended bool          // a message has moved this deadline
}

func (s *Session) heardPong() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heartbeat = heartbeat{nextPing: exec.Now() + s.server.PingInterval}
}

// heardMessage needs mu.
func (s *Session) heardMessage() {
	if s.deadline != 0 && !s.extended {
		s.deadline, s.extended = max(s.deadline, exec.Now()+s.server.PingTimeout), true
	}
}

// overdue needs mu. A pong cannot arrive while the Receiver takes no input, and a session that
// closes may have kept back its ping.
func (s *Session) overdue(now time.Duration) bool {
	return s.deadline != 0 && now >= s.deadline && s.phase < closing && !s.receiver.Full()
}

// tick runs on the loop of the session's transport.
func (s *Session) tick(now time.Duration) (wait time.Duration) {
	wait, dead := s.beat(now)
	if dead {
		s.Abort(protocol.Lost)
	}
	return min(wait, s.receiver.Tick(now))
}

// beat pings early rather than late, because clients count on the interval.
func (s *Session) beat(now time.Duration) (wait time.Duration, dead bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.phase >= closing {
		return netpoll.Never, false
	}
	excused := s.deadline != 0 && (s.receiver.Full() || s.polling.Load() == nil && s.net.Load().CatchingUp())
	wait = s.nextPing - 2*s.server.netConfig.Load().Tick - now
	if wait <= 0 && (s.deadline == 0 || excused) && s.ping() {
		sent := max(s.nextPing, now)
		s.nextPing, s.deadline = sent+s.server.PingInterval, sent+s.server.PingTimeout
	}
	if excused {
		s.deadline = max(s.deadline, now+s.server.PingTimeout)
	}
	if s.deadline != 0 {
		return 0, s.overdue(now)
	}
	return max(wait, 0), false
}

// ping needs mu. A full queue refuses it, and is the write timeout's to judge.
func (s *Session) ping() (sent bool) {
	if p := s.polling.Load(); p != nil {
		p.pingWaits = true
		signal(p.news)
		return true
	}
	return s.write(pingFrame, false) == nil || s.write(pingFrame, true) == nil
}
