package pattern

import "regexp/syntax"

// Segment describes one segment of a pattern, for the generators of API documents.
type Segment struct {
	Literal           string         // if empty, the segment is variable
	Name              string         // of the parameter, if it is one
	Regexp            *syntax.Regexp // or nil; must not be changed
	Optional, Repeats bool
}

// Segments returns those of the pattern, from left to right.
func (p *Pattern) Segments() []Segment {
	described := make([]Segment, len(p.segments))
	for i, s := range p.segments {
		described[i] = Segment{s.literal, s.name, s.re, s.optional(), s.repeats()}
	}
	return described
}
