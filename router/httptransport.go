package router

import (
	"net/http"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/transport/longpoll"
)

// WithHTTPTransport lets clients that cannot open a WebSocket use plain POST requests to
// the same address, whose route must then take POST and OPTIONS too. Handlers see no
// difference. With a broker, any node takes any request.
func WithHTTPTransport() Option { return func(s *settings.Settings) { s.HTTPTransport = true } }

// ServeSession answers req if it is for a connection that is already open on the HTTP
// transport, or is a preflight of that transport, and reports whether it was. It never
// opens a connection.
//
// Upgrade serves these requests too. Call ServeSession ahead of your own authentication if
// a token can expire or be used up while its connection lasts: the request carries the
// session's secret id instead.
func (r *Router) ServeSession(w http.ResponseWriter, req *http.Request) bool {
	server := r.ready()
	if server.Sessions() == nil || longpoll.PurposeOf(req) != longpoll.Continues {
		return false
	}
	if refusal := checkClient(req, server.Settings(), new(settings.Upgrade)); refusal != nil {
		_ = r.noteRefusal(req, refusal)
		refusal.ServeHTTP(w, req)
	} else {
		longpoll.Continue(server, w, req)
	}
	return true
}

func (r *Router) isForHTTPTransport(req *http.Request) bool {
	return r.ready().Sessions() != nil && longpoll.PurposeOf(req) != longpoll.None
}

// upgradeToHTTP is upgrade for a request of the HTTP transport. It takes a copy of the
// opening, which so stays on the stack of a WebSocket's upgrade.
func (r *Router) upgradeToHTTP(w http.ResponseWriter, req *http.Request, u dispatch.Opening) error {
	if r.ServeSession(w, req) {
		return nil
	}
	if refusal := checkClient(req, r.ready().Settings(), &u.Upgrade); refusal != nil {
		return r.noteRefusal(req, refusal)
	}
	if err := longpoll.Open(r.ready(), w, req, &u); err != nil {
		return r.noteRefusal(req, refuse(http.StatusServiceUnavailable, err.Error(), "Retry-After", "1"))
	}
	return nil
}
