package frame

import (
	"encoding/binary"
	"time"

	"github.com/gobwas/ws"

	"github.com/pollmux/pollmux/internal/protocol"
)

var (
	errTooBig  = &Fault{Code: protocol.TooBig, Reason: "message is larger than the limit"}
	errNotUTF8 = &Fault{Code: protocol.InvalidPayload, Reason: "text message is not UTF-8"}
)

// Parser turns a client's byte stream, split anywhere, into messages. It copies
// only a message that spans reads or frames. After a Fault it must not be used.
type Parser struct {
	// Deflate says that permessage-deflate was agreed.
	Deflate bool
	// Window bounds what is sent. It is kept here, where it takes no room.
	Window Window

	discarding bool
	unfinished *assembler // nil between messages
}

// Next consumes n bytes of data, at most one frame, and unmasks them in place. If
// that completes a message it sets m, which must be zero. limit bounds a
// message's size.
func (p *Parser) Next(m *Message, data []byte, limit int) (n int, fault *Fault) {
	op, start, end := p.usualFrame(data)
	if op == 0 || end-start > limit {
		return p.anyFrame(m, data, limit)
	}
	payload, mask := data[start:end:end], [4]byte(data[start-4:])
	if op == Binary {
		ws.Cipher(payload, mask, 0)
	} else if !unmaskText(payload, mask) {
		return end, errNotUTF8
	}
	m.Op, m.Payload = op, payload
	return end, nil
}

// usualFrame recognises a whole, plain data message under 64 KiB at the start of
// data, and returns where its payload is. For anything else op is 0.
func (p *Parser) usualFrame(data []byte) (op Op, start, end int) {
	if len(data) < 8 || p.Unfinished() || p.discarding {
		return 0, 0, 0
	}
	op, start = Op(data[0]^finBit), 6
	size := int(data[1] ^ maskBit)
	if size > maxControl {
		if start, size = 8, int(binary.BigEndian.Uint16(data[2:])); data[1] != maskBit|126 || size <= maxControl {
			return 0, 0, 0
		}
	}
	if op != Text && op != Binary || start+size > len(data) {
		return 0, 0, 0
	}
	return op, start, start + size
}

// anyFrame takes memory for an assembler only if it has to outlast the call.
func (p *Parser) anyFrame(m *Message, data []byte, limit int) (n int, fault *Fault) {
	if a := p.unfinished; a != nil {
		if n, fault = a.next(m, data, limit); a.done() {
			p.unfinished = nil
		}
		return n, fault
	}
	a := assembler{deflate: p.Deflate, discarding: p.discarding}
	if n, fault = a.next(m, data, limit); !a.done() {
		p.unfinished = new(a)
	}
	return n, fault
}

// Unfinished reports whether a frame or a message has begun and not ended.
func (p *Parser) Unfinished() bool { return p.unfinished != nil }

// Age returns the time since its first call for the message that is Unfinished, or
// since the last call with restart.
func (p *Parser) Age(now time.Duration, restart bool) time.Duration {
	if p.unfinished.since == 0 || restart {
		p.unfinished.since = now
	}
	return now - p.unfinished.since
}

// AtControl reports whether data, which is not empty, starts or continues a control frame.
func (p *Parser) AtControl(data []byte) bool {
	switch a := p.unfinished; {
	case a == nil:
	case a.remaining > 0:
		return a.frameOp.IsControl()
	case a.headerLen > 0:
		data = a.header[:]
	}
	return Op(data[0] & 0xf).IsControl()
}

// Held returns the bytes of memory that an unfinished message takes.
func (p *Parser) Held() int {
	if p.unfinished == nil {
		return 0
	}
	return p.unfinished.held()
}

// Discard drops the unfinished message, and makes Next skip all data messages.
func (p *Parser) Discard() {
	p.discarding = true
	if a := p.unfinished; a != nil {
		a.gathered.Release()
		a.discarding, a.gathered = true, nil
	}
}
