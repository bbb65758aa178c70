package ctx

import (
	"net/http"
	"slices"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// Prepare makes the Socket for an upgrade, and returns the subprotocol to confirm.
// serve is nil unless a function gets the connection.
func (e *endpoint) Prepare(r *http.Request, u *settings.Upgrade, serve SessionFunc) (*wsconn.Conn, wsconn.App, string) {
	s := &Socket{endpoint: e, serial: serials.Add(1)}
	if u.Values != nil {
		s.needStorage().values = u.Values
	}
	protocol := u.Protocol
	if protocol == "" && (serve != nil || codec.KindOf(u.Suggested) != codec.None || !slices.ContainsFunc(u.Offered, namesCodec)) {
		protocol = u.Suggested // unless the client would then not hear which codec it has
	}
	if serve != nil {
		s.needStorage().session = &session{socket: s, serve: serve}
	} else {
		protocol = s.negotiate(u.Offered, protocol)
	}
	s.facts = handshake.PackOnly(r, protocol, u.KeptHeaders)
	if len(u.ContextKeys) > 0 {
		inherited := make(map[any]any, len(u.ContextKeys))
		for _, key := range u.ContextKeys {
			inherited[key] = r.Context().Value(key)
		}
		s.needStorage().inherited = inherited
	}
	return &s.conn, (*app)(s), protocol
}

func namesCodec(offer string) bool { return codec.KindOf(offer) != codec.None }

// negotiate picks the subprotocol to confirm and the codec to start with. The
// first offer that names one of the router's codecs wins, and failing that the
// first that names any built-in one. A protocol that the application chose stays.
func (s *Socket) negotiate(offered []string, protocol string) string {
	encodings := s.endpoint.builtIn()
	if len(encodings) > 0 {
		s.encoding.Store(encodings[0])
	}
	if protocol != "" {
		offered = []string{protocol}
	} else if len(offered) > 0 {
		s.refused = 0xff
	}
	for _, offer := range offered {
		kind := codec.KindOf(offer)
		if kind == codec.None {
			continue
		}
		s.refused &^= 1 << kind
		if i := slices.IndexFunc(encodings, func(enc *encoding) bool { return enc.codec.Kind == kind }); i >= 0 {
			s.chosen = kind
			s.encoding.Store(encodings[i])
			return offer
		}
		if protocol == "" {
			protocol = offer
		}
	}
	return protocol
}
