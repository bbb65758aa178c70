package dispatch

import (
	"net/http"
	"slices"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/settings"
)

// Opening says how a connection is served. Its zero value means by the routes, in the
// codec that its subprotocol asks for.
type Opening struct {
	settings.Upgrade
	// Serve, if set, gets the connection in place of the routes, codecs and hooks.
	Serve SessionFunc
	// NoHandlers is for a connection that only receives.
	NoHandlers bool
	// Codec, if set, comes from Endpoint.Impose.
	Codec *Encoding
	// Facts, if set, stand for a request that is over, which may then be nil.
	Facts handshake.Facts
}

// Prepare sets up s, a zero Socket, for the request that opens it. It returns the
// subprotocol to confirm, and what a transport opens.
func (e *Endpoint) Prepare(s *Socket, r *http.Request, o *Opening) (confirmed string, _ *exec.Conn, _ exec.App) {
	s.endpoint, s.serial = e, serials.Add(1)
	s.noHandlers, confirmed = o.NoHandlers || o.Serve != nil, o.Protocol
	if confirmed == "" && (o.Serve != nil || e.namesCodec(o.Suggested) || !slices.ContainsFunc(o.Offered, e.namesCodec)) {
		confirmed = o.Suggested // unless the client would then not hear which codec it has
	}
	switch {
	case o.Serve != nil:
		n := &session{socket: s, serve: o.Serve}
		n.Attach(&s.conn)
		s.needStorage().session = n
	case o.Codec != nil:
		s.choose(slices.Index(e.encodings(), o.Codec))
	default:
		confirmed = s.negotiate(o.Offered, confirmed)
	}
	if s.facts = o.Facts; s.facts == "" {
		s.facts = handshake.PackOnly(r, confirmed, o.KeptHeaders)
	}
	if o.Values != nil {
		s.needStorage().values = o.Values
	}
	if len(o.ContextKeys) > 0 {
		inherited := make(map[any]any, len(o.ContextKeys))
		for _, key := range o.ContextKeys {
			inherited[key] = r.Context().Value(key)
		}
		s.needStorage().inherited = inherited
	}
	return confirmed, &s.conn, (*app)(s)
}

// offeredCodec returns the index of the router's codec that a subprotocol asks for, or -1.
func (e *Endpoint) offeredCodec(offer string) int {
	known := e.encodings()
	if i := indexOf(known, offer); i >= 0 && !known[i].codec.Imposed {
		return i
	}
	return -1
}

// namesCodec counts every built-in codec, since the router does not know of one whose
// middleware is wrapped.
func (e *Endpoint) namesCodec(offer string) bool {
	return offer == protocol.JSON || offer == protocol.MessagePack || offer == protocol.Protobuf || e.offeredCodec(offer) >= 0
}

// negotiate picks the subprotocol to confirm and the codec to start with. The
// first offer that names one of the router's codecs wins, and failing that the
// first that names any built-in one. A subprotocol that the application chose stays.
func (s *Socket) negotiate(offered []string, confirmed string) string {
	e, appChose := s.endpoint, confirmed != ""
	if appChose {
		offered = []string{confirmed}
	}
	for _, offer := range offered {
		if i := e.offeredCodec(offer); i >= 0 {
			s.choose(i)
			return offer
		}
		if confirmed == "" && e.namesCodec(offer) {
			confirmed = offer
		}
	}
	s.offeredOthers = len(offered) > 0 && !appChose
	for _, enc := range e.encodings() {
		if !enc.codec.Imposed {
			s.encoding.Store(enc)
			break
		}
	}
	return confirmed
}

func (s *Socket) choose(index int) {
	s.chosen = uint8(index + 1)
	s.encoding.Store(s.endpoint.encodings()[index])
}
