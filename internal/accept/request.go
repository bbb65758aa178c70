package accept

import (
	"bufio"
	"bytes"
	"net/http"
	"strings"
)

// bufferSize is that of net/http's buffers, and below any MaxHeaderBytes with the
// slack that net/http adds to it.
const bufferSize = 4096

// parser has the buffers for looking at one request after another.
type parser struct {
	peeked [bufferSize]byte
	source bytes.Reader
	reader *bufio.Reader
}

// parse returns the upgrade request at the start of data and a copy of what
// follows it. It returns nil unless a server would surely call its handler with
// that same request.
func (p *parser) parse(data []byte) (req *http.Request, early []byte) {
	if !bytes.HasPrefix(data, []byte("GET /")) ||
		!bytes.Contains(data, []byte("websocket")) && !bytes.Contains(data, []byte("WebSocket")) ||
		!bytes.Contains(data, []byte("\r\n\r\n")) {
		return nil, nil
	}
	if p.reader == nil {
		p.reader = bufio.NewReaderSize(nil, bufferSize)
	}
	p.source.Reset(data)
	p.reader.Reset(&p.source)
	req, err := http.ReadRequest(p.reader)
	if err != nil || !isOrdinaryUpgrade(req) {
		return nil, nil
	}
	if left := p.reader.Buffered() + p.source.Len(); left > 0 {
		early = bytes.Clone(data[len(data)-left:])
	}
	return req, early
}

// isOrdinaryUpgrade is stricter than the checks that a server adds to ReadRequest's.
func isOrdinaryUpgrade(req *http.Request) bool {
	if req.ProtoMajor != 1 || req.Body != http.NoBody || req.Header["Upgrade"] == nil || req.Header["Expect"] != nil ||
		!isWord(req.Host, ".:[]") {
		return false
	}
	for name := range req.Header { // ReadRequest checks values, but lets a name have spaces
		if !isWord(name, ".") {
			return false
		}
	}
	return true
}

// isWord reports whether text has only letters, digits, '-', '_' and bytes of more.
func isWord(text, more string) bool {
	for _, c := range []byte(text) {
		if (c|0x20 < 'a' || c|0x20 > 'z') && (c < '0' || c > '9') && c != '-' && c != '_' && strings.IndexByte(more, c) < 0 {
			return false
		}
	}
	return text != ""
}
