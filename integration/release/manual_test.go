package release_test

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/need"
)

var (
	codeBlock = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```")
	codeSpan  = regexp.MustCompile("`[^`\n]*`")
	localLink = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^\pL\pN_ -]`)

	readme   = filepath.Join(root, "README.md")
	tutorial = filepath.Join(root, "docs", "tutorial.md")
)

// filesNamed returns the text of the repository's files with a suffix, by path.
// It leaves out the folders in which Go compiles nothing.
func filesNamed(t *testing.T, suffix string) map[string]string {
	files := map[string]string{}
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{"node_modules", ".git", "testdata"}, entry.Name()):
			return fs.SkipDir
		case !entry.IsDir() && strings.HasSuffix(path, suffix):
			content, err := os.ReadFile(path)
			files[path] = string(content)
			return err
		}
		return nil
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d files named *%s: %v", len(files), suffix, err)
	}
	return files
}

// samples returns the blocks that are in one of the languages, by page.
func samples(t *testing.T, languages ...string) map[string][]string {
	blocks := map[string][]string{}
	for page, text := range filesNamed(t, ".md") {
		for _, match := range codeBlock.FindAllStringSubmatch(text, -1) {
			if match[1] == "" {
				t.Errorf("%s: this block names no language:\n%s", page, match[2])
			}
			if slices.Contains(languages, match[1]) {
				blocks[page] = append(blocks[page], match[2])
			}
		}
	}
	if len(blocks) == 0 {
		t.Fatalf("found no %s in the manual", languages[0])
	}
	return blocks
}

func withoutSpacing(code string) string { return strings.Join(strings.Fields(code), " ") }

// A block of Go in the manual is a whole file, or an excerpt of one that is compiled.
func TestGoInTheManualCompiles(t *testing.T) {
	var sources []string
	for _, source := range filesNamed(t, ".go") {
		sources = append(sources, withoutSpacing(source))
	}
	pages := samples(t, "go", "golang")
	delete(pages, tutorial) // examples/tutorial builds each of its steps
	for page, blocks := range pages {
		for _, block := range blocks {
			code := withoutSpacing(block)
			if slices.ContainsFunc(sources, func(source string) bool { return strings.Contains(source, code) }) {
				continue
			}
			if err := run("go", "vet", write(t, t.TempDir(), "block.go", block)); err != nil {
				t.Errorf("%s: this block is in no Go file, and does not compile alone:\n%s\n%v", page, block, err)
			}
		}
	}
}

// A hook without Next skips those that a reader adds after it.
func TestHooksInTheManualCallNext(t *testing.T) {
	literal := regexp.MustCompile(`(?ms)\.Use(?:Open|Close)\(func\(.*?^\+?\t?}\)$`)
	named := regexp.MustCompile(`\.Use(?:Open|Close)\(([\w, ]+)\)`)
	found := 0
	for page, blocks := range samples(t, "go", "golang", "diff") {
		code := strings.Join(blocks, "")
		hooks := literal.FindAllString(code, -1)
		for _, match := range named.FindAllStringSubmatch(code, -1) {
			for name := range strings.SplitSeq(match[1], ", ") {
				hooks = append(hooks, name+regexp.MustCompile(`(?ms)^func `+name+`\(.*?^}`).FindString(code))
			}
		}
		for _, hook := range hooks {
			if found++; !strings.Contains(hook, "c.Next()") {
				t.Errorf("%s: this hook does not call Next:\n%s", page, hook)
			}
		}
	}
	if found == 0 {
		t.Error("found no hook in the manual")
	}
}

// go doc shows no methods for an alias.
func TestRoutersDocLeadsToTheMethodsOfContext(t *testing.T) {
	page, err := exec.Command("go", "doc", "-C", root, "./router", "Context").Output()
	if err != nil || !strings.Contains(string(page), "ctx.Context.Reply") {
		t.Fatalf("%v in:\n%s", err, page)
	}
	if err := run("go", "doc", "-C", root, "ctx.Context.Reply"); err != nil {
		t.Error(err)
	}
}

// A page's blocks are one module, as a reader goes through them.
func TestTypeScriptInTheManualCompiles(t *testing.T) {
	node, project := need.NodeModules(t, root), t.TempDir()
	types, err := filepath.Abs(filepath.Join(root, "client", "index.d.ts"))
	if err != nil {
		t.Fatal(err)
	}
	for page, blocks := range samples(t, "ts", "typescript") {
		name := strings.ReplaceAll(strings.TrimPrefix(filepath.ToSlash(page), root+"/"), "/", "-")
		write(t, project, name+".ts", strings.Join(blocks, "")+"export {};\n")
	}
	config := write(t, project, "tsconfig.json", fmt.Sprintf(`{"compilerOptions": {"strict": true, "noEmit": true, "types": [],
		"target": "es2022", "module": "esnext", "moduleResolution": "bundler", "paths": {"@pollmux/client": [%q]}}}`, types))
	if err := run(node, filepath.Join(root, "node_modules", "typescript", "bin", "tsc"), "-p", config); err != nil {
		t.Error(err)
	}
}

func TestJavaScriptInTheManualParses(t *testing.T) {
	node := need.Program(t, "node")
	for page, blocks := range samples(t, "js", "javascript") {
		for _, block := range blocks {
			if err := run(node, "--check", write(t, t.TempDir(), "block.mjs", block)); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}

func TestNoLinkIsDead(t *testing.T) {
	pages := filesNamed(t, ".md")
	for page, text := range pages {
		prose := codeSpan.ReplaceAllString(codeBlock.ReplaceAllString(text, ""), "")
		for _, match := range localLink.FindAllStringSubmatch(prose, -1) {
			file, anchor, target := match[1], match[2], page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, file)
			} else if anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s links to %s#%s, which is no heading", page, file, anchor)
			}
		}
	}
}

// anchors returns the names that GitHub gives a page's headings.
func anchors(page string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		names = append(names, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func TestTheReadmeListsEveryPageAndModule(t *testing.T) {
	pages := filesNamed(t, ".md")
	for page := range pages {
		if name, ok := strings.CutPrefix(filepath.ToSlash(page), root+"/docs/"); ok && !strings.Contains(pages[readme], "(docs/"+name+")") {
			t.Errorf("the README does not list docs/%s", name)
		}
	}
	for file := range filesNamed(t, "go.mod") {
		folder, nested := strings.CutPrefix(filepath.ToSlash(filepath.Dir(file)), root+"/")
		if nested && isPublic(module+folder) && !strings.Contains(pages[readme], "`"+folder+"`") {
			t.Errorf("the README does not list the module %s", folder)
		}
	}
}

func write(t *testing.T, folder, name, text string) (path string) {
	path = filepath.Join(folder, name)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func run(program string, args ...string) error {
	if out, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}
