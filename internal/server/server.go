// Package server is the running part of a router: its settings, routes, rooms and
// workers, and its shutdown. Package router and each way in besides it reach them here.
package server

import (
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/transport/session"
	"github.com/pollmux/pollmux/netpoll"
)

// Server is safe for concurrent use.
type Server struct {
	*dispatch.Endpoint
	settings atomic.Pointer[settings.Settings] // replaced under mu
	group    atomic.Pointer[exec.Group]        // set under mu, at the first connection
	sessions *session.Table

	mu      sync.Mutex // guards the rest
	pool    *netpoll.Pool
	stopped chan struct{} // made by Shutdown, closed when all has ended

	fallbackLogged atomic.Bool
	refused        atomic.Uint64 // requests
}

// Holder is embedded in a router. It adds nothing to that type's API.
type Holder struct {
	setUp  sync.Once
	server Server
}

func (h *Holder) holder() *Holder { return h }

// Router is a *router.Router.
type Router interface{ holder() *Holder }

// Of returns the Server of a router. The first call sets it up, with these options.
func Of(r Router, options ...func(*settings.Settings)) *Server {
	h := r.holder()
	h.setUp.Do(func() {
		s := settings.Default()
		for _, option := range options {
			option(&s)
		}
		h.server.settings.Store(&s)
		h.server.Endpoint = dispatch.NewEndpoint(&s)
		if s.HTTPTransport {
			h.server.sessions = session.NewTable(h.server.Hub().Node(), "http")
		}
	})
	return &h.server
}

// Settings returns those for a connection that opens now. They must not be changed.
func (s *Server) Settings() *settings.Settings { return s.settings.Load() }

// Change applies an option, for connections that open later.
func (s *Server) Change(option func(*settings.Settings)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed := *s.settings.Load()
	option(&changed)
	s.settings.Store(&changed)
	if group := s.group.Load(); group != nil {
		group.SetLimits(changed.Limits)
	}
}

// Sessions returns those of the HTTP transport, or nil if the router is without it.
func (s *Server) Sessions() *session.Table { return s.sessions }

// Group returns the connections, or nil before the first.
func (s *Server) Group() *exec.Group { return s.group.Load() }
