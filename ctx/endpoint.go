package ctx

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/bridge"
	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/internal/ratelog"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/route"
	"github.com/pollmux/pollmux/internal/schedule"
	"github.com/pollmux/pollmux/internal/settings"
)

func init() {
	bridge.Provide(bridge.Router[*Context, *Socket, SessionFunc]{
		NewEndpoint: func(s *settings.Settings) bridge.Endpoint[*Context, *Socket, SessionFunc] { return newEndpoint(s) },
		Stream:      runStream,
	}, codecMiddleware)
}

// endpoint implements bridge.Endpoint.
type endpoint struct {
	behaviour settings.Behaviour
	log       ratelog.Logger
	hub       *rooms.Hub

	messages, open, closing route.List[action]

	mu         sync.Mutex                  // orders changes of encodings
	encodings  atomic.Pointer[[]*encoding] // built-in codecs, one of each kind, as registered
	firstCodec atomic.Pointer[encoding]    // the handler that every message meets first, if it is a codec

	noCodecWarned, lateUseWarned atomic.Bool

	_       [64]byte     // the fields above are read on every message
	failing atomic.Int32 // running messages with an Error
}

func newEndpoint(s *settings.Settings) *endpoint {
	e := &endpoint{behaviour: s.Behaviour, log: ratelog.Logger{Target: s.Logger}}
	e.hub = e.newHub(s)
	return e
}

func (e *endpoint) countFailing(messages int32) {
	if e != detached { // whose messages never end
		e.failing.Add(messages)
	}
}

func (e *endpoint) Hub() *rooms.Hub { return e.hub }

func (e *endpoint) Log() *ratelog.Logger { return &e.log }

func (e *endpoint) list(kind schedule.Kind) *route.List[action] {
	switch kind {
	case schedule.OpenHook:
		return &e.open
	case schedule.CloseHook:
		return &e.closing
	default:
		return &e.messages
	}
}

func (e *endpoint) Add(kind schedule.Kind, p *pattern.Pattern, bound bool, handlers []any) {
	r := &route.Route[action]{Pattern: p, Bound: bound, Steps: steps(handlers)}
	for _, s := range r.Steps {
		if s.Action.codec != nil {
			e.addEncoding(s.Action.codec)
		}
	}
	if kind == schedule.Ordinary {
		e.checkRoute(r, handlers)
	}
	index := e.list(kind).Add(r)
	if index == 0 && kind == schedule.Ordinary && p == nil {
		e.firstCodec.Store(r.Steps[0].Action.codec)
	}
}

func (e *endpoint) Mounted(child bridge.Endpoint[*Context, *Socket, SessionFunc]) {
	for _, enc := range child.(*endpoint).builtIn() {
		e.addEncoding(enc)
	}
}

func (e *endpoint) Run(kind schedule.Kind, c *Context) { c.descend(e.list(kind).Table()) }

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
