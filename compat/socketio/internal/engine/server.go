package engine

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/internal/transport/session"
	"github.com/pollmux/pollmux/internal/transport/ws"
	"github.com/pollmux/pollmux/netpoll"
)

// Config has no defaults: every field must be set.
type Config struct {
	PingInterval, PingTimeout time.Duration
	UpgradeTimeout            time.Duration
	BodyTimeout               time.Duration // for a POST
	MaxPayload                int
	// Tick is how closely timeouts are kept, unless the router keeps its own more closely.
	Tick time.Duration
	// Accept returns a zero Session and its Receiver, for a request with these facts.
	Accept func(handshake.Facts) (*Session, Receiver)
}

// Server is an http.Handler. Its sessions have the origins, limits, workers, broker and
// shutdown of a router.
type Server struct {
	Config
	home      *server.Server
	table     *session.Table
	netConfig atomic.Pointer[netpoll.Config] // set before the first session
}

// NewServer may be called once for a router.
func NewServer(home *server.Server, config Config) *Server {
	return &Server{Config: config, home: home, table: session.NewTable(home.Hub().Node(), "engineio")}
}

func (srv *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s := srv.home.Settings(); (len(s.Origins) > 0 || !s.AnyOriginByDefault) && !handshake.OriginAllowed(r, s.Origins) {
		w.Header().Add("Vary", "Origin")
		srv.refuseOpening(w, r, forbidden, "the origin is not allowed; see router.WithOrigins")
		return
	}
	query := r.URL.Query()
	transport, id := query.Get("transport"), query.Get("sid")
	isUpgrade := transport == "websocket" && handshake.HasToken(r.Header, "Upgrade", "websocket")
	if !isUpgrade && session.AllowOrigin(w, r) {
		return
	}
	switch isOurs := query.Get("EIO") == "4"; {
	case transport != "polling" && transport != "websocket":
		srv.refuseOpening(w, r, unknownTransport, "the query names no transport of Engine.IO")
	case id != "" && isUpgrade && isOurs:
		srv.upgrade(w, r, id, query)
	case id != "":
		srv.servePolling(w, r, id, isOurs && transport == "polling")
	case r.Method != http.MethodGet:
		srv.refuseOpening(w, r, badMethod, "the method must be GET")
	case transport == "websocket" && !isUpgrade:
		srv.refuseOpening(w, r, badRequest, "the request lacks the header Upgrade: websocket")
	case !isOurs:
		srv.refuseOpening(w, r, badVersion, "the client must speak Engine.IO 4, as Socket.IO does from version 3")
	case isUpgrade:
		srv.openWebSocket(w, r, query)
	default:
		srv.openPolling(w, r)
	}
}

// admit returns a session with a place in the group, or nil if it has refused the request.
func (srv *Server) admit(w http.ResponseWriter, r *http.Request) (*Session, *netpoll.Pool) {
	group, err := srv.home.Admit()
	if err != nil {
		srv.refuseOpening(w, r, unavailable, err.Error())
		return nil, nil
	}
	pool, config := group.Pool()
	config.Tick = min(config.Tick, srv.Tick)
	if known := srv.netConfig.Load(); known == nil || *known != config {
		srv.netConfig.Store(new(config))
	}
	s, receiver := srv.Accept(handshake.PackOnly(r, "", srv.home.Settings().KeptHeaders))
	s.server, s.receiver, s.nextPing = srv, receiver, exec.Now()+srv.PingInterval
	return s, pool
}

func (srv *Server) openPacket(id, upgrades string) string {
	return fmt.Sprintf(`%c{"sid":"%s","upgrades":[%s],"pingInterval":%d,"pingTimeout":%d,"maxPayload":%d}`,
		packetOpen, id, upgrades, srv.PingInterval.Milliseconds(), srv.PingTimeout.Milliseconds(), srv.MaxPayload)
}

