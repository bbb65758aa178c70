package longpoll

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/internal/transport/longpoll/wire"
	"github.com/pollmux/pollmux/internal/transport/memory"
	"github.com/pollmux/pollmux/internal/transport/session"
)

// Purpose says what a request has to do with this transport.
type Purpose uint8

// The kinds of Purpose.
const (
	None      Purpose = iota
	Opens             // it stands for a WebSocket's handshake
	Continues         // it is for a session that is open, or a preflight
)

// PurposeOf does not read r's body.
func PurposeOf(r *http.Request) Purpose {
	if r.Method != http.MethodPost && r.Method != http.MethodOptions || r.URL == nil {
		return None
	}
	switch value := r.URL.Query().Get(wire.Param); {
	case value == wire.Open && r.Method == http.MethodPost:
		return Opens
	case value == wire.Open, value == wire.Session:
		return Continues
	}
	return None
}

// Offered returns the subprotocols of a request of this transport.
func Offered(r *http.Request) []string {
	if r.Header[wire.ProtocolHeader] == nil {
		return []string{wire.DefaultProtocol}
	}
	return slices.Collect(handshake.Tokens(r.Header, wire.ProtocolHeader))
}

// Open starts a connection for a request from an allowed origin, and answers it. An error
// means that the server has no room now, and leaves w untouched.
func Open(s *server.Server, w http.ResponseWriter, r *http.Request, o *dispatch.Opening) error {
	confirmed, core, app := s.Prepare(new(dispatch.Socket), asHandshake(r, o.Offered), o)
	group, err := s.Admit()
	if err != nil {
		return err
	}
	set := s.Settings()
	hold, idle := times(set.PingInterval, set.PingTimeout)
	c, link := &conn{opened: make(chan struct{}), table: s.Sessions(), hold: hold}, new(memory.Conn)
	if c.id, err = c.table.Add(r.Context(), c, idle, max(set.MaxConns, session.DefaultLimit)); err != nil {
		group.Cancel()
		return err
	}
	if err = link.Open(group, core, app, framing{}, nil); err == nil {
		c.link = link
	}
	if close(c.opened); err != nil {
		c.table.Remove(c.id)
		return err
	}
	if r.Context().Err() != nil { // the client will never know its id
		c.Expire()
	}
	session.AllowOrigin(w, r)
	write(w, session.Response{Status: http.StatusOK, Body: fmt.Appendf(nil, "%s%s %s\n", wire.OK, c.id, confirmed)})
	return nil
}

// asHandshake returns r with the address and the subprotocols where a WebSocket's are.
func asHandshake(r *http.Request, offered []string) *http.Request {
	r = r.Clone(r.Context())
	if r.Header.Del(wire.ProtocolHeader); len(offered) > 0 {
		r.Header.Set(handshake.ProtocolHeader, strings.Join(offered, ", "))
	}
	const mark = wire.Param + "=" + wire.Open
	if r.RequestURI == "" {
		r.RequestURI = r.URL.RequestURI()
	}
	r.RequestURI = strings.TrimSuffix(strings.TrimSuffix(r.RequestURI, "&"+mark), "?"+mark)
	return r
}
