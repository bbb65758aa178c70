package mux_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var (
	caseCount = flag.Int("cases", 6000, "requests that TestSameAsGorilla compares")
	firstSeed = flag.Uint64("seed", 1, "seed of the first router in TestSameAsGorilla")
)

const requestsPerRouter = 50

// rareSeeds give routers in which what a failed route left behind decides the
// outcome, in ways that a quick round is unlikely to meet.
var rareSeeds = []uint64{407, 2527, 4005, 6518, 10807, 11858, 11954}

// TestSameAsGorilla builds each random router in both libraries and compares all
// that a caller can observe. corrections_test.go holds the only differences.
func TestSameAsGorilla(t *testing.T) {
	seen := map[string]int{}
	seeds := slices.Clone(rareSeeds)
	for i := range uint64(*caseCount / requestsPerRouter) {
		seeds = append(seeds, *firstSeed+i)
	}
	for _, seed := range seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { compareRouter(t, seed, seen) })
	}
	t.Log(seen)
	for _, kind := range []string{"200", "301", "404", "405", strangerRule, subrouterRule, allowRule, escapeRule, offSiteRule} {
		if seen[kind] == 0 {
			t.Errorf("no case exercised %q", kind)
		}
	}
}

// comparison holds one program's effect on both libraries.
type comparison struct {
	*testing.T
	program *program
	ours    *world
	theirs  *reference
}

func compareRouter(t *testing.T, seed uint64, seen map[string]int) {
	p := newProgram(rand.New(rand.NewPCG(seed, 0)))
	c := comparison{t, p, newWorld(pollmuxLibrary), &reference{newWorld(gorillaLibrary), p, seen}}
	for i := range requestsPerRouter {
		if i > 0 && i%10 == 0 {
			p.amend()
		}
		for _, call := range p.calls[c.ours.applied:] {
			c.equal(call, c.ours.apply(call), c.theirs.apply(call))
		}
		c.compareRequest(p.request())
	}

	skipped := p.anyRoute()
	c.equal("Walk", c.ours.walk(skipped), c.theirs.walk(skipped))
	for _, name := range routeNames {
		c.equal("Get "+name, c.ours.call(0, "Get", name), c.theirs.call(0, "Get", name))
	}
	for _, route := range p.routes {
		for _, getter := range getters {
			c.equal(fmt.Sprint(route, getter), c.ours.call(route, getter), c.theirs.call(route, getter))
		}
		for _, builder := range []string{"URL", "URLHost", "URLPath"} {
			pairs := p.urlPairs()
			c.equal(fmt.Sprint(route, builder, pairs), c.ours.call(route, builder, pairs), c.theirs.call(route, builder, pairs))
		}
	}
}

var getters = []string{
	"GetError", "GetName", "GetHandler", "GetPathTemplate", "GetPathRegexp", "GetHostTemplate",
	"GetQueriesTemplates", "GetQueriesRegexp", "GetMethods", "GetVarNames", "SkipClean",
}

func (c comparison) compareRequest(req request) {
	router := 0
	if c.program.chance(10) {
		router = pick(c.program, c.program.routers)
	}
	where := fmt.Sprintf("%+v on #%d", req, router)

	got := c.ours.serve(router, req.build())
	want, err := c.theirs.expectResponse(router, req, &got)
	c.equal("ServeHTTP "+where, err, nil)
	c.equal("ServeHTTP "+where, got, want)
	c.theirs.seen[fmt.Sprint(want.Status)]++

	// A RouteMatch that is used again still holds the previous error.
	stale := pick(c.program, []string{"", "", "", "", "ErrNotFound", "ErrMethodMismatch"})
	gotMatch := c.ours.match(router, req.build(), stale)
	wantMatch, _, corrected := c.theirs.correctedMatch(router, req.build(), stale)
	if corrected {
		gotMatch.summary, wantMatch.summary = withoutWraps(gotMatch.summary), withoutWraps(wantMatch.summary)
	}
	c.equal("Router.Match "+stale+where, gotMatch.summary, wantMatch.summary)

	route := c.program.anyRoute()
	c.equal(fmt.Sprintf("Route.Match %s%+v on #%d", stale, req, route),
		c.ours.match(route, req.build(), stale).summary, c.theirs.match(route, req.build(), stale).summary)
}

func (c comparison) equal(what, got, want any) {
	if reflect.DeepEqual(got, want) {
		return
	}
	var listing strings.Builder
	for _, call := range c.program.calls {
		fmt.Fprintln(&listing, call)
	}
	c.Helper()
	c.Fatalf("\n%s%v\n got %+v\nwant %+v", &listing, what, got, want)
}
