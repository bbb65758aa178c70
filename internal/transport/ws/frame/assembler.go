package frame

import (
	"encoding/binary"
	"math"
	"time"
	"unicode/utf8"

	"github.com/gobwas/ws"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/protocol"
)

const maxClientHeader = MaxHeader + 4

// assembler is the Parser's general case: it checks any frame, and gathers what
// comes in pieces. It lasts for one message.
type assembler struct {
	deflate, discarding bool // as in the Parser

	header    [maxClientHeader]byte // the start of a header that was split
	headerLen uint8

	// The frame in progress, if remaining is not 0.
	frameOp    Op
	final      bool
	mask       [4]byte
	maskOffset uint8
	remaining  int

	// The data message in progress, if op is not 0.
	op         Op
	compressed bool
	unchecked  uint8 // bytes of an unfinished character at the end of gathered
	gathered   *buffer.Buffer

	since time.Duration // see Parser.Age

	control *buffer.Buffer // a control frame that was split
}

func (a *assembler) next(m *Message, data []byte, limit int) (n int, fault *Fault) {
	if a.remaining == 0 {
		var whole bool
		if n, whole, fault = a.readHeader(data, limit); !whole {
			return n, fault
		}
	}
	size := min(a.remaining, len(data)-n)
	piece := data[n : n+size : n+size]
	ws.Cipher(piece, a.mask, int(a.maskOffset))
	a.maskOffset += uint8(size)
	a.remaining -= size
	if a.frameOp.IsControl() {
		*m = a.addControl(piece)
	} else {
		*m, fault = a.addData(piece)
	}
	return n + size, fault
}

func (a *assembler) done() bool { return a.op == 0 && a.remaining == 0 && a.headerLen == 0 }

func (a *assembler) held() int {
	if a.gathered == nil {
		return 0
	}
	return cap(a.gathered.B)
}

// headerSize returns the size of the header that starts data, or a lower bound.
func headerSize(data []byte) int {
	if len(data) < 2 || data[1]&maskBit == 0 {
		return 2 // enough to refuse a frame without a mask
	}
	switch data[1] &^ maskBit {
	case 126:
		return 8
	case 127:
		return maxClientHeader
	default:
		return 6
	}
}

func (a *assembler) readHeader(data []byte, limit int) (n int, whole bool, fault *Fault) {
	header := data
	if n = headerSize(data); a.headerLen > 0 || n > len(data) {
		had := int(a.headerLen)
		header = a.header[:had+copy(a.header[had:], data)]
		size := headerSize(header)
		if size > len(header) {
			a.headerLen = uint8(len(header))
			return len(data), false, nil
		}
		n, a.headerLen = size-had, 0
	}
	fault = a.startFrame(header, limit)
	return n, fault == nil, fault
}

func (a *assembler) startFrame(header []byte, limit int) *Fault {
	h := ws.Header{
		Fin:    header[0]&finBit != 0,
		Rsv:    header[0] >> 4 & 7,
		OpCode: Op(header[0] & 0xf),
		Masked: header[1]&maskBit != 0,
		Length: int64(header[1] &^ maskBit),
	}
	if !h.Masked {
		return &Fault{Code: protocol.ProtocolError, Reason: ws.ErrProtocolMaskRequired.Error()}
	}
	mask, shortest := header[2:], int64(0)
	switch h.Length {
	case 126:
		h.Length, mask, shortest = int64(binary.BigEndian.Uint16(mask)), mask[2:], 126
	case 127:
		h.Length, mask, shortest = int64(binary.BigEndian.Uint64(mask)), mask[8:], 1<<16
	}
	if h.Length < shortest {
		return &Fault{Code: protocol.ProtocolError, Reason: "frame length is not encoded as RFC 6455 requires"}
	}

	starts := h.OpCode == Text || h.OpCode == Binary
	if starts && a.op == 0 {
		if a.compressed = a.deflate && header[0]&compressedBit != 0; a.compressed {
			h.Rsv &^= compressedBit >> 4
		}
	}
	state := ws.StateServerSide
	if a.op != 0 {
		state |= ws.StateFragmented
	}
	if err := ws.CheckHeader(h, state); err != nil {
		return &Fault{Code: protocol.ProtocolError, Reason: err.Error()}
	}
	if starts {
		a.op = h.OpCode
	}
	if !h.OpCode.IsControl() && h.Length > a.room(limit) {
		return errTooBig
	}
	a.frameOp, a.final, a.remaining = h.OpCode, h.Fin, int(h.Length)
	a.mask, a.maskOffset = [4]byte(mask), 0
	return nil
}

// room returns how many more bytes the message in progress may have on the wire.
func (a *assembler) room(limit int) int64 {
	room := min(int64(limit), math.MaxInt/2)
	if a.compressed {
		room += room/8 + 64 // deflate can spend nine bits on a byte
	}
	if a.gathered != nil {
		room -= int64(len(a.gathered.B))
	}
	return room
}

func (a *assembler) addControl(piece []byte) Message {
	if a.remaining == 0 && a.control == nil {
		return Message{Op: a.frameOp, Payload: piece}
	}
	a.control = a.control.Grow(maxControl)
	a.control.B = append(a.control.B, piece...)
	if a.remaining > 0 {
		return Message{}
	}
	m := Message{Op: a.frameOp, Payload: a.control.B, Buffer: a.control}
	a.control = nil
	return m
}

func (a *assembler) addData(piece []byte) (Message, *Fault) {
	last := a.final && a.remaining == 0
	m := Message{Op: a.op, Compressed: a.compressed, Payload: piece}
	if last {
		a.op = 0
	}
	if a.discarding || !last && len(piece) == 0 {
		return Message{}, nil
	}

	fresh := piece
	if !last || a.gathered != nil {
		fresh = a.gather(piece)
		m.Payload, m.Buffer = a.gathered.B, a.gathered
	}
	if m.Op == Text && !m.Compressed && !a.validText(fresh, last) {
		return Message{}, errNotUTF8
	}
	if !last {
		return Message{}, nil
	}
	a.gathered = nil
	return m, nil
}

// gather keeps piece, and returns it behind the unchecked bytes before it. Memory
// follows the bytes that have arrived, not the length that a header claims.
func (a *assembler) gather(piece []byte) []byte {
	had := 0
	if a.gathered != nil {
		had = len(a.gathered.B)
	}
	if need := had + len(piece); need > a.held() {
		a.gathered = a.gathered.Grow(need + min(a.remaining, need))
	}
	a.gathered.B = append(a.gathered.B, piece...)
	return a.gathered.B[had-int(a.unchecked):]
}

// validText fails at the first byte that no UTF-8 text could have there.
func (a *assembler) validText(text []byte, last bool) bool {
	end := len(text)
	if !last {
		for i := end - 1; i >= 0 && i > end-utf8.UTFMax; i-- {
			if utf8.RuneStart(text[i]) {
				if !utf8.FullRune(text[i:]) {
					end = i
				}
				break
			}
		}
	}
	a.unchecked = uint8(len(text) - end)
	return utf8.Valid(text[:end])
}
