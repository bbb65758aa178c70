package typescript

import (
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/router"
)

// fixedPath returns the one path of a pattern that has only literal text.
func fixedPath(p *router.Pattern) (string, bool) {
	var parts []string
	for _, s := range (*pattern.Pattern)(p).Segments() {
		if s.Literal == "" || s.Optional || s.Repeats {
			return "", false
		}
		parts = append(parts, s.Literal)
	}
	return "/" + strings.Join(parts, "/"), true
}

// segmentsOf returns the type of the pieces between the slashes of a pattern's paths, such
// as ["items", id: string]. It does not check regular expressions.
func segmentsOf(p *router.Pattern) string {
	var tuples []string
	for _, elements := range elementsOf((*pattern.Pattern)(p).Segments()) {
		tuples = append(tuples, "["+strings.Join(elements, ", ")+"]")
	}
	return union(tuples)
}

// elementsOf returns a list of a tuple's elements for each choice of the optional segments.
func elementsOf(segments []pattern.Segment) (choices [][]string) {
	if len(segments) == 0 {
		return [][]string{nil}
	}
	s, rest := segments[0], segments[1:]
	var head []string
	switch {
	case s.Literal != "":
		for piece := range strings.SplitSeq(s.Literal, "/") {
			head = append(head, literal(piece))
		}
	case identifier.MatchString(s.Name):
		head = []string{s.Name + ": string"}
	default:
		head = []string{"string"}
	}
	if isOpen(s) {
		head = append(head, "...string[]")
		if slices.ContainsFunc(rest, isOpen) { // A tuple can have one open part.
			return withOptional(s, [][]string{head}, elementsOf(rest))
		}
	}
	tails := elementsOf(rest)
	for _, tail := range tails {
		choices = append(choices, slices.Concat(head, tail))
	}
	return withOptional(s, choices, tails)
}

func withOptional(s pattern.Segment, with, without [][]string) [][]string {
	if s.Optional {
		return append(with, without...)
	}
	return with
}

// isOpen reports whether s may stand for several pieces of a path.
func isOpen(s pattern.Segment) bool { return s.Repeats || s.Regexp != nil && matchesSlash(s.Regexp) }

func matchesSlash(re *syntax.Regexp) bool {
	for i := 0; re.Op == syntax.OpCharClass && i < len(re.Rune); i += 2 {
		if re.Rune[i] <= '/' && '/' <= re.Rune[i+1] {
			return true
		}
	}
	return re.Op == syntax.OpAnyChar || re.Op == syntax.OpAnyCharNotNL ||
		re.Op == syntax.OpLiteral && slices.Contains(re.Rune, '/') || slices.ContainsFunc(re.Sub, matchesSlash)
}
