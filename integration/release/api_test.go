// Package release_test checks the repository as a whole: its API and its manual.
package release_test

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const (
	root      = "../.."
	module    = "github.com/pollmux/pollmux/"
	apiRecord = root + "/api.txt"
)

var record = flag.Bool("record", false, "add new exported names to api.txt")

// A line leaves api.txt only by hand, so no command can record a break away.
func TestExportedAPIIsKept(t *testing.T) {
	content, err := os.ReadFile(apiRecord)
	if err != nil {
		t.Fatal(err)
	}
	recorded := strings.FieldsFunc(string(content), func(r rune) bool { return r == '\n' })
	current := exportedAPI(t)
	for _, line := range recorded {
		if !slices.Contains(current, line) {
			t.Errorf("incompatible change: removed or altered: %s", line)
		}
	}
	if *record && !t.Failed() {
		if err := os.WriteFile(apiRecord, []byte(strings.Join(current, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range current {
		if !slices.Contains(recorded, line) {
			t.Errorf("not in api.txt; run this test with -record: %s", line)
		}
	}
}

func exportedAPI(t *testing.T) (lines []string) {
	list := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Name}} {{.Export}}", "work")
	list.Dir, list.Stderr = root, os.Stderr
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	exports, public := map[string]string{}, []string(nil)
	for line := range strings.Lines(string(out)) {
		if fields := strings.SplitN(strings.TrimSpace(line), " ", 3); len(fields) == 3 {
			if exports[fields[0]] = fields[2]; fields[1] != "main" && isPublic(fields[0]) {
				public = append(public, fields[0])
			}
		}
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for _, path := range public {
		pkg, err := packages.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				for _, fact := range describe(object) {
					lines = append(lines, strings.ReplaceAll(path+": "+fact, module, ""))
				}
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func isPublic(path string) bool {
	rest, ours := strings.CutPrefix(path, module)
	return ours && !slices.ContainsFunc(strings.Split(rest, "/"), func(folder string) bool {
		return slices.Contains([]string{"internal", "benchmarks", "examples", "example", "integration", "tests"}, folder)
	})
}

// describe gives a line for each thing that a program could depend on.
func describe(object types.Object) (facts []string) {
	name, typ := object.Name(), types.Unalias(object.Type())
	switch object := object.(type) {
	case *types.Const:
		if name == "Native" { // its value depends on the build
			return []string{"const Native"}
		}
		return []string{fmt.Sprintf("const %s %s = %s", name, typ, object.Val().ExactString())}
	case *types.Var:
		return []string{fmt.Sprintf("var %s %s", name, typ)}
	case *types.Func:
		return []string{"func " + name + signature(object.Signature())}
	case *types.TypeName:
		if named, ok := typ.(*types.Named); object.IsAlias() && (!ok || isPublic(named.Obj().Pkg().Path())) {
			return []string{fmt.Sprintf("type %s = %s", name, typ)}
		}
	}
	switch underlying := typ.Underlying().(type) {
	case *types.Struct:
		facts = append(facts, "type "+name+" struct")
		for field := range underlying.Fields() {
			if field.Exported() {
				facts = append(facts, fmt.Sprintf("field %s.%s %s", name, field.Name(), field.Type()))
			}
		}
	case *types.Interface: // one line, because adding a method is a break too
		var methods []string
		for method := range underlying.Methods() {
			methods = append(methods, method.Name()+signature(method.Signature()))
		}
		return []string{fmt.Sprintf("type %s interface{%s}", name, strings.Join(methods, "; "))}
	case *types.Signature:
		facts = append(facts, "type "+name+" func"+signature(underlying))
	default:
		facts = append(facts, fmt.Sprintf("type %s %s", name, underlying))
	}
	onValue := types.NewMethodSet(typ)
	for selection := range types.NewMethodSet(types.NewPointer(typ)).Methods() {
		method, receiver := selection.Obj().(*types.Func), "*"+name
		if onValue.Lookup(method.Pkg(), method.Name()) != nil {
			receiver = name
		}
		if method.Exported() {
			facts = append(facts, fmt.Sprintf("method (%s) %s%s", receiver, method.Name(), signature(method.Signature())))
		}
	}
	return facts
}

// signature leaves out the names of parameters, which are free to change.
func signature(s *types.Signature) string {
	var constraints []string
	for parameter := range s.TypeParams().TypeParams() {
		constraints = append(constraints, fmt.Sprint(parameter, " ", parameter.Constraint()))
	}
	text := "(" + typeList(s.Params(), s.Variadic()) + ")"
	if constraints != nil {
		text = "[" + strings.Join(constraints, ", ") + "]" + text
	}
	if s.Results().Len() > 0 {
		text += " (" + typeList(s.Results(), false) + ")"
	}
	return text
}

func typeList(tuple *types.Tuple, variadic bool) string {
	var list []string
	for variable := range tuple.Variables() {
		if inner, ok := variable.Type().(*types.Signature); ok {
			list = append(list, "func"+signature(inner))
		} else {
			list = append(list, variable.Type().String())
		}
	}
	if variadic {
		list[len(list)-1] = "..." + strings.TrimPrefix(list[len(list)-1], "[]")
	}
	return strings.Join(list, ", ")
}
