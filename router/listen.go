package router

import (
	"net"
	"net/http"

	"github.com/pollmux/pollmux/internal/transport/ws/accept"
)

// ListenAndServe is http.ListenAndServe on a listener from [Listen].
func ListenAndServe(addr string, handler http.Handler) error {
	srv := &http.Server{Addr: addr, Handler: handler}
	ln, err := Listen(srv)
	if err != nil {
		return err
	}
	return srv.Serve(ln)
}

// Listen listens on srv.Addr, for srv.Serve or srv.ServeTLS. It makes new WebSocket
// connections cheaper. srv and its handler behave as on any listener: middleware
// runs and may block, refuse, panic or hijack, and Shutdown waits for it.
//
// Call Listen after setting srv's fields and before srv serves anything, because
// it wraps srv.BaseContext.
//
// The saving is on Linux, for a connection whose first request is an upgrade that
// arrives in one piece. net/http serves all others, and every connection if the
// listener is wrapped, or srv has ConnState, ConnContext or
// DisableGeneralOptionsHandler set. Under ServeTLS, Listen does what
// netpoll.Listen does: it puts wss on the event loop.
func Listen(srv *http.Server) (net.Listener, error) { return accept.Listen(srv) }
