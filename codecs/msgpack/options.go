package msgpack

import (
	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/router"
)

// An Option configures [MiddlewareWith].
type Option func(*settings)

type settings struct{ dialect *dialect }

// WithJSONTags makes a field without a msgpack tag take its name and omitempty from
// its json tag, so that one set of tags serves both codecs.
func WithJSONTags() Option {
	return func(s *settings) { s.dialect = jsonTags }
}

// MiddlewareWith is [Middleware] with options.
func MiddlewareWith(options ...Option) func(*ctx.Context) {
	s := settings{dialect: ownTags}
	for _, option := range options {
		option(&s)
	}
	return router.Codec(s.dialect)
}

// A dialect is the codec.
func (*dialect) Info() codecs.Info {
	return codecs.Info{Name: "MessagePack", Protocol: protocol.MessagePack}
}
