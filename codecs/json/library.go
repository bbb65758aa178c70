package json

import (
	"bytes"
	"sync"
	"unicode/utf8"

	gojson "github.com/goccy/go-json"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

// An Option configures [Middleware].
type Option func(*library)

// WithLibrary encodes and decodes payloads with the given functions, such as
// Marshal and Unmarshal of encoding/json, in place of goccy/go-json. Both must be
// safe for concurrent use. unmarshal gets its own copy of the payload, which it
// may change or keep. WithLibrary panics if either is nil.
func WithLibrary(marshal func(value any) ([]byte, error), unmarshal func(data []byte, into any) error) Option {
	if marshal == nil || unmarshal == nil {
		panic("json.WithLibrary: marshal and unmarshal must not be nil")
	}
	return func(l *library) {
		l.appendValue = func(dst []byte, value any) ([]byte, error) {
			encoded, err := marshal(value)
			return appendText(dst, encoded), err
		}
		l.unmarshal = func(payload []byte, into any) error {
			return unmarshal(bytes.Clone(payload), into)
		}
	}
}

// library is the codec, with the functions that convert between Go values and JSON.
type library struct {
	appendValue func(dst []byte, value any) ([]byte, error)
	unmarshal   func(payload []byte, into any) error
}

func newLibrary(options ...Option) *library {
	l := &library{appendValue: appendValue, unmarshal: gojson.Unmarshal}
	for _, option := range options {
		option(l)
	}
	return l
}

func (*library) Info() codecs.Info {
	return codecs.Info{Name: "JSON", Protocol: protocol.JSON, Text: true}
}

func (l *library) Unmarshal(payload []byte, into any) error { return l.unmarshal(payload, into) }

// appender lets an Encoder write into the caller's buffer, where Marshal would allocate one.
type appender struct {
	encoder *gojson.Encoder
	dst     []byte // nil while in the pool
	text    string // lets appendEscaped pass a string without allocating
}

var appenders = sync.Pool{New: func() any {
	a := new(appender)
	a.encoder = gojson.NewEncoder(a)
	return a
}}

func (a *appender) Write(encoded []byte) (int, error) {
	a.dst = appendText(a.dst, encoded)
	return len(encoded), nil
}

// appendAny encodes value with goccy/go-json.
func appendAny(dst []byte, value any) ([]byte, error) {
	return appenders.Get().(*appender).finish(dst, value)
}

// appendEscaped is appendAny for a string.
func appendEscaped(dst []byte, text string) []byte {
	a := appenders.Get().(*appender)
	a.text = text
	dst, _ = a.finish(dst, &a.text) // a string always encodes
	return dst
}

// finish encodes one value, and gives a back to the pool.
func (a *appender) finish(dst []byte, value any) ([]byte, error) {
	a.dst = dst
	err := a.encoder.Encode(value)
	if err == nil {
		dst = a.dst[:len(a.dst)-1] // Encode ends with a newline
	}
	a.dst, a.text = nil, ""
	appenders.Put(a)
	return dst, err
}

// appendText adds encoded JSON, with any invalid UTF-8 replaced. A RawMessage taken
// from a binary frame may hold some, and as text it would make every receiver drop
// its connection.
func appendText(dst, encoded []byte) []byte {
	if !utf8.Valid(encoded) {
		encoded = bytes.ToValidUTF8(encoded, []byte(`\ufffd`))
	}
	return append(dst, encoded...)
}
