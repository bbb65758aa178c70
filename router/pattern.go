package router

import "github.com/pollmux/pollmux/internal/pattern"

// Pattern is a parsed route pattern, such as "/items/:id". Its segments are:
//
//	users           exactly that text
//	:id             any segment, as the parameter id
//	*               any segment
//	:id(\d+), (a|b) a regexp, with or without a name
//
// After any of them, ? means zero or one, + one or more, and * zero or more.
//
// A Pattern is safe for concurrent use, and matches in time linear in the length of the path.
//
// It matches the whole path, case-sensitively and greedily from the left, and allows one
// trailing slash. It decodes nothing: %20, ?x=1 and .. are ordinary text. A backslash makes
// the next character literal. A name has ASCII letters, digits and _, and *.txt is the same
// as *. A regexp has no groups, and may match across slashes. As in Velaros, a last,
// unnamed choice with +, as in /x/(d|e)+, tests only its first segment: name it to test
// them all.
type Pattern pattern.Pattern

// NewPattern parses a route pattern.
func NewPattern(text string) (*Pattern, error) {
	p, err := pattern.New(text)
	return (*Pattern)(p), err
}

func (p *Pattern) parsed() *pattern.Pattern { return (*pattern.Pattern)(p) }

// String returns the text that the pattern was made from.
func (p *Pattern) String() string { return p.parsed().String() }

// ParamNames returns the names of the parameters, each once, from left to right.
func (p *Pattern) ParamNames() []string { return p.parsed().ParamNames() }

// Match reports whether the whole of path matches. The map is nil on a miss, and
// otherwise holds every parameter, with "" for an optional one that is absent.
func (p *Pattern) Match(path string) (MessageParams, bool) {
	params, ok := p.parsed().Match(path)
	return MessageParams(params), ok
}

// MatchInto is Match with a map to reuse. A match empties *params, or allocates
// it if it is nil, and then fills it. A miss leaves it alone.
func (p *Pattern) MatchInto(path string, params *MessageParams) bool {
	return p.parsed().MatchInto(path, (*pattern.Params)(params))
}

// Path builds a path that the pattern matches. Parameters take their values from
// params, and unnamed variable segments take theirs from wildcards, in order. An
// optional segment with no value is left out. It is an error if a required value
// is missing, or if the path would not match, as with a slash in the value of a single *.
func (p *Pattern) Path(params MessageParams, wildcards []string) (string, error) {
	return p.parsed().Path(pattern.Params(params), wildcards)
}
