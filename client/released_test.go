package client_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/need"
)

const firstRelease = "470823f"

// checkOutRelease returns a folder that holds the paths of the first release, or all of it.
func checkOutRelease(t *testing.T, paths ...string) string {
	git, tar := need.Program(t, "git"), need.Program(t, "tar")
	if exec.Command(git, "cat-file", "-e", firstRelease+"^{commit}").Run() != nil {
		t.Skipf("commit %s is not in this copy's history: run the test in a full clone", firstRelease)
	}
	dir := t.TempDir()
	archive := filepath.Join(dir, "release.tar")
	run(t, "..", git, append([]string{"archive", "--output", archive, firstRelease}, paths...)...)
	run(t, dir, tar, "-xf", archive)
	return dir
}

func TestReleasedClientPassesItsOwnTests(t *testing.T) {
	t.Parallel()
	release := checkOutRelease(t, "client")
	modules, err := filepath.Abs("../node_modules")
	if err := errors.Join(err, os.Symlink(modules, filepath.Join(release, "node_modules"))); err != nil {
		t.Fatal(err)
	}
	runSuites(t, filepath.Join(release, "client"), "native")
}

func TestScenariosWithAReleasedServer(t *testing.T) {
	t.Parallel()
	server := startReleasedServer(t)
	var scenarios []scenario
	for path, list := range map[string][]scenario{
		"/native":  append([]scenario{silenceIsNoticed}, releasedScenarios...),
		"/velaros": releasedScenarios,
	} {
		for _, each := range list {
			scenarios = append(scenarios, scenario{path[1:] + ": " + each.name, func(s *stage) {
				s.server, s.path = server, path
				each.play(s)
			}})
		}
	}
	playWithBothClients(t, scenarios)
}

func startReleasedServer(t *testing.T) (address string) {
	release := checkOutRelease(t)
	if err := os.CopyFS(filepath.Join(release, "server"), os.DirFS("testdata/released")); err != nil {
		t.Fatal(err)
	}
	program := filepath.Join(release, "server.exe")
	runWith(t, []string{"GOWORK=off"}, release, "go", "build", "-buildvcs=false", "-o", program, "./server")

	cmd := exec.CommandContext(t.Context(), program)
	_, inErr := cmd.StdinPipe()
	output, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	if _, err := fmt.Fscanln(output, &address); err != nil {
		t.Fatal(err)
	}
	return address
}

// A released native router answers a ping envelope with an error, in turn. Under compat/velaros nothing does.
var releasedScenarios = []scenario{
	{"an idle connection stays", func(s *stage) {
		u := s.connect(quickProbes)
		u.call(command{Op: "request", Path: "/never", Timeout: 20}).expect("timeout")
		time.Sleep(outlastProbes)
		u.sync()
		u.link.expectNoMore()
	}},
	{"a slow handler is no dead link", func(s *stage) {
		u := s.connect(quickProbes)
		u.sync()
		u.request("/sleep", outlastProbes).expect("reply null")
	}},
	{"a reply is a stream of one item, and a cancel does no harm", func(s *stage) {
		u := s.connect(settings{})
		u.stream("/echo", 1).expect("item 1", "end")
		stream := u.stream("/never", nil)
		u.sync()
		stream.stop()
		stream.expect("aborted")
		u.sync()
	}},
	{"a follow that meets silence gets a new connection", func(s *stage) {
		u := s.connect(quickProbes)
		u.silence()
		u.call(command{Op: "follow", Path: "/join", Plain: true}).expect("start")
	}},
	{"a follow joins again, and says that it has missed messages", func(s *stage) {
		u := s.connect(settings{})
		room := u.call(command{Op: "follow", Path: "/join", Plain: true})
		room.expect("start")
		u.away(func() {})
		room.expect("start", "missed")
		u.send("/publish", nil)
		u.messages.expect("1")
	}},
}

var silenceIsNoticed = scenario{"a link that goes silent is replaced", func(s *stage) {
	u := s.connect(quickProbes)
	u.sync()
	u.silence()
	u.link.expect("close 1006", "open")
}}
