// Package table has a map and a list that give memory back as they empty, which a
// plain map or slice never does, and take no long step to do so.
package table

import (
	"hash/maphash"
	"iter"
	"maps"
)

// A Map is split into parts above splitLength, each of which shrinks by itself, and
// is one again below mergeLength.
const (
	parts       = 256
	splitLength = 4096
	mergeLength = 256
)

var seed = maphash.MakeSeed()

// Map is such a map. Its zero value is ready. It is not safe for concurrent use.
type Map[K comparable, V any] struct {
	whole  part[K, V]
	split  *[parts]part[K, V] // in place of whole, or nil
	length int
}

type part[K comparable, V any] struct {
	entries map[K]V
	peak    int
}

func (m *Map[K, V]) partOf(key K) *part[K, V] {
	if m.split == nil {
		return &m.whole
	}
	return &m.split[maphash.Comparable(seed, key)%parts]
}

// Get returns the value of key, or the zero value.
func (m *Map[K, V]) Get(key K) V { return m.partOf(key).entries[key] }

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return m.length }

// Values yields the values in no order. The map may change meanwhile: a key that stays
// comes once, perhaps with an earlier value, and any other may come or not.
func (m *Map[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.all(func(_ K, value V) bool { return yield(value) })
	}
}

func (m *Map[K, V]) all(yield func(K, V) bool) {
	each := []part[K, V]{m.whole}
	if m.split != nil {
		each = m.split[:]
	}
	for i := range each {
		for key, value := range each[i].entries {
			if !yield(key, value) {
				return
			}
		}
	}
}

// Put sets the value of key.
func (m *Map[K, V]) Put(key K, value V) {
	p := m.partOf(key)
	if p.entries == nil {
		p.entries = map[K]V{}
	}
	m.length -= len(p.entries)
	p.entries[key] = value
	m.length += len(p.entries)
	p.peak = max(p.peak, len(p.entries))
	if m.split == nil && m.length > splitLength {
		m.moveTo(Map[K, V]{split: new([parts]part[K, V])})
	}
}

// Remove deletes key, if it is there.
func (m *Map[K, V]) Remove(key K) {
	p := m.partOf(key)
	m.length -= len(p.entries)
	delete(p.entries, key)
	m.length += len(p.entries)
	switch {
	case m.split != nil && m.length < mergeLength:
		m.moveTo(Map[K, V]{})
	case m.length == 0 && p.peak > 8:
		*m = Map[K, V]{}
	case WorthShrinking(len(p.entries), p.peak):
		smaller := make(map[K]V, len(p.entries))
		maps.Copy(smaller, p.entries)
		p.entries, p.peak = smaller, len(smaller)
	}
}

func (m *Map[K, V]) moveTo(empty Map[K, V]) {
	for key, value := range m.all {
		empty.Put(key, value)
	}
	*m = empty
}

// WorthShrinking reports whether a container has enough unused space to pay
// for a copy.
func WorthShrinking(used, capacity int) bool {
	return capacity > 64 && used < capacity/4
}
