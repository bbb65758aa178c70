package server

import (
	"fmt"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/pollmux/pollmux/netpoll"
)

// NoteRefusal counts and logs a request that opened no connection. Each status has a line
// of its own, so that a flood of one does not hide the others. The query and the offered
// subprotocols are left out, because clients put credentials in them.
func (s *Server) NoteRefusal(req *http.Request, level slog.Level, status int, cause string) {
	s.refused.Add(1)
	brief := func(key, text string) slog.Attr { return slog.String(key, fmt.Sprintf("%.200s", text)) }
	path := ""
	if req.URL != nil {
		path = req.URL.Path
	}
	s.Log().Log(level, "pollmux: upgrade refused with "+strconv.Itoa(status), brief("cause", cause),
		brief("remote", req.RemoteAddr), brief("host", req.Host), brief("path", path), brief("origin", req.Header.Get("Origin")))
}

// Refused returns how often NoteRefusal has been called.
func (s *Server) Refused() uint64 { return s.refused.Load() }

// NoteFallback logs the first connection that cannot be polled. reason is nil for one that can.
func (s *Server) NoteFallback(reason error) {
	if reason != nil && netpoll.Native && !s.fallbackLogged.Swap(true) {
		s.Log().Log(slog.LevelWarn, "pollmux: a connection is on the fallback, with a goroutine of its own", slog.Any("reason", reason))
	}
}
