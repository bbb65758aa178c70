// Package route keeps message routes in registration order, and finds the next
// one that matches a path through a radix tree. H is the type of a handler.
package route

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/internal/radix"
)

// Step is one handler of a Route.
type Step[H any] struct {
	Action       H
	exec.Handler // Last is set in an Entry's own Steps
}

// Route is one registration. It does not change once added.
type Route[H any] struct {
	Pattern *pattern.Pattern // nil matches every path
	Steps   []Step[H]
	Bound   bool // an endpoint, as opposed to middleware
}

// List is a growing set of routes, safe for concurrent use. The zero List is empty.
type List[H any] struct {
	mu     sync.Mutex
	routes []*Route[H]
	table  atomic.Pointer[Table[H]] // nil after a change
}

// Add appends a route, and returns its index. It counts from the next message.
func (l *List[H]) Add(r *Route[H]) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.routes = append(l.routes, r)
	l.table.Store(nil)
	return len(l.routes) - 1
}

// FirstBound returns the pattern of the first endpoint within scope, or nil. A nil
// scope is everything.
func (l *List[H]) FirstBound(scope *pattern.Pattern) *pattern.Pattern {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.routes {
		if r.Bound && (scope == nil || pattern.Matches(scope, r.Pattern.String())) {
			return r.Pattern
		}
	}
	return nil
}

// Table returns the routes as they are now.
func (l *List[H]) Table() *Table[H] {
	if t := l.table.Load(); t != nil {
		return t
	}
	return l.build()
}

func (l *List[H]) build() *Table[H] {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.table.Load() == nil {
		entries := make([]Entry[H], len(l.routes))
		for i, r := range l.routes {
			entries[i] = Entry[H]{Route: r, Match: r.Pattern, Mount: r.Pattern}
		}
		l.table.Store(newTable(entries, false))
	}
	return l.table.Load()
}

// Entry is one way of reaching a Route. A mounted route can have two.
type Entry[H any] struct {
	*Route[H]
	Steps []Step[H]
	Match *pattern.Pattern // nil matches every path
	Mount *pattern.Pattern // where a router among the steps is mounted
	next  int              // index of the first entry of the next Route
	exact bool             // it matches every path for which the tree names it
}

// Matches reports whether the entry takes path.
func (e *Entry[H]) Matches(path string) bool { return e.Match == nil || pattern.Matches(e.Match, path) }

// Table is an immutable snapshot of a List.
type Table[H any] struct {
	entries  []Entry[H]
	tree     *radix.Tree
	hasBound bool
	mounted  sync.Map // *pattern.Pattern of the mount → *Table[H]
}

func newTable[H any](entries []Entry[H], mounted bool) *Table[H] {
	var tree radix.Builder
	for i := range entries {
		e := &entries[i]
		if e.next = i + 1; e.next < len(entries) && entries[e.next].Route == e.Route {
			e.next++
		}
		keys := []radix.Key{{Prefix: true}}
		if e.Match != nil {
			keys, e.exact = pattern.Keys(e.Match), pattern.KeysAreExact(e.Match)
		}
		for _, key := range keys {
			tree.Add(key, int32(i))
		}
	}
	t := &Table[H]{entries: entries, tree: tree.Build()}
	t.markLast(mounted)
	return t
}

// markLast finds the handlers that are expected to end a chain: the last of an
// endpoint, unless it stands before other endpoints as their guard, and the last of all.
func (t *Table[H]) markLast(mounted bool) {
	for i := range t.entries {
		e := &t.entries[i]
		e.Steps = slices.Clone(e.Route.Steps)
		e.Steps[len(e.Steps)-1].Last = e.Bound || e.next == len(t.entries) && !mounted
		if !e.Bound {
			continue
		}
		t.hasBound = true
		text := e.Match.String() // as a path, it stands for those that e matches
		for _, earlier := range t.tree.Lookup(nil, text) {
			if guard := &t.entries[earlier]; guard.next <= i && guard.Matches(text) {
				guard.Steps[len(guard.Steps)-1].Last = false
			}
		}
	}
}

// HasBound reports whether the table has an endpoint.
func (t *Table[H]) HasBound() bool { return t.hasBound }

// Empty reports whether the table has no routes.
func (t *Table[H]) Empty() bool { return len(t.entries) == 0 }

// After returns the first entry past the route of previous that matches path, or
// nil. A nil previous means the start.
func (t *Table[H]) After(previous *Entry[H], path string) *Entry[H] {
	from := 0
	if previous != nil {
		from = previous.next
	}
	if from == len(t.entries) {
		return nil
	}
	if e := &t.entries[from]; e.Match == nil {
		return e
	}
	return t.search(from, path)
}

func (t *Table[H]) search(from int, path string) *Entry[H] {
	var candidates [16]int32
	for _, i := range t.tree.Lookup(candidates[:0], path) {
		if e := &t.entries[i]; int(i) >= from && (e.exact || e.Matches(path)) {
			return e
		}
	}
	return nil
}

// MountedAt returns the table as it works inside an entry with the given pattern.
// Each route is tried on the whole path, and then below the mount's prefix unless
// it spells that prefix out.
func (t *Table[H]) MountedAt(mount *pattern.Pattern) *Table[H] {
	if known, ok := t.mounted.Load(mount); ok {
		return known.(*Table[H])
	}
	prefix := pattern.MountPrefix(mount)
	entries := make([]Entry[H], 0, 2*len(t.entries))
	for _, e := range t.entries {
		if mount == nil {
			entries = append(entries, e)
			continue
		}
		if e.Match == nil {
			entries = append(entries, Entry[H]{Route: e.Route, Mount: mount})
			continue
		}
		entries = append(entries, e)
		if joined, added := pattern.Under(prefix, e.Match); added {
			entries = append(entries, Entry[H]{Route: e.Route, Match: joined, Mount: joined})
		}
	}
	known, _ := t.mounted.LoadOrStore(mount, newTable(entries, true))
	return known.(*Table[H])
}
