// Package table has a map and a list that give memory back as they empty, which a
// plain map or slice never does.
package table

import (
	"iter"
	"maps"
)

// Map is such a map. Its zero value is ready. It is not safe for concurrent use.
type Map[K comparable, V any] struct {
	entries map[K]V
	peak    int
}

// Get returns the value of key, or the zero value.
func (m *Map[K, V]) Get(key K) V { return m.entries[key] }

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return len(m.entries) }

// Values yields the values in no order. The loop may remove the one that it is at.
func (m *Map[K, V]) Values() iter.Seq[V] { return maps.Values(m.entries) }

// Put sets the value of key.
func (m *Map[K, V]) Put(key K, value V) {
	if m.entries == nil {
		m.entries = map[K]V{}
	}
	m.entries[key] = value
	m.peak = max(m.peak, len(m.entries))
}

// Remove deletes key, if it is there.
func (m *Map[K, V]) Remove(key K) {
	delete(m.entries, key)
	if len(m.entries) == 0 && m.peak > 8 {
		*m = Map[K, V]{}
	} else if WorthShrinking(len(m.entries), m.peak) {
		smaller := make(map[K]V, len(m.entries))
		maps.Copy(smaller, m.entries)
		m.entries, m.peak = smaller, len(smaller)
	}
}

// WorthShrinking reports whether a container has enough unused space to pay
// for a copy.
func WorthShrinking(used, capacity int) bool {
	return capacity > 64 && used < capacity/4
}
