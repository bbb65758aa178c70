package table_test

import (
	"testing"

	"github.com/pollmux/pollmux/internal/table"
)

func TestKeysThatStayComeOnceWhileTheMapGrowsAndShrinks(t *testing.T) {
	const staying, passing = 100, 20_000
	var m table.Map[int, int]
	for key := range staying {
		m.Put(key, key)
	}
	grow := func() {
		for key := staying; key < passing; key++ {
			m.Put(key, key)
		}
	}
	shrink := func() {
		for key := staying; key < passing; key++ {
			m.Remove(key)
		}
	}
	for _, step := range []struct {
		change       func()
		length, last int
	}{{grow, passing, passing - 1}, {grow, passing, passing - 1}, {shrink, staying, 0}, {shrink, staying, 0}} {
		seen := map[int]int{}
		for value := range m.Values() {
			if len(seen) == 10 {
				step.change()
			}
			seen[value]++
		}
		for key := range staying {
			if seen[key] != 1 || m.Get(key) != key {
				t.Fatalf("%d came %d times, and has the value %d", key, seen[key], m.Get(key))
			}
		}
		if m.Len() != step.length || m.Get(passing-1) != step.last {
			t.Fatalf("%d keys, want %d; the last has %d", m.Len(), step.length, m.Get(passing-1))
		}
	}
}
