// Package pattern is the language of message routes:
//
//	pattern  = { "/" [ segment ] }
//	segment  = ( literal | "*" | "(" regexp ")" | ":" name [ "(" regexp ")" ] ) [ modifier ]
//	modifier = "?" | "+" | "*"
//
// router.Pattern and ctx.MessageParams are the public forms of Pattern and Params.
package pattern

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Pattern is a compiled route pattern. It is immutable and safe for concurrent
// use, and matches in time linear in the length of the path.
type Pattern struct {
	text     string
	segments []segment
	names    []string // of the parameters, in order; a name may repeat
	scope    bool     // anything may follow the segments, after a slash
	seams    []int    // ascending indexes of segments at which Under joined it

	// Either engine does the matching, with one group for each of names, or it
	// is nil and steps and tail do.
	engine *regexp.Regexp
	steps  []step
	tail   segment // a last variable segment, if it has a modifier
}

// New compiles text.
func New(text string) (*Pattern, error) {
	segments, err := parse(text)
	if err != nil {
		return nil, err
	}
	return compile(text, segments, false)
}

// Scope compiles a pattern for text and everything below it, even paths with
// empty segments, which "**" refuses. The scope of "/" covers every string.
func Scope(text string) (*Pattern, error) {
	segments, err := parse(text)
	if err != nil {
		return nil, err
	}
	segments = trimCatchAll(segments)
	return compile(source(segments, true), segments, true)
}

// String returns the text that the pattern was made from.
func (p *Pattern) String() string { return p.text }

// ParamNames returns the names of the parameters, each once, from left to right.
func (p *Pattern) ParamNames() []string {
	var names []string
	for _, name := range p.names {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// Match reports whether the whole of path matches. The map is nil on a miss, and
// otherwise holds every parameter, with "" for an optional one that is absent.
func (p *Pattern) Match(path string) (Params, bool) {
	var params Params
	ok := p.MatchInto(path, &params)
	return params, ok
}

// MatchInto is Match with a map to reuse. A match empties *params, or allocates
// it if it is nil, and then fills it. A miss leaves it alone.
func (p *Pattern) MatchInto(path string, params *Params) bool {
	if !Matches(p, path) {
		return false
	}
	if *params == nil {
		*params = make(Params, len(p.names))
	}
	clear(*params)
	Fill(p, path, *params)
	return true
}

// Path builds a path that the pattern matches. Parameters take their values from
// params, and unnamed variable segments take theirs from wildcards, in order. An
// optional segment with no value is left out. It is an error if a required value
// is missing, or if the values give a path that does not match.
func (p *Pattern) Path(params Params, wildcards []string) (string, error) {
	segments := p.segments
	if p.scope {
		segments = append(slices.Clip(segments), catchAll)
	}
	var built strings.Builder
	for _, s := range segments {
		value := s.literal
		switch {
		case s.name != "":
			value = params.Get(s.name)
		case value == "" && len(wildcards) > 0:
			value, wildcards = wildcards[0], wildcards[1:]
		}
		if value == "" && s.optional() {
			continue
		}
		if value == "" && (s.re == nil || !matchesEmpty(s.re)) {
			return "", fmt.Errorf("pattern %q: missing value for %q", p.text, s.source)
		}
		built.WriteString("/" + value)
	}
	path := built.String()
	if path == "" {
		path = "/"
	}
	if !Matches(p, path) {
		return "", fmt.Errorf("pattern %q: the values give %q, which it does not match", p.text, path)
	}
	return path, nil
}

// Params holds the values of a pattern's parameters, as the path spells them.
type Params map[string]string

// Get returns the value of key, or else of a key that differs only in case, or
// else "".
func (p Params) Get(key string) string {
	if value, ok := p[key]; ok {
		return value
	}
	// The least such key wins, so that the order of the map does not show.
	var least, found string
	for name, value := range p {
		if strings.EqualFold(name, key) && (least == "" || name < least) {
			least, found = name, value
		}
	}
	return found
}
