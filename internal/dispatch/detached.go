package dispatch

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/pollmux/pollmux/internal/dispatch/route"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/settings"
)

// NewSocket returns a Socket without a connection, for unit tests. Sending on it fails.
func NewSocket(headers http.Header, s *settings.Settings) *Socket {
	socket := new(Socket)
	offered := slices.Collect(handshake.Tokens(headers, handshake.ProtocolHeader))
	NewEndpoint(s).Prepare(socket, &http.Request{Header: headers}, &Opening{Upgrade: settings.Upgrade{Offered: offered}})
	return socket
}

// NewContext returns a Context for unit tests. Its Next runs the actions, whatever the path.
func NewContext(s *Socket, id, path string, data []byte, actions []Action) *Context {
	var routes route.List[Action]
	if len(actions) > 0 {
		routes.Add(newRoute(actions))
	}
	c := standalone(s, identity{id: cmp.Or(id, formatUUID(randomBytes())), path: path}, data, data)
	c.job.table = routes.Table()
	return c
}
