// Package radix narrows a routing table to the entries that could match a path.
// It never picks a winner: callers try the candidates with their full matchers.
//
// A key is a sequence of literal text and whole-segment wildcards. With
//
//	0: "/users/" Segment        exact
//	1: "/users/me"              exact
//	2: "/us"                    prefix
//
// the path "/users/me" gives 0, 1 and 2, and "/users/7/posts" gives 2.
//
// Each node fixes how much of the path leads to it, so a lookup visits no node
// twice, and for a given tree its time is linear in the length of the path.
package radix

import "slices"

// Tree is an immutable set of keys, safe for concurrent lookups.
// The zero Tree is empty.
//
// It is packed into four arrays, so that a large table takes few cache lines and
// gives the garbage collector no pointers to follow.
type Tree struct {
	nodes []node // the root comes first, so as a link 0 means none
	text  string
	links []int32
	ids   []int32
}

// node holds ranges of the Tree's arrays.
type node struct {
	text, textEnd int32 // follows the byte or wildcard that leads here
	links         int32 // to the children, indexed by the next byte less low
	linkCount     uint16
	low           byte
	wildcard      int32 // the node reached by consuming one segment
	// ids[prefixes:exact] are the keys that end here and accept any remainder;
	// ids[exact:idsEnd] those that end here with the path.
	prefixes, exact, idsEnd int32
}

// Lookup appends to dst the id of every key that matches path, each once and in
// ascending order. It allocates only if dst is too small, and dst does not
// escape, so a buffer on the caller's stack stays there.
func (t *Tree) Lookup(dst []int32, path string) []int32 {
	if len(t.nodes) == 0 {
		return dst
	}
	start := len(dst)
	dst = t.collect(dst, 0, path)
	for i := start + 1; i < len(dst); i++ {
		if dst[i-1] >= dst[i] {
			slices.Sort(dst[start:])
			return dst[:start+len(slices.Compact(dst[start:]))]
		}
	}
	return dst
}

// collect recurses only where both a literal and a wildcard continue. The loops
// are written out because their spans are too short to repay a call.
func (t *Tree) collect(dst []int32, at int32, path string) []int32 {
	for {
		n := &t.nodes[at]
		if n.text != n.textEnd {
			text := t.text[n.text:n.textEnd]
			if len(path) < len(text) || path[:len(text)] != text {
				return dst
			}
			path = path[len(text):]
		}

		if path == "" {
			for i := n.prefixes; i < n.idsEnd; i++ {
				dst = append(dst, t.ids[i])
			}
			return dst
		}
		for i := n.prefixes; i < n.exact; i++ {
			dst = append(dst, t.ids[i])
		}

		var child int32
		if i := uint16(path[0] - n.low); i < n.linkCount {
			child = t.links[n.links+int32(i)]
		}
		if n.wildcard == 0 || path[0] == '/' {
			if child == 0 {
				return dst
			}
			at, path = child, path[1:]
			continue
		}
		if child != 0 {
			dst = t.collect(dst, child, path[1:])
		}
		end := 1
		for end < len(path) && path[end] != '/' {
			end++
		}
		at, path = n.wildcard, path[end:]
	}
}
