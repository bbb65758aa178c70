package router

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/pollmux/pollmux/internal/dispatch"
)

var errNotFollowed = errors.New("pollmux: the handler of router.Follow returned nil without calling Context.Follow")

// following is a typed handler whose out is what a room publishes, and not a reply.
type following struct{ typed }

// Follow is [Typed] for a route that calls [Context.Follow], which is its reply. The
// handler gets the decoded and validated In, and the position that a returning client
// sends beside it, as "since". It must call Context.Follow or return an error.
//
// Message is the type of what is published to the room. PublicBind records it and In,
// and nothing enforces it. Follow needs a codec with named fields: not protobuf.
func Follow[Message, In any](handler func(c *Context, in In, since string) error) Handler {
	if handler == nil {
		panic("router.Follow: the handler is nil")
	}
	read := readerFor[In]()
	return &following{typed{in: reflect.TypeFor[In](), out: reflect.TypeFor[Message](), handle: func(c *Context) {
		var from struct {
			Since string `json:"since" msgpack:"since"`
		}
		if err := c.Unmarshal(&from); err != nil {
			c.Error = fmt.Errorf("invalid data: %w", err)
			return
		}
		in, err := read(c)
		if err == nil {
			err = handler(c, in, from.Since)
		}
		if err == nil && c.Error == nil && !(*dispatch.Context)(c).Replied() {
			err = errNotFollowed
		}
		if err != nil {
			c.Error = err
		}
	}}}
}
