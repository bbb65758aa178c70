package mux

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/radix"
)

// table holds one router's routes. Routes are configured after they are added,
// so index and shortcuts are dropped on each change, and built by the next request
// that needs them.
type table struct {
	routes    []*Route // in registration order; a route's id is its position
	parent    *Route   // of a subrouter: the route that made it
	index     atomic.Pointer[index]
	shortcuts atomic.Pointer[shortcuts]
	building  sync.Mutex // makes concurrent first requests share one build
}

// index narrows a table to the routes whose path could match. It is immutable.
type index struct {
	routes  []*Route
	decoded *radix.Tree
	encoded *radix.Tree // of UseEncodedPath routes; nil if there are none
}

var (
	emptyIndex  = buildIndex(nil)
	noShortcuts = new(shortcuts)
)

func (t *table) add(route *Route) {
	t.routes = append(t.routes, route)
	t.dropIndex()
}

// dropIndex accepts a nil table.
func (t *table) dropIndex() {
	if t != nil {
		t.index.Store(nil)
	}
	for t != nil {
		if t.shortcuts.Store(nil); t.parent == nil {
			return
		}
		t = t.parent.table
	}
}

// currentIndex accepts a nil table.
func (t *table) currentIndex() *index {
	if t == nil {
		return emptyIndex
	}
	if ix := t.index.Load(); ix != nil {
		return ix
	}
	return buildOnce(t, &t.index, buildIndex)
}

// currentShortcuts accepts a nil table.
func (t *table) currentShortcuts() *shortcuts {
	if t == nil {
		return noShortcuts
	}
	if sc := t.shortcuts.Load(); sc != nil {
		return sc
	}
	return buildOnce(t, &t.shortcuts, buildShortcuts)
}

func buildOnce[T any](t *table, result *atomic.Pointer[T], build func([]*Route) *T) *T {
	t.building.Lock()
	defer t.building.Unlock()
	if result.Load() == nil {
		result.Store(build(t.routes))
	}
	return result.Load()
}

func buildIndex(routes []*Route) *index {
	var decoded, encoded radix.Builder
	anyEncoded := false
	for id, route := range routes {
		builder := &decoded
		keys, isEncoded := route.keys()
		if isEncoded {
			builder, anyEncoded = &encoded, true
		}
		for _, key := range keys {
			builder.Add(key, int32(id))
		}
	}
	ix := &index{routes: routes, decoded: decoded.Build()}
	if anyEncoded {
		ix.encoded = encoded.Build()
	}
	return ix
}

// keys returns those of the last path that must match before the route can have
// any effect, and whether that path is matched with its escapes.
func (r *Route) keys() (keys []radix.Key, encoded bool) {
	keys = []radix.Key{{Prefix: true}}
	for _, m := range r.matchers {
		if m.hasEffects() {
			break
		}
		if m.kind == matchPath {
			keys, encoded = m.template.keys, m.template.encoded
		}
	}
	return keys, encoded
}

// candidates returns in ascending order the ids, starting at from, of the routes
// whose path could match. It uses the storage of room.
func (s *search) candidates(ix *index, from int, room []int32) []int32 {
	ids := ix.decoded.Lookup(room, s.req.URL.Path)
	if ix.encoded != nil {
		ids = ix.encoded.Lookup(ids, s.path(true))
		slices.Sort(ids)
	}
	for len(ids) > 0 && int(ids[0]) < from {
		ids = ids[1:]
	}
	return ids
}
