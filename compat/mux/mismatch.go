package mux

import "slices"

// This file decides between 405 and 404.
//
// In gorilla/mux, a route that fails only on its method leaves ErrMethodMismatch
// pending, and the next matcher that passes, on any route, clears it. That
// includes strangers: routes whose path does not match, which the index skips.
// Subrouters' error handlers and MatcherFuncs can see the difference, so to run
// the same handler as gorilla/mux, a search notes the strangers it skips and
// replays them when something is about to look.
//
// If the search then ends in 404, where it would end in 405 without any
// strangers, the answer is 405. While a mismatch is pending, a route that leads to
// a subrouter of nothing but strangers counts as one too. Once a MatcherFunc has
// changed the path, method or MatchErr, the search cannot be repeated, and the 404
// stands.

type mismatchState struct {
	raised bool // at any time in this search
	// mayDiffer is false while the search is sure to equal one without strangers.
	mayDiffer bool
	// skipped holds the runs of strangers passed since the pending mismatch arose.
	skipped [4][]*Route
	runs    int
}

// rerunMode marks a further search for the same request. Reruns call no
// MatcherFunc: each passes if it did so in the first search.
type rerunMode uint8

const (
	withoutStrangers rerunMode = 1 << iota
	verdictOnly                // no variables or middleware
	collecting                 // fill search.offered
	preflight                  // fill search.layers, and call no middleware
)

// run searches the root router and corrects a 404 that strangers caused.
func (s *search) run(r *Router) bool {
	if m := &s.match; m.Route == nil && m.Handler == nil && m.Vars == nil && m.MatchErr == nil {
		if found, decided := s.tryShortcuts(r); decided {
			return found
		}
	}
	initial := s.match
	s.mismatch.raised = s.errIs(ErrMethodMismatch)
	found := s.router(r, true)
	suspect := s.mismatch.raised && s.mismatch.mayDiffer && s.errIs(ErrNotFound) && !s.routed(found)
	if !suspect || s.rewrites > 0 {
		return found
	}
	trial := s.again(withoutStrangers | verdictOnly)
	trial.match = initial
	if !trial.refused(trial.router(r, true)) {
		return found
	}
	*s = s.again(withoutStrangers)
	s.match = initial
	return s.router(r, true)
}

func (s *search) again(mode rerunMode) search {
	return search{
		req: s.req, method: s.method, accepted: s.accepted,
		redirectKeepsMethod: s.redirectKeepsMethod, rerun: mode,
	}
}

// refused reports whether a finished search ended in 405.
func (s *search) refused(found bool) bool {
	if found && s.match.Handler != nil {
		return s.miss == missMethod
	}
	return s.errIs(ErrMethodMismatch)
}

// routed reports whether a finished search reached a route's handler or redirect.
func (s *search) routed(found bool) bool {
	return found && s.miss == noMiss && s.match.Handler != nil
}

func (s *search) raiseMismatch() {
	s.match.MatchErr = ErrMethodMismatch
	s.mismatch.raised, s.mismatch.runs = true, 0
}

func (s *search) clearMismatch() {
	if s.errIs(ErrMethodMismatch) {
		s.match.MatchErr, s.mismatch.runs = nil, 0
	}
}

// skip accounts for routes whose path does not match.
func (s *search) skip(strangers []*Route) {
	if s.match.MatchErr != nil && len(strangers) > 0 {
		s.skipWithError(strangers)
	}
}

func (s *search) skipWithError(strangers []*Route) {
	switch m := &s.mismatch; {
	case s.rerun&withoutStrangers != 0:
	case s.errIs(ErrMethodMismatch):
		if m.runs < len(m.skipped) || s.settle() {
			m.skipped[m.runs] = strangers
			m.runs++
		}
	case s.errIs(ErrNotFound) && slices.ContainsFunc(strangers, (*Route).enabled):
		s.match.MatchErr, m.mayDiffer = nil, true // any failing route clears it
	}
}

// settle replays the skipped routes, and reports whether a mismatch is still pending.
func (s *search) settle() bool {
	if !s.errIs(ErrMethodMismatch) {
		return false
	}
	runs := s.mismatch.runs
	s.mismatch.runs = 0
	for _, strangers := range s.mismatch.skipped[:runs] {
		for _, route := range strangers {
			if s.startsWell(route) {
				s.match.MatchErr, s.mismatch.mayDiffer = nil, true
				return false
			}
		}
	}
	return true
}

// startsWell reports whether a matcher of a skipped route passes before the route
// fails. It fails at a path at the latest, ahead of any matcher with effects.
func (s *search) startsWell(route *Route) bool {
	if !route.enabled() {
		return false
	}
	for _, m := range route.matchers {
		if passed := s.passes(&m); passed || m.kind != matchMethod {
			return passed
		}
	}
	return false
}

// passesOver is asked about a route that a pending mismatch has reached. It
// reports whether the route is left out for leading only to strangers.
func (s *search) passesOver(route *Route) bool {
	if !slices.ContainsFunc(route.matchers, matcher.isSubrouter) {
		return false
	}
	s.mismatch.mayDiffer = true
	return s.rerun&withoutStrangers != 0 && s.leadsToStrangers(route)
}

// leadsToStrangers reports whether the route has a subrouter in which, at any
// depth, no route's path matches.
func (s *search) leadsToStrangers(route *Route) bool {
	for _, m := range route.matchers {
		if m.isSubrouter() && !s.anyPathFits(m.sub.table.currentIndex()) {
			return true
		}
	}
	return false
}

func (s *search) anyPathFits(ix *index) bool {
	var room [16]int32
	for _, id := range s.candidates(ix, 0, room[:0]) {
		if route := ix.routes[id]; route.enabled() && s.pathFits(route) && !s.leadsToStrangers(route) {
			return true
		}
	}
	return false
}

// offer notes the methods of a route that refused the request's.
func (s *search) offer(methods []string) {
	if s.rerun&collecting != 0 {
		s.offered = append(s.offered, methods...)
	}
}

// allowedMethods lists, after a refusal, the methods with which the same request
// would reach a route's handler. It may use the storage of room.
func (s *search) allowedMethods(r *Router, room []string) []string {
	if s.refusals.final {
		return s.refusals.methods(room)
	}
	survey := s.again(verdictOnly | collecting)
	survey.offered = make([]string, 0, 8)
	if survey.routed(survey.router(r, true)) {
		return nil // a MatcherFunc brought about the refusal
	}
	if s.rerun&withoutStrangers != 0 { // which went on where the plain search gave up
		further := s.again(withoutStrangers | verdictOnly | collecting)
		further.router(r, true)
		survey.offered = append(survey.offered, further.offered...)
	}
	allowed := survey.offered[:0]
	for _, method := range survey.offered {
		if slices.Contains(allowed, method) {
			continue
		}
		trial := s.again(verdictOnly)
		trial.method = method
		if trial.routed(trial.router(r, true)) {
			allowed = append(allowed, method)
		}
	}
	return allowed
}
