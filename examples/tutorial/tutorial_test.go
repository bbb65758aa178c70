// The programs under test are built afresh, so these two builds would only repeat the work.
//go:build !race && !nopoll

package main

import (
	"context"
	"flag"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/need"
)

var update = flag.Bool("update", false, "write the tutorial's finished files to this folder")

var (
	stepHeading = regexp.MustCompile(`(?m)^## \d+\. `)
	// A block, and the file that the sentence before it names.
	block = regexp.MustCompile("(?s)(?:`([\\w./]+)`:\n\n)?```(\\w+)\n(.*?)```")
)

// project is the reader's folder: the text of each file, by name.
type project map[string]string

// steps follows the tutorial, and returns the folder as it is after each step.
func steps(t *testing.T) (after []project) {
	files := project{}
	for _, step := range stepHeading.Split(read(t, "../../docs/tutorial.md"), -1)[1:] {
		for _, match := range block.FindAllStringSubmatch(step, -1) {
			switch name, language, text := match[1], match[2], match[3]; {
			case language == "sh":
			case name == "":
				t.Fatalf("the tutorial names no file for:\n%s", text)
			case language == "diff":
				files[name] = patch(t, files[name], text)
			default:
				files[name] = text
			}
		}
		after = append(after, maps.Clone(files))
	}
	if len(after) == 0 {
		t.Fatal("found no steps in the tutorial")
	}
	return after
}

// patch applies changes, each of which must fit in exactly one place.
func patch(t *testing.T, file, diff string) string {
	for change := range strings.SplitSeq(diff, " ...\n") {
		var before, after string
		for line := range strings.Lines(change) {
			if line[0] != '+' {
				before += line[1:]
			}
			if line[0] != '-' {
				after += line[1:]
			}
		}
		if places := strings.Count(file, before); places != 1 {
			t.Fatalf("this change fits in %d places:\n%s", places, change)
		}
		file = strings.Replace(file, before, after, 1)
	}
	return file
}

func TestThisFolderIsTheLastStep(t *testing.T) {
	all := steps(t)
	for name, want := range all[len(all)-1] {
		if *update {
			write(t, name, want)
		}
		if read(t, name) != want {
			t.Errorf("%s differs from the tutorial's; run this test with -update", name)
		}
	}
}

func TestEachStepBuildsAndWorks(t *testing.T) {
	for i, files := range steps(t) {
		step := strconv.Itoa(i + 1)
		t.Run(step, func(t *testing.T) { try(t, step, files) })
	}
}

func TestTheReadmesProgramBuildsAndWorks(t *testing.T) {
	for _, match := range block.FindAllStringSubmatch(read(t, "../../README.md"), -1) {
		if match[2] == "go" {
			try(t, "readme", project{"main.go": match[3]})
			return
		}
	}
	t.Fatal("found no program in the README")
}

// try builds a project for a free port, and has browser.test.js run and use it.
func try(t *testing.T, step string, files project) {
	folder, listen := t.TempDir(), freeAddress(t)
	program := filepath.Join(folder, "chat.exe")
	build := []string{"build", "-o", program}
	// Tokens expire while the test watches.
	adapt := strings.NewReplacer(address, listen, "tokenLife = 5 * time.Minute", "tokenLife = 6 * time.Second")
	for name, text := range files {
		write(t, filepath.Join(folder, name), adapt.Replace(text))
		if filepath.Ext(name) == ".go" {
			build = append(build, filepath.Join(folder, name))
		}
	}
	run(t, nil, "go", build...)

	const script = "browser.test.js"
	read(t, script) // so that go test notices when it changes
	node, chromium := need.NodeModules(t, "../.."), need.Program(t, "chromium")
	run(t, []string{"STEP=" + step, "PROGRAM=" + program, "ADDRESS=" + listen, "CHROMIUM=" + chromium}, node, "--test-reporter=spec", script)
}

func freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

func run(t *testing.T, env []string, program string, args ...string) {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env, cmd.WaitDelay = append(os.Environ(), env...), time.Second
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func read(t *testing.T, name string) string {
	content, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func write(t *testing.T, name, text string) {
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}
