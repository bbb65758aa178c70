package socketio

import (
	stdjson "encoding/json"

	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/router"
)

// many is an array in any other codec.
type many []any

// Many makes several arguments of one value, for Send, Reply, Request, Named and Publish.
// Clients that do not speak Socket.IO get an array.
func Many(arguments ...any) any { return append(many{}, arguments...) }

// Auth decodes the auth object with which the client joined, in an open hook or later. If there
// was none, or the client does not speak Socket.IO, it decodes {}. Its error has the code
// "bad_data".
func Auth(c *router.Context, into any) error {
	auth, format := "{}", defaultJSON()
	if s := socketOf(c); s != nil && s.auth != nil {
		auth, format = *s.auth, codec{s.namespace.home.Endpoint}.json()
	}
	if err := format.Unmarshal([]byte(auth), into); err != nil {
		return router.Errorf(router.CodeBadData, "invalid auth: %w", err)
	}
	return nil
}

// Args decodes the arguments of an event in order. It skips those for which into has nil or
// nothing, and leaves alone what the event has no argument for. From a JSON client that does not
// speak Socket.IO it reads an array. Its error has the code "bad_data".
func Args(c *router.Context, into ...any) error {
	var array []byte
	var format codec
	if s := socketOf(c); s != nil {
		_, array = packet.CutDigits(c.Data())
		_, array = packet.Cut(array)
		if format.endpoint = s.namespace.home.Endpoint; c.Data() == nil {
			return dispatch.ErrContextFreed
		}
	} else {
		var elements []stdjson.RawMessage
		if err := c.Unmarshal(&elements); err != nil {
			return router.Errorf(router.CodeBadData, "invalid data: %w", err)
		}
		array, _ = stdjson.Marshal(elements) // they have been checked
	}
	for i, target := range into {
		var argument []byte
		if argument, array = packet.Cut(array); argument == nil || target == nil {
			continue
		}
		if err := format.Unmarshal(argument, target); err != nil {
			return router.Errorf(router.CodeBadData, "invalid data: argument %d: %w", i+1, err)
		}
	}
	return nil
}

// socketOf returns nil for a client that does not speak Socket.IO.
func socketOf(c *router.Context) *socket {
	s, _ := (*dispatch.Context)(c).Socket().Conn().Transport().(*socket)
	return s
}
