package socketio

import (
	"bytes"
	"encoding/base64"

	"github.com/pollmux/pollmux/compat/socketio/internal/engine"
	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
)

// An envelope of the codec is any number of parts, with separator between them. A part is a
// packet without its namespace, or attachmentPart and an attachment in base64. Envelopes pass
// between nodes and are stored in history.
const (
	separator      = "\x1e"
	attachmentPart = 'b'
)

// framing is the protocol.Framing of a namespace: what its packets have before the id.
type framing string

func framingOf(namespace string) framing {
	if namespace == "/" {
		return ""
	}
	return framing(namespace + ",")
}

// AppendFrame adds a WebSocket frame for each part of an envelope.
func (f framing) AppendFrame(dst []byte, _ protocol.Type, envelope []byte) []byte {
	for part := range bytes.SplitSeq(envelope, []byte(separator)) {
		switch {
		case len(part) == 0:
		case part[0] == attachmentPart:
			attachment, _ := base64.StdEncoding.AppendDecode(nil, part[1:]) // the codec made it
			dst = frame.Framing{}.AppendFrame(dst, protocol.Binary, attachment)
		default:
			head := 1
			if t := packet.Type(part[0]); t == packet.BinaryEvent || t == packet.BinaryAck {
				head += bytes.IndexByte(part, '-')
			}
			dst = append(frame.AppendHeader(dst, frame.Text, 1+len(f)+len(part), false), engine.PacketMessage)
			dst = append(append(append(dst, part[:head]...), f...), part[head:]...)
		}
	}
	return dst
}
