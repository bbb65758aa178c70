package router

import (
	"encoding/json"
	"reflect"
	"slices"

	"github.com/pollmux/pollmux/internal/pattern"
)

// RouteDescriptor describes a public route. Its JSON form is {"Pattern":"/a/b"}.
type RouteDescriptor struct {
	Pattern *Pattern
	// In and Out are the types of the route's Typed, Stream or Follow handler, or nil.
	In, Out reflect.Type
	// Stream says that the answer is any number of Outs.
	Stream bool
	// Follow says that the route follows a room, whose messages are Outs.
	Follow bool
}

func descriptorOf(p *pattern.Pattern, handlers []any) *RouteDescriptor {
	var d RouteDescriptor
	for _, handler := range handlers {
		switch h := handler.(type) {
		case *typed:
			d = RouteDescriptor{In: h.in, Out: h.out, Stream: h.stream}
		case *following:
			d = RouteDescriptor{In: h.in, Out: h.out, Follow: true}
		}
	}
	d.Pattern = (*Pattern)(p)
	return &d
}

type descriptorJSON struct{ Pattern string }

// MarshalJSON implements json.Marshaler.
func (d *RouteDescriptor) MarshalJSON() ([]byte, error) {
	var form descriptorJSON
	if d.Pattern != nil {
		form.Pattern = d.Pattern.String()
	}
	return json.Marshal(form)
}

// UnmarshalJSON implements json.Unmarshaler.
func (d *RouteDescriptor) UnmarshalJSON(data []byte) (err error) {
	var form descriptorJSON
	if err := json.Unmarshal(data, &form); err != nil {
		return err
	}
	d.Pattern, err = NewPattern(form.Pattern)
	return err
}

// RouteDescriptors returns the routes added with PublicBind, here or in a router
// before it was mounted here, in order and without duplicates.
func (r *Router) RouteDescriptors() []*RouteDescriptor {
	r.mu.Lock()
	defer r.mu.Unlock()
	var distinct []*RouteDescriptor
	seen := map[string]bool{}
	for _, d := range r.descriptors {
		if text := d.Pattern.String(); !seen[text] {
			seen[text] = true
			distinct = append(distinct, new(*d))
		}
	}
	return distinct
}

func (r *Router) describe(d *RouteDescriptor) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.descriptors = append(r.descriptors, d)
}

func (r *Router) describeMounted(child RouterHandler, mount *pattern.Pattern) {
	for _, d := range child.RouteDescriptors() {
		joined, _ := pattern.Under(pattern.MountPrefix(mount), d.Pattern.parsed())
		mounted := *d
		mounted.Pattern = (*Pattern)(joined)
		r.describe(&mounted)
	}
	if declarer, ok := child.(interface{ Declarations() Declarations }); ok {
		r.declare(declarer.Declarations())
	}
}

// binding is a handler and the pattern that it was added with, which may be nil.
type binding struct {
	handler any
	pattern *pattern.Pattern
}

func (r *Router) remember(handler any, p *pattern.Pattern) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.bindings = append(r.bindings, binding{handler, p})
}

// Lookup returns the first pattern that a handler was added with, here or in a
// mounted router. Closures of one function literal count as the same handler.
func (r *Router) Lookup(handler any) (*Pattern, bool) {
	r.mu.Lock()
	bindings := slices.Clip(r.bindings)
	r.mu.Unlock()
	for _, b := range bindings {
		if sameHandler(b.handler, handler) {
			if b.pattern == nil {
				return (*Pattern)(mustParse(pattern.Scope, "/")), true
			}
			return (*Pattern)(b.pattern), true
		}
		if child, ok := b.handler.(interface{ Lookup(any) (*Pattern, bool) }); ok {
			if p, found := child.Lookup(handler); found {
				joined, _ := pattern.Under(pattern.MountPrefix(b.pattern), p.parsed())
				return (*Pattern)(joined), true
			}
		}
	}
	return nil, false
}

func sameHandler(a, b any) bool {
	x, y := reflect.ValueOf(a), reflect.ValueOf(b)
	if x.Kind() == reflect.Func && y.Kind() == reflect.Func {
		return x.Pointer() == y.Pointer()
	}
	return x.Comparable() && a == b
}
