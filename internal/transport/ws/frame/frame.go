// Package frame is RFC 6455 and RFC 7692 on byte slices. It does no I/O.
package frame

import (
	"encoding/binary"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gobwas/ws"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/protocol"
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

const (
	// MaxHeader is the longest header of a frame from a server.
	MaxHeader = 10
	// MaxClose is the longest Close frame from a server.
	MaxClose   = 2 + maxControl
	maxControl = 125

	finBit        = 0x80
	compressedBit = 0x40
	maskBit       = 0x80
)

// Fault is a client's breach of the protocol or of a limit, as the close that it earns.
type Fault = protocol.Ending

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

// Framing implements protocol.Framing.
type Framing struct{ Compress bool }

// AppendFrame adds a data message to dst, compressed if that is allowed and worth it.
func (f Framing) AppendFrame(dst []byte, t protocol.Type, payload []byte) []byte {
	compressed := false
	if f.Compress {
		if packed := FullWindow.Deflate(payload); packed != nil {
			defer packed.Release()
			payload, compressed = packed.B, true
		}
	}
	return append(AppendHeader(slices.Grow(dst, MaxHeader+len(payload)), Op(t), len(payload), compressed), payload...)
}

// AppendClose adds a Close frame to dst. The reason is cut to fit, between
// characters. NoStatus and Abnormal give an empty frame, and any other code that
// may not be sent becomes InternalError.
func AppendClose(dst []byte, code int, reason string) []byte {
	if code == protocol.NoStatus || code == protocol.Abnormal {
		return AppendHeader(dst, Close, 0, false)
	}
	if !Sendable(code) {
		code = protocol.InternalError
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
		return protocol.NoStatus, "", nil
	case 1:
		return 0, "", &Fault{Code: protocol.ProtocolError, Reason: "close frame with half a status code"}
	}
	status, reason := ws.ParseCloseFrameData(payload)
	switch {
	case !Sendable(int(status)):
		return 0, "", &Fault{Code: protocol.ProtocolError, Reason: "close frame with an invalid status code"}
	case !utf8.ValidString(reason):
		return 0, "", &Fault{Code: protocol.InvalidPayload, Reason: "close reason is not UTF-8"}
	}
	return int(status), reason, nil
}

// Sendable follows the IANA registry, which is ahead of gobwas/ws on 1012 to 1014.
func Sendable(code int) bool {
	return code >= 1000 && code <= 1003 || code >= 1007 && code <= 1014 || code >= 3000 && code <= 4999
}
