package engine

import (
	"encoding/base64"
	"encoding/binary"

	"github.com/pollmux/pollmux/internal/transport/ws/frame"
)

// All output is queued as WebSocket frames. So a room frames a message once for all its
// members, and an upgrade passes the queue on as it is.

// separator comes between the packets of a polling body.
const separator = 0x1e

func appendText(dst []byte, packet string) []byte {
	return append(frame.AppendHeader(dst, frame.Text, len(packet), false), packet...)
}

// cutFrame splits off the first of some frames that frame.AppendHeader began.
func cutFrame(frames []byte) (op frame.Op, payload, rest []byte) {
	start, size := 2, int(frames[1])
	switch size {
	case 126:
		start, size = 4, int(binary.BigEndian.Uint16(frames[2:]))
	case 127:
		start, size = 10, int(binary.BigEndian.Uint64(frames[2:]))
	}
	return frame.Op(frames[0] & 0xf), frames[start : start+size], frames[start+size:]
}

// appendPacket adds a frame's payload as a packet of text.
func appendPacket(dst []byte, op frame.Op, payload []byte) []byte {
	if op == frame.Text {
		return append(dst, payload...)
	}
	return base64.StdEncoding.AppendEncode(append(dst, packetBase64), payload)
}

// appendAsText adds frames, with the binary ones turned into text.
func appendAsText(dst, frames []byte) []byte {
	for len(frames) > 0 {
		op, payload, rest := cutFrame(frames)
		size := len(payload)
		if op == frame.Binary {
			size = 1 + base64.StdEncoding.EncodedLen(size)
		}
		dst, frames = appendPacket(frame.AppendHeader(dst, frame.Text, size, false), op, payload), rest
	}
	return dst
}