func (srv *Server) openPolling(w http.ResponseWriter, r *http.Request) {
	s, pool := srv.admit(w, r)
	if s == nil {
		return
	}
	p := &polling{session: s, news: make(chan struct{}, 1), room: make(chan struct{}, 1)}
	limit := max(srv.home.Settings().MaxConns, session.DefaultLimit)
	var err error
	if p.id, err = srv.table.Add(r.Context(), p, 2*(srv.PingInterval+srv.PingTimeout)+time.Minute, limit); err == nil {
		err = p.start(pool)
	}
	if err != nil {
		srv.table.Remove(p.id)
		s.Group().Cancel()
		srv.refuseOpening(w, r, unavailable, err.Error())
		return
	}
	writePackets(w, []byte(srv.openPacket(p.id, `"websocket"`)))
}

func (p *polling) start(pool *netpoll.Pool) (err error) {
	s := p.session
	s.mu.Lock()
	defer s.mu.Unlock()
	s.nextPing = exec.Now() + s.server.PingInterval // the table may have waited for the broker
	s.polling.Store(p)
	p.net, err = pool.AddVirtual(p, s.server.netConfig.Load(), nil)
	s.net.Store(p.net)
	return err
}

func (srv *Server) openWebSocket(w http.ResponseWriter, r *http.Request, query url.Values) {
	response, ok := srv.checkUpgrade(w, r)
	if !ok {
		return
	}
	s, pool := srv.admit(w, r)
	if s == nil {
		return
	}
	attached := false
	defer func() { // also after a wrapper's panic
		if !attached {
			s.Group().Cancel()
		}
	}()
	var id [15]byte // no request can use it
	rand.Read(id[:])
	response = appendText(response, srv.openPacket(base64.RawURLEncoding.EncodeToString(id[:]), ""))
	attached = srv.attach(w, r, pool, &webSocket{session: s, greeting: &response, state: carrying, base64: query.Has("b64")})
}

// upgrade takes a WebSocket for a polling session. If that is on another node, the WebSocket is
// closed as for a session that has one, and the client goes on polling.
func (srv *Server) upgrade(w http.ResponseWriter, r *http.Request, id string, query url.Values) {
	response, ok := srv.checkUpgrade(w, r)
	if !ok {
		return
	}
	if p, isLocal := srv.table.Local(id).(*polling); isLocal {
		pool, _ := p.session.Group().Pool()
		srv.attach(w, r, pool, &webSocket{session: p.session, greeting: &response, base64: query.Has("b64")})
	} else if conn, _, err := ws.Hijacker(w).Hijack(); err == nil {
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, _ = conn.Write(response) // it is closed either way
		_ = conn.Close()
	}
}

// checkUpgrade returns the 101, or refuses the request.
func (srv *Server) checkUpgrade(w http.ResponseWriter, r *http.Request) (response []byte, ok bool) {
	switch key, validKey := handshake.Key(r.Header); {
	case r.Method != http.MethodGet || !validKey || !handshake.HasToken(r.Header, handshake.VersionHeader, "13"):
		srv.refuseOpening(w, r, badRequest, "a WebSocket needs GET, Sec-WebSocket-Version 13 and one Sec-WebSocket-Key")
	case ws.Hijacker(w) == nil:
		srv.refuseOpening(w, r, badRequest, fmt.Sprintf("the connection cannot be hijacked from %T: middleware must offer Hijack or Unwrap", w))
	default:
		return handshake.Response(key, "", "", w.Header()), true
	}
	return nil, false
}

func (srv *Server) attach(w http.ResponseWriter, r *http.Request, pool *netpoll.Pool, handler *webSocket) bool {
	var socket ws.Handshake
	if err := socket.Hijack(w); err != nil {
		srv.refuseOpening(w, r, badRequest, "the connection cannot be hijacked: "+err.Error())
		return false
	}
	conn, err := socket.Attach(pool, handler, srv.netConfig.Load())
	if err == nil {
		srv.home.NoteFallback(conn.Fallback())
	}
	return err == nil
}
