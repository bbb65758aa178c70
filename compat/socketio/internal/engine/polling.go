package engine

import (
	"bytes"
	"context"
	"net/http"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/memory"
	"github.com/pollmux/pollmux/internal/transport/session"
	"github.com/pollmux/pollmux/netpoll"
)

// The values of session.Request.Op. They pass between nodes.
const (
	opPoll    = 1
	opPost    = 2
	opRelease = 3 // answer the held poll, or else the next, at once
	opAbort   = 4 // with Number as the close status
	opCheck   = 5 // only say whether the session exists
)

// longestPoll is within what one node waits for another.
const longestPoll = 100 * time.Second

var (
	answerOK      = session.Response{Status: http.StatusOK, Body: []byte("ok")}
	answerNoop    = session.Response{Status: http.StatusOK, Body: []byte{packetNoop}}
	answerClose   = session.Response{Status: http.StatusOK, Body: []byte{packetClose}}
	answerBad     = session.Response{Status: http.StatusBadRequest}
	answerUnknown = session.Response{Status: http.StatusNotFound}

	errOverlap = &protocol.Ending{Code: protocol.ProtocolError, Reason: "two requests of one kind overlapped"}
	errNotUTF8 = &protocol.Ending{Code: protocol.InvalidPayload, Reason: "a request's body is not UTF-8"}
)

// polling is a session's transport of plain requests. It is the session.Session that any node
// can reach, and the handler of a virtual netpoll.Conn, for its ticks.
type polling struct {
	// Fixed before the client learns the id.
	session *Session
	id      string
	net     *netpoll.Conn
	news    chan struct{} // capacity 1; for the held poll
	room    chan struct{} // capacity 1; for a post that waits for the Receiver

	queued   atomic.Int64 // len(frames)
	reading  atomic.Bool  // this node is reading the body of a post
	posting  atomic.Bool
	released bool // the loop's

	// Guarded by session.mu.
	backlog
	probe      probe
	held       bool
	answerNow  bool             // by opRelease or longestPoll
	underWay   int              // bytes of the last poll's answer
	stuckSince time.Duration    // the first tick since the last poll that saw output wait, or 0
	end        *protocol.Ending // set when the phase is closing or gone
}

// Serve implements session.Session.
func (p *polling) Serve(ctx context.Context, r session.Request) session.Response {
	s := p.session
	s.mu.Lock()
	upgraded, isGone, overdue := s.polling.Load() != p, s.phase == gone, s.overdue(exec.Now())
	s.mu.Unlock()
	switch {
	case isGone:
		return answerUnknown
	case upgraded:
		return answerBad
	case overdue: // the next tick may be too late
		s.Abort(protocol.Lost)
		return answerUnknown
	}
	switch r.Op {
	case opPoll:
		return p.poll(ctx)
	case opPost:
		return p.post(ctx, r.Body)
	case opRelease:
		p.release()
	case opAbort:
		p.abort(endingOf(int(r.Number)))
	}
	return answerBad
}

// Expire implements session.Session. The heartbeat has ended the session long before.
func (p *polling) Expire() { p.abort(protocol.Lost) }

// abort spares a session that has moved to a WebSocket.
func (p *polling) abort(end *protocol.Ending) {
	if p.session.polling.Load() == p {
		p.session.Abort(end)
	}
}

func endingOf(status int) *protocol.Ending {
	if status == protocol.Abnormal {
		return protocol.Lost
	}
	return &protocol.Ending{Code: status, Reason: "a request was refused"}
}

func (p *polling) release() {
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	p.answerNow = true
	signal(p.news)
}

func (p *polling) poll(ctx context.Context) session.Response {
	s := p.session
	s.mu.Lock()
	overlaps := p.held
	p.held = true
	s.mu.Unlock()
	if overlaps {
		p.abort(errOverlap)
		return answerBad
	}
	defer time.AfterFunc(longestPoll, p.release).Stop()
	for {
		if answer, ready := p.answer(); ready {
			return answer
		}
		select {
		case <-p.news:
		case <-ctx.Done():
			p.abort(protocol.Lost)
		}
	}
}

// answer ends the held poll, if there is a reason to.
func (p *polling) answer() (_ session.Response, ready bool) {
	s := p.session
	s.mu.Lock()
	defer s.mu.Unlock()
	answer := answerNoop
	switch body := p.take(); {
	case len(body) > 0:
		answer.Body = body
		p.queued.Store(int64(len(p.frames)))
		p.net.Wake()
	case s.polling.Load() != p:
	case s.phase >= closing:
		answer = farewell(p.end)
		s.phase = gone
		p.discard(p.end)
	case !p.probe.answered && !p.answerNow:
		return answer, false
	}
	p.held, p.answerNow, p.underWay, p.stuckSince = false, false, len(answer.Body), 0
	return answer, true
}

