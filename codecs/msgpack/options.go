package msgpack

import (
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/internal/bridge"
	"github.com/pollmux/pollmux/internal/codec"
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
	return bridge.CodecMiddleware[*ctx.Context](s.dialect.newCodec())
}

var format = ownTags.newCodec()

func (d *dialect) newCodec() *codec.Codec {
	return &codec.Codec{
		Kind:         codec.MessagePack,
		Empty:        []byte{msgpcode.FixedMapLow},
		Decode:       decode,
		MayHaveEvent: mayHaveEvent,
		Unmarshal:    d.unmarshal,
		Append:       d.appendEnvelope,
		AppendWith:   d.appendWith,
		Extend:       d.extend,
	}
}
