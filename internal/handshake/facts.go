package handshake

import (
	"encoding/base64"
	"encoding/binary"
	"net/http"
)

// Facts is what a connection remembers of its request, in one allocation. It is
// a list of strings: the fixed fields, pairs of path values up to an empty name,
// and pairs of headers. Each string starts with a varint: the index of a common
// string, keyCode, or textCode plus the length of the text that follows.
type Facts string

// Field names one of the fixed fields.
type Field int

// The fixed fields, in their order.
const (
	Protocol Field = iota
	RemoteAddr
	Host
	RequestURI
	fields
)

var common = [...]string{
	"", "Accept", "*/*", "Accept-Encoding", "gzip, deflate, br, zstd", "gzip, deflate, br", "gzip, deflate",
	"Accept-Language", "en-US,en;q=0.9", "Authorization", "Cache-Control", "Pragma", "no-cache",
	"Connection", "Upgrade", "keep-alive, Upgrade", "upgrade", "websocket", "Cookie", "Origin", "User-Agent",
	"Sec-Fetch-Dest", "Sec-Fetch-Mode", "Sec-Fetch-Site", "empty", "same-origin",
	KeyHeader, VersionHeader, "13", ProtocolHeader, "velaros-json", extensionsHeader,
	"permessage-deflate", "permessage-deflate; client_max_window_bits",
	"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-Ip", "https",
}

const (
	keyCode  = len(common) // keySize bytes follow, which were sent in base64
	textCode = keyCode + 1
	keySize  = 16
)

// keyEncoding is strict, so that what it decodes encodes to the same text.
var keyEncoding = base64.StdEncoding.Strict()

func appendString(dst []byte, text string) []byte {
	for index, known := range &common {
		if known == text {
			return append(dst, byte(index))
		}
	}
	if len(text) == keyEncoding.EncodedLen(keySize) {
		packed, err := keyEncoding.AppendDecode(append(dst, byte(keyCode)), []byte(text))
		if err == nil && len(packed) == len(dst)+1+keySize {
			return packed
		}
	}
	return append(binary.AppendUvarint(dst, uint64(textCode+len(text))), text...)
}

// Pack keeps the facts of r and the agreed subprotocol.
func Pack(r *http.Request, protocol string) Facts { return PackOnly(r, protocol, nil) }

// PackOnly is Pack with only the headers that kept names, in canonical form. Nil
// keeps all.
func PackOnly(r *http.Request, protocol string, kept []string) Facts {
	uri := r.RequestURI
	if uri == "" && r.URL != nil {
		uri = r.URL.RequestURI()
	}
	packed := make([]byte, 0, 1024)
	for _, field := range [fields]string{protocol, r.RemoteAddr, r.Host, uri} {
		packed = appendString(packed, field)
	}
	packed = appendString(appendPathValues(packed, r), "")
	if kept == nil {
		for name, values := range r.Header {
			packed = appendHeader(packed, name, values)
		}
	}
	for _, name := range kept {
		packed = appendHeader(packed, name, r.Header[name])
	}
	return Facts(packed)
}

func appendHeader(dst []byte, name string, values []string) []byte {
	for _, value := range values {
		dst = appendString(appendString(dst, name), value)
	}
	return dst
}

func (f *Facts) next() string {
	code, size := binary.Uvarint([]byte((*f)[:min(len(*f), binary.MaxVarintLen32)]))
	switch f.take(size); {
	case int(code) < keyCode:
		return common[code]
	case int(code) == keyCode:
		return keyEncoding.EncodeToString([]byte(f.take(keySize)))
	}
	return f.take(int(code) - textCode)
}

func (f *Facts) take(size int) string {
	taken := (*f)[:size]
	*f = (*f)[size:]
	return string(taken)
}

func (f Facts) skip(count Field) Facts {
	for range count {
		f.next()
	}
	return f
}

// Get returns a fixed field.
func (f Facts) Get(field Field) string {
	f = f.skip(field)
	return f.next()
}

// PathValue returns the named value of the HTTP route, or "".
func (f Facts) PathValue(name string) string {
	f = f.skip(fields)
	for known := f.next(); known != ""; known = f.next() {
		if value := f.next(); known == name {
			return value
		}
	}
	return ""
}

// Header returns a new copy of the request's headers.
func (f Facts) Header() http.Header {
	for f = f.skip(fields); f.next() != ""; {
		f.next()
	}
	header := http.Header{}
	for f != "" {
		name := f.next()
		header[name] = append(header[name], f.next())
	}
	return header
}
