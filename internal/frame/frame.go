// Package frame is RFC 6455 and RFC 7692 on byte slices. It does no I/O.
package frame

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"

	"github.com/gobwas/ws"

	"github.com/pollmux/pollmux/internal/buffer"
)

// Op is a frame's opcode.
type Op = ws.OpCode

// The opcodes of whole messages.
const (
	Text   = ws.OpText
	Binary = ws.OpBinary
	Close  = ws.OpClose
	Ping   = ws.OpPing
	Pong   = ws.OpPong
)

// Close codes that the library itself uses.
const (
	GoingAway       = 1001
	ProtocolError   = 1002
	NoStatus        = 1005
	Abnormal        = 1006
	InvalidPayload  = 1007
	PolicyViolation = 1008
	TooBig          = 1009
	InternalError   = 1011
	TryAgainLater   = 1013
)

const (
	// MaxHeader is the longest header of a frame from a server.
	MaxHeader  = 10
	maxControl = 125

	finBit        = 0x80
	compressedBit = 0x40
	maskBit       = 0x80
)

// Fault is a client's breach of the protocol or of a limit.
type Fault struct {
	Code   int
	Reason string
}

// Message is a whole message or a control frame. A zero Op means none.
type Message struct {
	Op         Op
	Compressed bool
	Payload    []byte
	// Buffer holds Payload and belongs to the receiver. When it is nil, Payload
	// points into the parser's input.
	Buffer *buffer.Buffer
}

// AppendHeader adds the header of a final, unmasked frame to dst.
func AppendHeader(dst []byte, op Op, size int, compressed bool) []byte {
	first := finBit | byte(op)
	if compressed {
		first |= compressedBit
	}
	switch {
	case size <= maxControl:
		return append(dst, first, byte(size))
	case size <= 0xffff:
		return append(dst, first, 126, byte(size>>8), byte(size))
	default:
		return binary.BigEndian.AppendUint64(append(dst, first, 127), uint64(size))
	}
}

// DataOp returns the opcode for a payload. Bytes that are not UTF-8 go out as
// binary even if text was asked for, since a client must fail on such text.
func DataOp(text bool, payload []byte) Op {
	if text && utf8.Valid(payload) {
		return Text
	}
	return Binary
}

// AppendMessage adds a data message to dst, compressed if allowed and worth it.
func AppendMessage(dst []byte, text bool, payload []byte, compress bool) []byte {
	op := DataOp(text, payload)
	if compress {
		if packed := FullWindow.Deflate(payload); packed != nil {
			defer packed.Release()
			return append(AppendHeader(dst, op, len(packed.B), true), packed.B...)
		}
	}
	return append(AppendHeader(dst, op, len(payload), false), payload...)
}

// AppendClose adds a Close frame to dst. The reason is cut to fit, between
// characters. NoStatus and Abnormal give an empty frame, and any other code that
// may not be sent becomes InternalError.
func AppendClose(dst []byte, code int, reason string) []byte {
	if code == NoStatus || code == Abnormal {
		return AppendHeader(dst, Close, 0, false)
	}
	if !sendable(code) {
		code = InternalError
	}
	reason = strings.ToValidUTF8(reason, "\uFFFD")
	if end := maxControl - 2; len(reason) > end {
		for !utf8.RuneStart(reason[end]) {
			end--
		}
		reason = reason[:end]
	}
	dst = AppendHeader(dst, Close, 2+len(reason), false)
	return append(binary.BigEndian.AppendUint16(dst, uint16(code)), reason...)
}

// ParseClose reads the payload of a Close frame.
func ParseClose(payload []byte) (code int, reason string, fault *Fault) {
	switch len(payload) {
	case 0:
		return NoStatus, "", nil
	case 1:
		return 0, "", &Fault{ProtocolError, "close frame with half a status code"}
	}
	status, reason := ws.ParseCloseFrameData(payload)
	switch {
	case !sendable(int(status)):
		return 0, "", &Fault{ProtocolError, "close frame with an invalid status code"}
	case !utf8.ValidString(reason):
		return 0, "", &Fault{InvalidPayload, "close reason is not UTF-8"}
	}
	return int(status), reason, nil
}

// sendable follows the IANA registry, which is ahead of gobwas/ws on 1012 to 1014.
func sendable(code int) bool {
	return code >= 1000 && code <= 1003 || code >= 1007 && code <= 1014 || code >= 3000 && code <= 4999
}
