package wstest

import (
	"crypto/tls"
	"net"
	"net/http"

	"github.com/pollmux/pollmux/router"
)

// The transports on router.Listen, which is for TCP only.
var (
	Listened    = Transport{Name: "ws-listened", Network: "tcp4"}
	ListenedTLS = Transport{Name: "wss-listened", Network: "tcp4", TLS: tls.VersionTLS13}
)

func (tr Transport) listenFor(server *http.Server, address string) (net.Listener, error) {
	if tr.listen != nil {
		return tr.listen(tr.Network, address)
	}
	server.Addr = address
	return router.Listen(server)
}
