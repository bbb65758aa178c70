// Package engine is Engine.IO 4: one ordered, two-way session of messages, over HTTP
// long-polling, over a WebSocket, or first one and then the other.
package engine

import (
	"encoding/base64"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// The first byte of a packet.
const (
	packetOpen    = '0'
	packetClose   = '1'
	packetPing    = '2'
	packetPong    = '3'
	PacketMessage = '4'
	packetUpgrade = '5'
	packetNoop    = '6'
	packetBase64  = 'b'
)

var (
	closedByClient = &protocol.Ending{Code: protocol.NormalClosure, ByClient: true}
	errBadPacket   = &protocol.Ending{Code: protocol.ProtocolError, Reason: "not an Engine.IO packet that a client may send"}
)

// Receiver is the layer above a Session. No method may block, and only Full is called under
// a lock of the Session.
type Receiver interface {
	// Receive is given a message, which it must not keep. An Ending ends the session.
	Receive(t protocol.Type, message []byte) *protocol.Ending
	// Full reports that input should wait until the Receiver calls Resume.
	Full() bool
	// Moved follows any progress of the output, and the start of a shutdown.
	Moved()
	// Tick keeps the Receiver's timeouts, as exec.Transport's does.
	Tick(now time.Duration) (wait time.Duration)
	// End says, once, that no message follows. The Receiver calls Close when it has no more to send.
	End(*protocol.Ending)
}

// phase only moves forward.
type phase uint8

const (
	open    phase = iota
	ending        // messages are dropped, and the Receiver may still send
	closing       // what is queued goes out
	gone
)

// Session is one client's. Its methods are safe from any goroutine, and never wait. It has a
// place in its router's group until its transport is gone.
type Session struct {
	// Fixed before the transport starts.
	server   *Server
	receiver Receiver

	// These change under mu.
	net     atomic.Pointer[netpoll.Conn] // the WebSocket, or while polling a virtual one
	polling atomic.Pointer[polling]      // nil on a WebSocket

	mu sync.Mutex // guards the rest
	heartbeat
	phase  phase
	base64 bool // the WebSocket takes no binary frames; fixed once polling is nil
}

// Group returns the connections that the session is counted among.
func (s *Session) Group() *exec.Group { return s.server.home.Group() }

// AddBeside is an exec.Attach for a virtual connection on the session's worker.
func (s *Session) AddBeside(pool *netpoll.Pool, handler netpoll.Handler, _ *netpoll.Config) (*netpoll.Conn, error) {
	return pool.AddVirtual(handler, s.server.netConfig.Load(), s.net.Load())
}

// Send queues whole packets, each in a WebSocket frame whatever the transport, with nothing
// but pings between them. Its errors, and those of Offer, are netpoll.Conn's.
func (s *Session) Send(frames []byte) error { return s.queue(frames, false) }

// Offer is Send with a bound of its own.
func (s *Session) Offer(frames []byte) error { return s.queue(frames, true) }

func (s *Session) queue(frames []byte, offered bool) error {
	if s.polling.Load() != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		if p := s.polling.Load(); p != nil {
			return p.push(frames, offered)
		}
	}
	return s.write(frames, offered)
}

// write sends on the WebSocket.
func (s *Session) write(frames []byte, offered bool) error {
	if s.base64 {
		texts := buffer.Get(2 * len(frames))
		defer texts.Release()
		frames = appendAsText(texts.B, frames)
	}
	if offered {
		return s.net.Load().Offer(frames)
	}
	return s.net.Load().Send(nil, frames)
}

// Queued returns the bytes that wait for the client.
func (s *Session) Queued() int {
	if p := s.polling.Load(); p != nil {
		return int(p.queued.Load())
	}
	return s.net.Load().Queued()
}

// Resume follows the end of the Receiver's being Full.
func (s *Session) Resume() {
	if p := s.polling.Load(); p != nil {
		signal(p.room)
	}
	s.net.Load().Wake()
}

// End takes no more messages, and tells the Receiver. Only the first ending counts.
func (s *Session) End(end *protocol.Ending) {
	s.mu.Lock()
	before := s.phase
	s.phase = max(before, ending)
	s.mu.Unlock()
	if before == open {
		s.receiver.End(end)
		s.Resume()
	}
}

// Close closes the transport behind all that was sent. It follows the Receiver's End.
func (s *Session) Close(end *protocol.Ending) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.phase >= closing {
		return
	}
	s.phase = closing
	if p := s.polling.Load(); p != nil {
		p.close(end)
	} else {
		sendClose(s.net.Load(), end)
	}
}

// Abort is End, and drops the transport with whatever it has queued.
func (s *Session) Abort(end *protocol.Ending) {
	s.leave(end)
	s.net.Load().Abort()
}

// leave is End for a client that will be sent nothing more.
func (s *Session) leave(end *protocol.Ending) {
	s.mu.Lock()
	before := s.phase
	s.phase = gone
	if p := s.polling.Load(); p != nil && before != gone {
		p.discard(end)
	}
	s.mu.Unlock()
	if before == open {
		s.receiver.End(end)
	}
}

// release follows the close of the session's last netpoll.Conn, once.
func (s *Session) release() {
	s.leave(protocol.Lost)
	s.receiver.Moved()
	s.Group().Cancel()
}

func (s *Session) isOpen() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.phase == open
}

// receive acts on one packet, and returns how it ends the session, if it does.
func (s *Session) receive(t protocol.Type, packet []byte) *protocol.Ending {
	if t == protocol.Binary {
		return s.deliver(t, packet)
	}
	if len(packet) == 0 {
		return errBadPacket
	}
	switch data := packet[1:]; packet[0] {
	case PacketMessage:
		return s.deliver(t, data)
	case packetBase64:
		decoded, err := base64.StdEncoding.AppendDecode(nil, data)
		if err != nil {
			return errBadPacket
		}
		return s.deliver(protocol.Binary, decoded)
	case packetPong:
		s.heardPong()
	case packetClose:
		return closedByClient
	case packetOpen, packetUpgrade, packetNoop:
	default:
		return errBadPacket
	}
	return nil
}

func (s *Session) deliver(t protocol.Type, message []byte) *protocol.Ending {
	s.mu.Lock()
	s.heardMessage()
	wanted := s.phase == open
	s.mu.Unlock()
	if !wanted {
		return nil
	}
	return s.receiver.Receive(t, message)
}

// signal leaves a token in a channel of capacity 1, unless one is there.
func signal(tokens chan<- struct{}) {
	select {
	case tokens <- struct{}{}:
	default:
	}
}
