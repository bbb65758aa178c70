// Package wire is the format of the HTTP transport, as docs/protocol.md gives it. The
// server and the Go client share it.
package wire

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
)

// Every request has the query parameter Param, with the value Open or Session.
const (
	Param   = "pollmux"
	Open    = "open"
	Session = "session"
)

// ProtocolHeader stands for Sec-WebSocket-Protocol, which a page cannot set. A request
// without it offers DefaultProtocol, so that most need no preflight.
const (
	ProtocolHeader  = "Pollmux-Protocol"
	DefaultProtocol = "velaros-json"
)

// What a client can ask of its session.
const (
	Poll = "poll"
	Send = "send"
	Ping = "ping"
	End  = "end"
)

// OK begins every answer with the status 200. A proxy's own page lacks it.
const OK = "ok "

// Batch is how many bytes of lines a body may have, unless it has only one line.
const Batch = 64 << 10

// Kind is the first byte of a line.
type Kind byte

// The kinds of line.
const (
	Text   Kind = 't'
	Binary Kind = 'b'
	Pong   Kind = 'p'
	Close  Kind = 'c'

	encodedText Kind = 'e' // one that has a line feed
)

// Closure is the payload of a Close line.
type Closure struct {
	Code   int    `json:"code"`
	Reason string `json:"reason"`
}

var errKind = errors.New("a line must begin with t, e, b, p or c")

// Append adds one line to dst.
func Append(dst []byte, kind Kind, payload []byte) []byte {
	if kind == Text && bytes.IndexByte(payload, '\n') >= 0 {
		kind = encodedText
	}
	if dst = append(dst, byte(kind)); kind == Binary || kind == encodedText {
		return append(base64.StdEncoding.AppendEncode(dst, payload), '\n')
	}
	return append(append(dst, payload...), '\n')
}

// AppendClose adds a Close line to dst.
func AppendClose(dst []byte, c Closure) []byte {
	payload, _ := json.Marshal(c) // a number and a string cannot fail
	return Append(dst, Close, payload)
}

// Parse undoes Append for a line without its line feed. The payload may be part of the line.
func Parse(line []byte) (kind Kind, payload []byte, err error) {
	if len(line) == 0 {
		return 0, nil, errKind
	}
	switch kind, payload = Kind(line[0]), line[1:]; kind {
	case Text, Pong, Close:
		return kind, payload, nil
	case encodedText:
		kind = Text
	case Binary:
	default:
		return 0, nil, errKind
	}
	payload, err = base64.StdEncoding.AppendDecode(nil, payload)
	return kind, payload, err
}

// Cut returns the first whole line, without its line feed.
func Cut(lines []byte) (line, rest []byte, found bool) { return bytes.Cut(lines, []byte{'\n'}) }

// Skip drops count lines. It reports false if there are fewer.
func Skip(lines []byte, count uint64) (rest []byte, ok bool) {
	for ok = true; ok && count > 0; count-- {
		_, lines, ok = Cut(lines)
	}
	return lines, ok
}
