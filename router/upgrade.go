package router

import (
	"errors"
	"net/http"
	"slices"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/transport/ws"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
)

// UpgradeOption configures one upgrade.
type UpgradeOption func(*settings.Upgrade)

// Protocol confirms a subprotocol. The upgrade fails unless the client offered it.
func Protocol(name string) UpgradeOption { return func(u *settings.Upgrade) { u.Protocol = name } }

// Value puts a value in the socket's storage before anything runs on it. Read it with
// [ctx.Context.GetFromSocket] or [ctx.Socket.Get], not with the Context's Get or Value.
func Value(key string, value any) UpgradeOption {
	return func(u *settings.Upgrade) {
		if u.Values == nil {
			u.Values = map[string]any{}
		}
		u.Values[key] = value
	}
}

// ContextValues keeps the values that the request's context has for these keys.
// The Value methods of Socket and Context return them.
func ContextValues(keys ...any) UpgradeOption {
	return func(u *settings.Upgrade) { u.ContextKeys = append(u.ContextKeys, keys...) }
}

// ServeHTTP upgrades the request, or answers with the reason why it cannot.
func (r *Router) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	if r.ready().Settings().NotUpgradeIs400 && !handshake.HasToken(req.Header, "Upgrade", "websocket") && !isExtendedConnect(req) && !r.isForHTTPTransport(req) {
		_ = r.noteRefusal(req, refuse(http.StatusBadRequest, "the request lacks the header Upgrade: websocket"))
		w.WriteHeader(http.StatusBadRequest)
		_, _ = w.Write([]byte("Bad Request. Expected websocket upgrade request"))
		return
	}
	if refusal, ok := errors.AsType[*HandshakeError](r.Upgrade(w, req)); ok {
		refusal.ServeHTTP(w, req)
	}
}

// Upgrade gives the request's connection to the router, from inside any HTTP
// handler, and returns at once. Headers already set on w go out with the 101;
// a Sec-WebSocket-Protocol among them does if the client offered it, and no codec.
// A refusal is a *HandshakeError, and leaves w untouched. After nil or any other
// error, w must not be used. With [WithHTTPTransport], it also answers that
// transport's requests, and may hold one for 20 s.
func (r *Router) Upgrade(w http.ResponseWriter, req *http.Request, options ...UpgradeOption) error {
	return r.upgrade(w, req, nil, options)
}

// UpgradeFunc is Upgrade, but serve gets the connection in place of the router's
// routes, codecs and hooks. The router's limits, rooms, Stats and Shutdown apply.
//
// While serve takes no events, up to 1 MiB of messages wait, and then the client is slowed
// down.
func (r *Router) UpgradeFunc(w http.ResponseWriter, req *http.Request, serve SessionFunc, options ...UpgradeOption) error {
	if serve == nil {
		return r.noteRefusal(req, refuse(http.StatusInternalServerError, "UpgradeFunc was given a nil function"))
	}
	return r.upgrade(w, req, serve, options)
}

var defaultRouter Router

// UpgradeFunc is [Router.UpgradeFunc] on a router with default options that lasts
// as long as the process.
func UpgradeFunc(w http.ResponseWriter, req *http.Request, serve SessionFunc, options ...UpgradeOption) error {
	return defaultRouter.UpgradeFunc(w, req, serve, options...)
}

func (r *Router) upgrade(w http.ResponseWriter, req *http.Request, serve SessionFunc, options []UpgradeOption) error {
	server := r.ready()
	s := server.Settings()
	u := dispatch.Opening{Upgrade: applied(options), Serve: withEvents(serve)}
	u.Offered, u.KeptHeaders = RequestedProtocols(req), s.KeptHeaders
	u.Suggested = suggested(w, u.Offered)
	if r.isForHTTPTransport(req) {
		return r.upgradeToHTTP(w, req, u)
	}
	key, refusal := check(w, req, s, &u.Upgrade)
	if refusal != nil {
		return r.noteRefusal(req, refusal)
	}
	both := new(struct { // one allocation
		socket    dispatch.Socket
		transport ws.Conn
	})
	protocol, conn, app := server.Prepare(&both.socket, req, &u)
	var extension string
	var windowBits uint8
	if s.Compression {
		extension, windowBits = handshake.AgreeDeflate(req.Header)
	}
	accepted := ws.Handshake{
		Response: handshake.Response(key, protocol, extension, w.Header()),
		Deflate:  extension != "",
		Window:   frame.Window(windowBits),
	}

	group, err := server.Admit()
	if err != nil {
		return r.noteRefusal(req, refuse(http.StatusServiceUnavailable, err.Error(), "Retry-After", "1"))
	}
	if err := hijack(w, group, &accepted); err != nil {
		return r.noteRefusal(req, refuse(http.StatusNotImplemented, "the connection cannot be hijacked: "+err.Error()))
	}
	fallback, err := both.transport.Open(group, conn, app, &accepted)
	server.NoteFallback(fallback)
	return err
}

// withEvents returns nil for a nil serve.
func withEvents(serve SessionFunc) dispatch.SessionFunc {
	if serve == nil {
		return nil
	}
	return func(core *dispatch.Socket, in *exec.Session) error {
		s, ended := (*Socket)(core), false
		return serve(s, func(yield func(Event) bool) {
			for !ended {
				t, payload, ok := in.Receive()
				event := Event{Kind: EventBinary, Data: payload}
				if ended = !ok; ended {
					event.Kind = EventClose
					event.Status, event.Reason, _ = s.CloseStatus()
				} else if MessageType(t) == MessageText {
					event.Kind = EventText
				}
				if !yield(event) {
					return
				}
			}
		})
	}
}

// applied allocates only if there are options.
func applied(options []UpgradeOption) settings.Upgrade {
	if len(options) == 0 {
		return settings.Upgrade{}
	}
	u := new(settings.Upgrade)
	for _, option := range options {
		option(u)
	}
	return *u
}

// suggested returns the first offered subprotocol that is in w's headers, or "".
func suggested(w http.ResponseWriter, offered []string) string {
	for name := range handshake.Tokens(w.Header(), handshake.ProtocolHeader) {
		if slices.Contains(offered, name) {
			return name
		}
	}
	return ""
}

// hijack gives up the admitted place if it fails, also by a wrapper's panic.
func hijack(w http.ResponseWriter, group *exec.Group, accepted *ws.Handshake) error {
	taken := false
	defer func() {
		if !taken {
			group.Cancel()
		}
	}()
	err := accepted.Hijack(w)
	taken = err == nil
	return err
}
