package pattern

import (
	"regexp/syntax"
	"slices"

	"github.com/pollmux/pollmux/internal/radix"
)

// maxBranches bounds the ways through a pattern that Keys follows, since each
// optional segment doubles them.
const maxBranches = 16

// Keys returns keys that together cover every path that p matches. They may
// cover other paths too, unless KeysAreExact.
func Keys(p *Pattern) []radix.Key {
	if p.scope && len(p.segments) == 0 {
		return []radix.Key{{Prefix: true}}
	}
	slash := radix.Literal("/")
	var keys []radix.Key
	branches := [][]radix.Part{nil}
	for _, s := range p.segments {
		var next [][]radix.Part
		if s.optional() {
			next = slices.Clone(branches)
		}
		parts, whole := s.parts()
		goesOn := whole && !s.repeats() && len(next)+len(branches) <= maxBranches
		for _, branch := range branches {
			if branch = slices.Concat(branch, parts); goesOn {
				next = append(next, branch)
			} else {
				keys = append(keys, radix.Key{Parts: branch, Prefix: true})
			}
		}
		branches = next
	}
	for _, branch := range branches {
		keys = append(keys,
			radix.Key{Parts: branch},
			radix.Key{Parts: append(slices.Clip(branch), slash), Prefix: p.scope})
	}
	return keys
}

// KeysAreExact reports whether p matches every path that its keys cover, as a pattern
// of literals and plain parameters does.
func KeysAreExact(p *Pattern) bool { return p.engine == nil && p.tail.modifier == 0 }

// parts describes one occurrence of s: all of it if whole, or else how it starts.
func (s *segment) parts() (parts []radix.Part, whole bool) {
	start := radix.Literal("/" + s.literal)
	switch {
	case s.literal != "":
		return []radix.Part{start}, true
	case s.re != nil && (matchesEmpty(s.re) || matchesSlash(s.re)):
		return []radix.Part{start}, false
	}
	return []radix.Part{start, radix.Segment()}, true
}

// matchesSlash reports whether a match of re might hold a slash.
func matchesSlash(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return true
	case syntax.OpLiteral:
		return slices.Contains(re.Rune, '/')
	case syntax.OpCharClass:
		for span := range slices.Chunk(re.Rune, 2) {
			if span[0] <= '/' && '/' <= span[1] {
				return true
			}
		}
	}
	return slices.ContainsFunc(re.Sub, matchesSlash)
}

// matchesEmpty reports whether a match of re might be empty.
func matchesEmpty(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpLiteral, syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return false
	case syntax.OpConcat:
		return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !matchesEmpty(sub) })
	case syntax.OpAlternate, syntax.OpPlus:
		return slices.ContainsFunc(re.Sub, matchesEmpty)
	case syntax.OpRepeat:
		return re.Min == 0 || matchesEmpty(re.Sub[0])
	}
	return true
}
