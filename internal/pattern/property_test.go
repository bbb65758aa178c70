package pattern

import (
	"maps"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/radix"
)

func treeOf(p *Pattern) *radix.Tree {
	var builder radix.Builder
	for _, key := range Keys(p) {
		builder.Add(key, 0)
	}
	return builder.Build()
}

// checker returns a function that checks the invariants of p on one path, and
// reports whether it matched: the keys cover a match, and the walk agrees with
// the regexp that it stands in for.
func checker(t *testing.T, p *Pattern) func(path string) bool {
	tree, viaEngine := treeOf(p), *p
	if p.engine == nil && len(p.segments) > 0 {
		viaEngine.engine = regexp.MustCompile(p.expression())
	}
	return func(path string) bool {
		got, ok := p.Match(path)
		if want, wantOK := viaEngine.Match(path); ok != wantOK || !maps.Equal(got, want) {
			t.Fatalf("%q on %q: the walk gives %v, %v and the engine %v, %v", p, path, got, ok, want, wantOK)
		}
		if ok && len(tree.Lookup(nil, path)) == 0 {
			t.Fatalf("%q matches %q, which its keys do not cover", p, path)
		}
		if !ok && KeysAreExact(p) && len(tree.Lookup(nil, path)) > 0 {
			t.Fatalf("the keys of %q cover %q, which it does not match", p, path)
		}
		if ok && len(got) != len(p.ParamNames()) {
			t.Fatalf("%q on %q gives %v, want a value for each of %q", p, path, got, p.ParamNames())
		}
		return ok
	}
}

func TestKeysCoverEveryMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(most int, lists ...[]string) string {
		var text strings.Builder
		for range random.IntN(most + 1) {
			for _, list := range lists {
				text.WriteString(list[random.IntN(len(list))])
			}
		}
		return text.String()
	}
	bases := []string{"/a", "/b", "/ab", "/:x", "/:y", "/*", "/(a|b)", `/:n(\d+)`, "/:p(.*)", "/(a*)", "/(a/b)", `/a\/b`, `/(\b)`}
	modifiers := []string{"", "", "", "", "?", "?", "+", "*"}
	pieces := []string{"/a", "/a", "/a", "/b", "/b", "/ab", "/1", "/", "a", "\n"}

	matches := 0
	for i := range 1000 {
		compile := New
		if i%4 == 0 {
			compile = Scope
		}
		p, err := compile(draw(6, bases, modifiers))
		if err != nil {
			t.Fatal(err)
		}
		check := checker(t, p)
		for range 30 {
			if check(draw(5, pieces)) {
				matches++
			}
		}
	}
	if matches < 2500 {
		t.Errorf("only %d paths matched, too few to show anything", matches)
	}
}

func TestKeysAreNarrow(t *testing.T) {
	for text, paths := range map[string][]string{
		"/users/:id":           {"/users", "/users/7/posts", "/posts/7"},
		`/users/:id(\d+)/a`:    {"/users/7/b"},
		"/api/:version?/users": {"/api/posts", "/api/v1/posts"},
		"/files/**":            {"/filesx", "/other/a"},
		"/f/:p(.*)":            {"/g/a", "/fx"},
	} {
		p, err := New(text)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range paths {
			if len(treeOf(p).Lookup(nil, path)) > 0 {
				t.Errorf("the keys of %q cover %q", text, path)
			}
		}
	}
}

func TestKeysAreFewDespiteManyOptionalSegments(t *testing.T) {
	p, err := New(strings.Repeat("/a?", 40))
	if err != nil {
		t.Fatal(err)
	}
	if n := len(Keys(p)); n > 40*maxBranches {
		t.Errorf("%d keys", n)
	}
	if !checker(t, p)(strings.Repeat("/a", 20)) {
		t.Error("no match")
	}
}

func FuzzPattern(f *testing.F) {
	f.Add("/t/:tenant/**", "/users/:id", "/t/1/users/7/")
	f.Add("/", `/a/:b(\d+)/*?/(d|e)+`, "/a/2/c/d/e/f/g")
	f.Add("/:x?", `/\*/:p(.*)/:rest*`, "/*/a//b")
	f.Fuzz(func(t *testing.T, mountText, text, path string) {
		if len(mountText)+len(text) > 200 {
			t.Skip("long repetitions only make the regexp compiler slow")
		}
		mount, _ := New(mountText)
		for _, compile := range []func(string) (*Pattern, error){New, Scope} {
			p, err := compile(text)
			if err != nil {
				return
			}
			checker(t, p)(path)
			joined, _ := Under(MountPrefix(mount), p)
			matched := checker(t, joined)(path)

			again, err := compile(joined.String())
			if err != nil || Matches(again, path) != matched {
				t.Fatalf("%q does not compile back to itself on %q: %v", joined, path, err)
			}
		}
	})
}
