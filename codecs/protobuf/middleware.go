package protobuf

import (
	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/router"
)

// Middleware returns the handler that takes a message's id, path and payload from
// its protobuf envelope and encodes what is sent back. Pass it to Use as it is,
// ahead of the routes.
func Middleware() func(*ctx.Context) {
	return router.Codec(codec{})
}
