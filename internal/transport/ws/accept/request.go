package accept

import (
	"bytes"
	"net/http"
	"net/url"
	"strings"
)

// bufferSize is that of net/http's buffers, and below any MaxHeaderBytes with the
// slack that net/http adds to it.
const bufferSize = 4096

var lineEnd = []byte("\r\n")

// parseUpgrade fills req from an ordinary upgrade request at the start of data, just
// as a server would, and returns what follows it. req keeps none of data.
//
// It reports false for all else, valid or not, which is left to net/http: another
// method or version, folded lines, odd names, and any header about a body or a close.
func parseUpgrade(data []byte, req *http.Request) (rest []byte, ok bool) {
	if !bytes.HasPrefix(data, []byte("GET /")) ||
		!bytes.Contains(data, []byte("websocket")) && !bytes.Contains(data, []byte("WebSocket")) {
		return nil, false
	}
	head, rest, whole := bytes.Cut(data, []byte("\r\n\r\n"))
	first, lines, _ := bytes.Cut(head, lineEnd)
	target, current := bytes.CutSuffix(first[len("GET "):], []byte(" HTTP/1.1"))
	if !whole || !current || bytes.IndexByte(target, ' ') >= 0 {
		return nil, false
	}
	*req = http.Request{
		Method: http.MethodGet, RequestURI: string(target),
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Body: http.NoBody,
	}
	var err error
	req.URL, err = url.ParseRequestURI(req.RequestURI)
	return rest, err == nil && parseHeader(lines, req)
}

func parseHeader(lines []byte, req *http.Request) bool {
	count := bytes.Count(lines, []byte("\n")) // one less than the lines, of which one is Host
	header, values := make(http.Header, count), make([]string, 0, count)
	upgrades, pragma := false, false
	for more := true; more; {
		var line []byte
		line, lines, more = bytes.Cut(lines, lineEnd)
		name, value, ok := parseField(line)
		if !ok {
			return false
		}
		switch name {
		case "Host":
			if req.Host != "" || !isWord(value, ".:[]") {
				return false
			}
			req.Host = value
			continue
		case "Content-Length", "Transfer-Encoding", "Trailer", "Expect":
			return false
		case "Connection":
			if value != "Upgrade" && strings.Contains(strings.ToLower(value), "close") {
				return false
			}
		case "Upgrade":
			upgrades = true
		case "Pragma":
			pragma = true
		}
		if earlier := header[name]; earlier != nil {
			header[name] = append(earlier, value)
		} else {
			values = append(values, value)
			header[name] = values[len(values)-1 : len(values) : len(values)]
		}
	}
	if pragma && header["Pragma"][0] == "no-cache" && header["Cache-Control"] == nil {
		header["Cache-Control"] = []string{"no-cache"}
	}
	req.Header = header
	return upgrades && req.Host != ""
}

// parseField returns a line's name in canonical form, and its value.
func parseField(line []byte) (name, value string, ok bool) {
	var room [64]byte
	rawName, rawValue, found := bytes.Cut(line, []byte(":"))
	if !found || !isWord(rawName, ".") {
		return "", "", false
	}
	canonical, startsWord := append(room[:0], rawName...), true
	for i, c := range canonical {
		if isLetter(c) {
			canonical[i] = c | 0x20
			if startsWord {
				canonical[i] = c &^ 0x20
			}
		}
		startsWord = c == '-'
	}
	for _, c := range rawValue {
		if c < ' ' && c != '\t' || c == 0x7f {
			return "", "", false
		}
	}
	return intern(canonical), intern(bytes.Trim(rawValue, " \t")), true
}

var commonTexts = [...]string{
	"Host", "Connection", "Upgrade", "websocket", "Sec-Websocket-Key", "Sec-Websocket-Version", "13",
	"Sec-Websocket-Protocol", "Sec-Websocket-Extensions", "permessage-deflate; client_max_window_bits",
	"Origin", "User-Agent", "Cookie", "Authorization", "Accept-Encoding", "Accept-Language",
	"Pragma", "Cache-Control", "no-cache", "X-Forwarded-For",
}

// intern allocates only for a text that is not common. Each is a string of its own,
// so that a handler which keeps one does not keep the whole request.
func intern(text []byte) string {
	for _, common := range &commonTexts {
		if common == string(text) {
			return common
		}
	}
	return string(text)
}

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }

// isWord reports whether text has only letters, digits, '-', '_' and bytes of more.
func isWord[T string | []byte](text T, more string) bool {
	for i := range len(text) {
		if c := text[i]; !isLetter(c) && (c < '0' || c > '9') && c != '-' && c != '_' && strings.IndexByte(more, c) < 0 {
			return false
		}
	}
	return len(text) > 0
}