// farewell returns the answer to a session's last poll.
func farewell(end *protocol.Ending) session.Response {
	switch {
	case end == closedByClient:
		return answerNoop
	case AsksBack(end):
		return answerUnknown // after a close packet the Python client would stay away
	}
	return answerClose
}

// AsksBack reports whether the server has ended a connection for reasons of its own, so that
// the client should open another.
func AsksBack(end *protocol.Ending) bool {
	const serviceRestart = 1012
	return !end.ByClient && (end.Code == protocol.GoingAway || end.Code == serviceRestart || end.Code == protocol.TryAgainLater)
}

func (p *polling) post(ctx context.Context, body []byte) session.Response {
	if p.posting.Swap(true) {
		p.abort(errOverlap)
		return answerBad
	}
	defer p.posting.Store(false)
	switch end := p.receiveAll(ctx, body); {
	case end == nil:
		return answerOK
	case end == closedByClient:
		p.abort(end)
		return answerOK
	case AsksBack(end):
		p.session.End(end)
		return answerOK // the client learns of it when it has polled the rest
	default:
		p.abort(end)
		return answerBad
	}
}

func (p *polling) receiveAll(ctx context.Context, body []byte) *protocol.Ending {
	s := p.session
	if !utf8.Valid(body) {
		return errNotUTF8
	}
	for packet := range bytes.SplitSeq(body, []byte{separator}) {
		for s.receiver.Full() && s.isOpen() && s.polling.Load() == p {
			select {
			case <-p.room:
			case <-ctx.Done():
				return protocol.Lost
			}
		}
		if end := s.receive(protocol.Text, packet); end != nil {
			return end
		}
	}
	return nil
}

// The next three need session.mu.

func (p *polling) push(frames []byte, offered bool) error {
	s := p.session
	if s.phase >= closing {
		return protocol.ErrClosed
	}
	if !p.add(frames, offered, s.server.netConfig.Load().MaxQueue) {
		return netpoll.ErrFull
	}
	if wasEmpty := p.queued.Swap(int64(len(p.frames))) == 0; wasEmpty && !p.held {
		p.net.Wake() // for a tick
	}
	signal(p.news)
	return nil
}

func (p *polling) close(end *protocol.Ending) {
	p.end, p.pingWaits = end, false
	signal(p.news)
	p.net.Wake()
}

func (p *polling) discard(end *protocol.Ending) {
	p.end, p.backlog = end, backlog{}
	p.queued.Store(0)
	p.dropProbe()
	p.session.server.table.Remove(p.id)
	signal(p.news)
	signal(p.room)
	p.net.Close()
}

// Group implements exec.Member.
func (p *polling) Group() *exec.Group { return p.session.Group() }

// OnReady implements netpoll.Handler.
func (p *polling) OnReady(t *netpoll.Turn) {
	switch s := p.session; {
	case s.polling.Load() != p, p.released:
	case t.Closed():
		p.released = true
		s.release()
	default:
		s.receiver.Moved()
	}
}

// OnDue implements netpoll.DueTicker.
func (p *polling) OnDue(time.Time) (wait time.Duration) {
	s, now := p.session, exec.Now()
	if s.polling.Load() != p {
		return netpoll.Never
	}
	wait, stuck := p.checkTimeouts(now)
	if stuck {
		p.abort(protocol.Lost)
	}
	return min(wait, s.tick(now))
}

// checkTimeouts reports a client that has stopped taking its output or its close.
func (p *polling) checkTimeouts(now time.Duration) (wait time.Duration, stuck bool) {
	s := p.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.probe.conn != nil && now >= p.probe.deadline {
		p.dropProbe()
	}
	config := s.server.netConfig.Load()
	limit, underWay := config.WriteTimeout, p.underWay
	switch {
	case s.phase == closing && (len(p.frames) == 0 || s.Group().Stopping()):
		limit, underWay = config.Linger, 0 // the HTTP server may have gone already
	case p.probe.conn != nil:
		p.stuckSince = 0
		return 0, false
	case len(p.frames) == 0:
		return netpoll.Never, false
	}
	if p.stuckSince == 0 {
		p.stuckSince = now
	}
	return 0, memory.Stalled(now-p.stuckSince, limit, underWay)
}
