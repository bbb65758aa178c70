package ctx

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/internal/ratelog"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/route"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// endpoint is the part of a router that its sockets share: routes, hooks, codecs
// and rooms. It is exported for package router only, and is not covered by the
// compatibility promise: applications cannot make or get one.
type endpoint struct {
	behaviour settings.Behaviour
	log       ratelog.Logger
	hub       *rooms.Hub

	messages, open, closing route.List[func(*Context)]

	mu        sync.Mutex                  // orders changes of encodings
	encodings atomic.Pointer[[]*encoding] // built-in codecs, one of each kind, as registered
}

// Endpoint is exported for package router only.
type Endpoint = endpoint

// NewEndpoint returns an Endpoint with no routes.
func NewEndpoint(s *settings.Settings) *Endpoint {
	e := &endpoint{behaviour: s.Behaviour, log: ratelog.Logger{Target: s.Logger}}
	e.hub = e.newHub(s)
	return e
}

// Hub returns the endpoint's rooms.
func (e *endpoint) Hub() *rooms.Hub { return e.hub }

// Log returns the endpoint's log.
func (e *endpoint) Log() *ratelog.Logger { return &e.log }

func (e *endpoint) list(kind wsconn.Kind) *route.List[func(*Context)] {
	switch kind {
	case wsconn.OpenJob:
		return &e.open
	case wsconn.CloseJob:
		return &e.closing
	default:
		return &e.messages
	}
}

// Add appends a route to the messages or to one of the two kinds of hook.
func (e *endpoint) Add(kind wsconn.Kind, p *pattern.Pattern, bound bool, handlers []any) {
	r := &route.Route[func(*Context)]{Pattern: p, Bound: bound, Steps: steps(handlers)}
	for _, s := range r.Steps {
		if enc := builtInEncoding(s.Handler); enc != nil {
			e.addEncoding(enc)
		}
	}
	e.list(kind).Add(r)
}

// Mounted records that child's codecs now serve e's connections too.
func (e *endpoint) Mounted(child *Endpoint) {
	for _, enc := range child.builtIn() {
		e.addEncoding(enc)
	}
}

// Run passes c, which belongs to another endpoint, through one of e's lists.
func (e *endpoint) Run(kind wsconn.Kind, c *Context) { c.descend(e.list(kind).Table()) }

func (e *endpoint) addEncoding(enc *encoding) {
	e.mu.Lock()
	defer e.mu.Unlock()
	known := e.builtIn()
	if !slices.ContainsFunc(known, func(other *encoding) bool { return other.codec.Kind == enc.codec.Kind }) {
		known = append(slices.Clip(known), enc)
		e.encodings.Store(&known)
	}
}

func (e *endpoint) builtIn() []*encoding {
	if known := e.encodings.Load(); known != nil {
		return *known
	}
	return nil
}

func (e *endpoint) codecs() (codecs []*codec.Codec) {
	for _, enc := range e.builtIn() {
		codecs = append(codecs, enc.codec)
	}
	return codecs
}
