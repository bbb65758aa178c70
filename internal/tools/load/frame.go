package load

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"unicode/utf8"
)

// The bits of a frame's first byte. The generator shares no framing code with
// the server that it checks.
const (
	finalBit      = 0x80
	compressedBit = 0x40
	reservedBits  = 0x30
	opcodeBits    = 0x0f

	opContinuation = 0x0
	opText         = 0x1
	opBinary       = 0x2
	opClose        = 0x8
	opPing         = 0x9
	opPong         = 0xa
)

const maskedBit = 0x80 // of the second byte

var normalClosure = []byte{0x03, 0xe8}

func opcodeFor(payload []byte) byte {
	if utf8.Valid(payload) {
		return opText
	}
	return opBinary
}

// template is a masked client frame, ready to be copied.
type template struct {
	frame   []byte
	payload int // offset in frame, with the key in the four bytes before it
}

func newTemplate(first byte, payload []byte) template {
	frame := append(make([]byte, 0, 14+len(payload)), finalBit|first)
	switch n := len(payload); {
	case n < 126:
		frame = append(frame, maskedBit|byte(n))
	case n < 1<<16:
		frame = binary.BigEndian.AppendUint16(append(frame, maskedBit|126), uint16(n))
	default:
		frame = binary.BigEndian.AppendUint64(append(frame, maskedBit|127), uint64(n))
	}
	frame = binary.BigEndian.AppendUint32(frame, rand.Uint32())
	start := len(frame)
	for i, b := range payload {
		frame = append(frame, b^frame[start-4+i&3])
	}
	return template{frame: frame, payload: start}
}

// appendStamped appends the frame with s written at offset at of its payload.
func (t template) appendStamped(dst []byte, at int, s stamp) []byte {
	var raw [stampLen / 2]byte
	binary.BigEndian.PutUint32(raw[:], s.origin)
	binary.BigEndian.PutUint32(raw[4:], s.seq)

	start := len(dst) + t.payload + at
	dst = append(dst, t.frame...)
	text, key := dst[start:start+stampLen], t.frame[t.payload-4:t.payload]
	hex.Encode(text, raw[:])
	for i := range text {
		text[i] ^= key[(at+i)&3]
	}
	return dst
}

// stamp tells a message from all others. It travels as stampLen hex digits.
type stamp struct {
	origin uint32 // the sending connection, or the time of a publish
	seq    uint32
}

const stampLen = 16

func parseStamp(text []byte) (stamp, bool) {
	var raw [stampLen / 2]byte
	if len(text) != stampLen {
		return stamp{}, false
	}
	_, err := hex.Decode(raw[:], text)
	return stamp{origin: binary.BigEndian.Uint32(raw[:]), seq: binary.BigEndian.Uint32(raw[4:])}, err == nil
}

// parseHeader returns the lengths of the header and the payload of the server
// frame that starts data, or 0 for the header if it is not all there.
func parseHeader(data []byte) (header int, payload uint64) {
	if len(data) < 2 {
		return 0, 0
	}
	switch n := data[1] &^ maskedBit; {
	case n < 126:
		return 2, uint64(n)
	case n == 126 && len(data) >= 4:
		return 4, uint64(binary.BigEndian.Uint16(data[2:]))
	case n == 127 && len(data) >= 10:
		return 10, binary.BigEndian.Uint64(data[2:])
	}
	return 0, 0
}

// excerpt quotes the start of a server's bytes, safely for a terminal.
func excerpt(data []byte) string {
	const longest = 160
	data = bytes.TrimSpace(data)
	if len(data) > longest {
		return fmt.Sprintf("%#q… (%d bytes)", data[:longest], len(data))
	}
	return fmt.Sprintf("%#q", data)
}
