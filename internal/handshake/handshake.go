// Package handshake reads a WebSocket upgrade request and writes its answer.
// It does no I/O.
package handshake

import (
	"bytes"
	"crypto/sha1"
	"encoding/base64"
	"iter"
	"net/http"
	"strings"
)

const acceptSuffix = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"

// Header names, in the form that http.Header uses as keys.
const (
	KeyHeader        = "Sec-Websocket-Key"
	VersionHeader    = "Sec-Websocket-Version"
	ProtocolHeader   = "Sec-Websocket-Protocol"
	extensionsHeader = "Sec-Websocket-Extensions"
)

// Tokens yields the items of a comma-separated header, over all its lines.
func Tokens(h http.Header, name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range h[name] {
			for item := range strings.SplitSeq(line, ",") {
				if item = strings.Trim(item, " \t"); item != "" && !yield(item) {
					return
				}
			}
		}
	}
}

// HasToken reports whether a header lists token, in any case.
func HasToken(h http.Header, name, token string) bool {
	for item := range Tokens(h, name) {
		if strings.EqualFold(item, token) {
			return true
		}
	}
	return false
}

// Key returns the request's key if there is exactly one and it is 16 bytes in base64.
func Key(h http.Header) (string, bool) {
	keys := h[KeyHeader]
	if len(keys) != 1 || len(keys[0]) != 24 {
		return "", false
	}
	var nonce [18]byte
	n, err := base64.StdEncoding.Decode(nonce[:], []byte(keys[0]))
	return keys[0], err == nil && n == 16
}

// ownHeaders are the handshake's to write, or make no sense on a 101.
var ownHeaders = map[string]bool{
	"Upgrade": true, "Connection": true, "Sec-Websocket-Accept": true, ProtocolHeader: true, extensionsHeader: true,
	"Content-Length": true, "Content-Encoding": true, "Transfer-Encoding": true,
}

// Response returns the 101. protocol and extension may be empty; extra holds the
// headers that the application set.
func Response(key, protocol, extension string, extra http.Header) []byte {
	var seed [24 + len(acceptSuffix)]byte
	digest := sha1.Sum(append(append(seed[:0], key...), acceptSuffix...))

	out := make([]byte, 0, 160)
	out = append(out, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: "...)
	out = append(base64.StdEncoding.AppendEncode(out, digest[:]), "\r\n"...)
	if protocol != "" {
		out = append(out, "Sec-WebSocket-Protocol: "+protocol+"\r\n"...)
	}
	if extension != "" {
		out = append(out, "Sec-WebSocket-Extensions: "+extension+"\r\n"...)
	}
	if len(extra) > 0 {
		lines := bytes.NewBuffer(out)
		_ = extra.WriteSubset(lines, ownHeaders) // a bytes.Buffer does not fail
		out = lines.Bytes()
	}
	return append(out, "\r\n"...)
}
