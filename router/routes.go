package router

import (
	"fmt"
	"slices"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/pattern"
)

// RouterHandler is a handler with routes of its own, such as a mounted *Router.
type RouterHandler interface {
	RouteDescriptors() []*RouteDescriptor
	Handle(c *Context)
}

// nested is a *Router, or a type that embeds one.
type nested interface{ mountIn(parent *Router) }

// Use adds middleware, which runs for every message. If the first argument is a
// string, it runs only for that path and everything below it.
//
// Use, Bind and PublicBind add to one list, which each message goes through in
// order for as long as handlers call Next. They panic on an invalid pattern or handler.
func (r *Router) Use(handlers ...any) {
	var scope *pattern.Pattern
	if len(handlers) > 0 {
		if path, ok := handlers[0].(string); ok {
			scope, handlers = mustParse(pattern.Scope, path), handlers[1:]
		}
	}
	r.add(scope, false, handlers)
}

// Bind adds handlers for the messages whose path matches a pattern. Any client
// can reach them.
func (r *Router) Bind(path string, handlers ...any) {
	r.add(mustParse(pattern.New, path), true, handlers)
}

// PublicBind is Bind, and lists the route in RouteDescriptors.
func (r *Router) PublicBind(path string, handlers ...any) {
	p := mustParse(pattern.New, path)
	r.add(p, true, handlers)
	if slices.ContainsFunc(handlers, is[RouterHandler]) {
		return // its own routes are listed instead
	}
	r.describe(descriptorOf(p, handlers))
}

// UseOpen adds hooks that run when a connection opens. They form a chain, as
// middleware does, and finish before the connection's first message starts.
//
// If the chain ends with Error set, as after a panic, none of the client's messages
// runs and the connection closes: with 1008 and the message of an [*Error], or else 1011.
func (r *Router) UseOpen(handlers ...any) {
	r.ready().Add(schedule.OpenHook, nil, false, hooksOf(handlers, openHook))
}

// UseClose adds hooks that run exactly once when a connection has closed, however
// it did. They form a chain. When the server closed, their sends still arrive. When
// the client did, they come after its messages, but do not wait for a message's last
// handler once that has taken 100 ms.
//
// They wait for messages that have not reached their last handler, for up to the write
// timeout without progress. What is left then is logged, and counted in Stats.Dropped. A
// message's last handler is the last of a Bind, or the last of all; a Bind that also
// matches a later route counts as middleware.
func (r *Router) UseClose(handlers ...any) {
	r.ready().Add(schedule.CloseHook, nil, false, hooksOf(handlers, closeHook))
}

// Handle runs the router's routes inside another router. That one's chain goes on
// only if they run out. Of a mounted router only the routes count: not its hooks
// or options.
//
// Its patterns are tried on the whole path and then, unless they spell the prefix out,
// below the prefix. The Context's Path stays whole.
func (r *Router) Handle(c *Context) { r.ready().Run(schedule.Ordinary, (*dispatch.Context)(c)) }

// HandleOpen runs the router's open hooks, for a parent that passes it to UseOpen.
func (r *Router) HandleOpen(c *Context) { r.ready().Run(schedule.OpenHook, (*dispatch.Context)(c)) }

// HandleClose runs the router's close hooks, for a parent that passes it to UseClose.
func (r *Router) HandleClose(c *Context) { r.ready().Run(schedule.CloseHook, (*dispatch.Context)(c)) }

func (r *Router) add(p *pattern.Pattern, bound bool, handlers []any) {
	r.ready().Add(schedule.Ordinary, p, bound, actionsOf(handlers))
	for _, handler := range handlers {
		r.remember(handler, p)
		if child, ok := handler.(RouterHandler); ok {
			r.describeMounted(child, p)
		}
		if child, ok := handler.(nested); ok {
			child.mountIn(r)
			continue
		}
		if is[OpenHandler](handler) {
			r.UseOpen(handler)
		}
		if is[CloseHandler](handler) {
			r.UseClose(handler)
		}
	}
}

func is[T any](value any) bool {
	_, ok := value.(T)
	return ok
}

func openHook(h OpenHandler) HandlerFunc   { return h.HandleOpen }
func closeHook(h CloseHandler) HandlerFunc { return h.HandleClose }

// hooksOf turns each H into a handler that goes on by itself.
func hooksOf[H any](handlers []any, method func(H) HandlerFunc) []dispatch.Action {
	actions := make([]dispatch.Action, len(handlers))
	for i, handler := range handlers {
		if h, ok := handler.(H); ok {
			run := method(h)
			handler = func(c *Context) {
				run(c)
				c.Next()
			}
		}
		actions[i] = actionOf(handler)
		actions[i].Source = handlers[i]
	}
	return actions
}

func actionsOf(handlers []any) []dispatch.Action {
	actions := make([]dispatch.Action, len(handlers))
	for i, handler := range handlers {
		actions[i] = actionOf(handler)
	}
	return actions
}

func actionOf(handler any) dispatch.Action {
	run := dispatch.FuncOf[Context, HandlerFunc](handler, func(c *Context, err error) { c.Error = err })
	return dispatch.Action{Handle: func(c *dispatch.Context) { run((*Context)(c)) }, Codec: encodingOf(run), Source: handler}
}

func mustParse(parse func(string) (*pattern.Pattern, error), text string) *pattern.Pattern {
	p, err := parse(text)
	if err != nil {
		panic(fmt.Sprintf(`invalid route pattern "%s": %v`, text, err))
	}
	return p
}
