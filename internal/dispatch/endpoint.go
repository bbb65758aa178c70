package dispatch

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/dispatch/route"
	"github.com/pollmux/pollmux/internal/exec/placement"
	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/ratelog"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/settings"
)

// Endpoint is the part of a router that its sockets share: routes, hooks, codecs and
// rooms. It is safe for concurrent use.
type Endpoint struct {
	behaviour    settings.Behaviour
	log          ratelog.Logger
	hub          *rooms.Hub
	keepsHistory bool

	messages, open, closing route.List[Action]

	mu         sync.Mutex                  // orders changes of known
	known      atomic.Pointer[[]*Encoding] // one for each subprotocol; only appended to
	firstCodec atomic.Pointer[Encoding]    // the handler that every message meets first, if it is a codec

	noCodecWarned, lateUseWarned atomic.Bool
	hooksWarned                  sync.Map // has the Profile of each
}

// NewEndpoint returns one without routes.
func NewEndpoint(s *settings.Settings) *Endpoint {
	e := &Endpoint{behaviour: s.Behaviour, log: ratelog.Logger{Target: s.Logger}, keepsHistory: s.History.Kept != nil}
	e.hub = e.newHub(s)
	return e
}

// Hub returns the endpoint's rooms.
func (e *Endpoint) Hub() *rooms.Hub { return e.hub }

// Log returns the endpoint's log.
func (e *Endpoint) Log() *ratelog.Logger { return &e.log }

func (e *Endpoint) logError(message string, err error) {
	e.log.Log(slog.LevelError, message, slog.Any("error", err))
}

func (e *Endpoint) list(kind schedule.Kind) *route.List[Action] {
	switch kind {
	case schedule.OpenHook:
		return &e.open
	case schedule.CloseHook:
		return &e.closing
	default:
		return &e.messages
	}
}

// Add appends a route to the messages or to one of the two kinds of hook.
func (e *Endpoint) Add(kind schedule.Kind, p *pattern.Pattern, bound bool, actions []Action) {
	r := newRoute(actions)
	r.Pattern, r.Bound = p, bound
	for _, a := range actions {
		if a.Codec != nil {
			e.addEncoding(a.Codec)
		}
	}
	if kind == schedule.Ordinary {
		e.checkRoute(r)
	}
	index := e.list(kind).Add(r)
	if index == 0 && kind == schedule.Ordinary && p == nil {
		e.firstCodec.Store(actions[0].Codec)
	}
}

func newRoute(actions []Action) *route.Route[Action] {
	if len(actions) == 0 {
		panic("no handlers provided")
	}
	steps := make([]step, len(actions))
	for i, a := range actions {
		steps[i].Action, steps[i].Profile = a, new(placement.Profile)
	}
	return &route.Route[Action]{Steps: steps}
}

// Mounted records that child's codecs now serve this one's connections too.
func (e *Endpoint) Mounted(child *Endpoint) {
	for _, enc := range child.encodings() {
		if !enc.codec.Imposed {
			e.addEncoding(enc)
		}
	}
}

// Run passes c, which belongs to another endpoint, through one of the lists.
func (e *Endpoint) Run(kind schedule.Kind, c *Context) {
	if kind == schedule.Ordinary {
		c.descend(e.messages.Table())
	} else {
		c.descendHooks(e.list(kind).Table())
	}
}

// Impose returns the Encoding with which a transport gives its sockets a codec of its
// own. That reads their messages wherever the chain comes to any codec.
func (e *Endpoint) Impose(c codecs.Codec) *Encoding {
	if i := indexOf(e.encodings(), c.Info().Protocol); i >= 0 {
		return e.encodings()[i]
	}
	enc := NewEncoding(c)
	enc.codec.Imposed = true
	return e.addEncoding(enc)
}

// addEncoding returns the first with enc's subprotocol.
func (e *Endpoint) addEncoding(enc *Encoding) *Encoding {
	e.mu.Lock()
	defer e.mu.Unlock()
	known := e.encodings()
	if i := indexOf(known, enc.codec.Protocol); i >= 0 {
		return known[i]
	}
	e.known.Store(new(append(slices.Clip(known), enc)))
	return enc
}

func indexOf(known []*Encoding, subprotocol string) int {
	return slices.IndexFunc(known, func(enc *Encoding) bool { return enc.codec.Protocol == subprotocol })
}

func (e *Endpoint) encodings() []*Encoding {
	if known := e.known.Load(); known != nil {
		return *known
	}
	return nil
}

func (e *Endpoint) codecs() (all []*protocol.Codec) {
	for _, enc := range e.encodings() {
		all = append(all, enc.codec)
	}
	return all
}
