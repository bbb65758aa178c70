package router

import (
	"reflect"
	"slices"
	"sync"
	"weak"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/dispatch"
)

// Codec returns the middleware of a format: it takes a message's id, path and payload
// from its envelope, and encodes what is sent back and published. json.Middleware and
// its like are made with it. It panics if the codec names no subprotocol.
//
// Pass it to Use ahead of the routes. Wrapped in a function of your own it works too,
// but only from a connection's first message on, so that open hooks cannot send.
//
// Until that message, rooms send it strings and bytes as they are, and other values as
// JSON.
//
// For requests alone, middleware that calls the Context's SetMessage methods will do: see
// the example of a custom codec. It sets only what it needs. An error reply reaches its
// marshaller as a map with the key "error", and for an [Error] also "code" and "fields".
// Named pushes, streams, pings and rooms need a Codec.
func Codec(codec codecs.Codec) func(*Context) {
	m := &codecMiddleware{encoding: dispatch.NewEncoding(codec)}
	m.handle = func(c *Context) { m.encoding.Handle((*dispatch.Context)(c)) }
	made.Lock()
	defer made.Unlock()
	if len(made.codecs) == cap(made.codecs) {
		made.codecs = slices.DeleteFunc(made.codecs, func(p weak.Pointer[codecMiddleware]) bool { return p.Value() == nil })
		made.codecs = slices.Grow(made.codecs, len(made.codecs))
	}
	made.codecs = append(made.codecs, weak.Make(m))
	return m.handle
}

// codecMiddleware lives as long as its function does.
type codecMiddleware struct {
	handle   func(*Context)
	encoding *dispatch.Encoding
}

// made has what Codec has returned. A router must know its codecs before any message, to
// agree on a subprotocol and for the open hooks, and a function cannot say what it is.
var made struct {
	sync.Mutex
	codecs []weak.Pointer[codecMiddleware]
}

// encodingOf returns nil unless handler came from Codec.
func encodingOf(handler func(*Context)) *dispatch.Encoding {
	made.Lock()
	defer made.Unlock()
	for _, p := range made.codecs {
		// Functions do not compare, but the Values of one and the same do.
		if m := p.Value(); m != nil && reflect.ValueOf(m.handle) == reflect.ValueOf(handler) {
			return m.encoding
		}
	}
	return nil
}
