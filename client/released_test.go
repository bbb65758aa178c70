package client_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/need"
)

const (
	firstRelease  = "470823f" // it has no Go client, no history and no pings
	secondRelease = "ad9adb6"
)

// checkOutRelease returns a folder that holds the paths of a release, or all of it.
func checkOutRelease(t *testing.T, commit string, paths ...string) string {
	git, tar := need.Program(t, "git"), need.Program(t, "tar")
	if exec.Command(git, "cat-file", "-e", commit+"^{commit}").Run() != nil {
		t.Skipf("commit %s is not in this copy's history: run the test in a full clone", commit)
	}
	dir := t.TempDir()
	archive := filepath.Join(dir, "release.tar")
	run(t, "..", git, append([]string{"archive", "--output", archive, commit}, paths...)...)
	run(t, dir, tar, "-xf", archive)
	modules, err := filepath.Abs("../node_modules")
	if err := errors.Join(err, os.Symlink(modules, filepath.Join(dir, "node_modules"))); err != nil {
		t.Fatal(err)
	}
	return dir
}

// Each release's JavaScript tests run against today's server: with their own client, and then with today's.
func TestReleasedJavaScriptSuites(t *testing.T) {
	t.Parallel()
	for _, commit := range []string{firstRelease, secondRelease} {
		t.Run(commit, func(t *testing.T) {
			dir := filepath.Join(checkOutRelease(t, commit, "client"), "client")
			runSuites(t, dir, "native")
			writeFile(t, filepath.Join(dir, "pollmux.js"), servedModule(t))
			runSuites(t, dir, "native")
		})
	}
}

// The release's client package, with its tests, becomes a module beside today's.
func TestReleasedClientsPlayTheirScenariosWithThisServer(t *testing.T) {
	t.Parallel()
	const path = "github.com/pollmux/pollmux"
	need.NodeModules(t, "..")
	release := checkOutRelease(t, secondRelease, "client")
	tests, _ := filepath.Glob(filepath.Join(release, "client", "*_test.go"))
	for _, name := range tests {
		writeFile(t, name, bytes.ReplaceAll([]byte(readFile(t, name)), []byte(path+`/client"`), []byte(path+`/released/client"`)))
	}
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	writeFile(t, filepath.Join(release, "go.mod"), []byte("module "+path+"/released\n\ngo 1.26\n"))
	env := []string{"GOWORK=" + filepath.Join(release, "go.work")}
	runWith(t, env, release, "go", "work", "init", ".", root)
	output := runWith(t, env, release, "go", "test", "-v", "-vet=off", "-run", "^TestScenarios$", "./client")
	for _, language := range []string{"Go", "JavaScript"} {
		if !bytes.Contains([]byte(output), []byte("--- PASS: TestScenarios/"+language+" ")) {
			t.Errorf("the %s client did not play:\n%s", language, output)
		}
	}
}

func TestScenariosWithReleasedServers(t *testing.T) {
	t.Parallel()
	first, second := startReleasedServer(t, firstRelease, "released"), startReleasedServer(t, secondRelease, "released", "released-rooms")
	var scenarios []scenario
	add := func(release, server, path string, lists ...[]scenario) {
		for _, each := range slices.Concat(lists...) {
			scenarios = append(scenarios, scenario{release + " " + path[1:] + ": " + each.name, func(s *stage) {
				s.server, s.path = server, path
				each.play(s)
			}})
		}
	}
	add(firstRelease, first, "/native", releasedScenarios, silenceScenarios)
	add(firstRelease, first, "/velaros", releasedScenarios)
	add(secondRelease, second, "/native", releasedScenarios, silenceScenarios, releasedRoomScenarios)
	add(secondRelease, second, "/velaros", releasedScenarios)
	playWithBothClients(t, scenarios)
}

// startReleasedServer builds the files of some folders of testdata inside a release.
func startReleasedServer(t *testing.T, commit string, folders ...string) (address string) {
	release := checkOutRelease(t, commit)
	for _, folder := range folders {
		if err := os.CopyFS(filepath.Join(release, "server"), os.DirFS("testdata/"+folder)); err != nil {
			t.Fatal(err)
		}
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

// The first release's native router answers a ping envelope with an error, in turn. Under compat/velaros nothing does.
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
	{"a key beside the data does no harm", func(s *stage) {
		s.connect(settings{}).retried("/echo", json.M{"key": 1}).expect(`reply {"key":1}`)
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

var silenceScenarios = []scenario{
	{"a link that goes silent is replaced", func(s *stage) {
		u := s.connect(quickProbes)
		u.sync()
		u.silence()
		u.link.expect("close 1006", "open")
	}},
}

// These servers refuse the leave event, and go on sending the room.
var releasedRoomScenarios = []scenario{
	{"follows share a room, a stop silences it, and it can be followed again", func(s *stage) {
		room, u, other := "kept "+rand.Text(), s.connect(settings{}), s.connect(settings{})
		say := func(n int) { other.request("/say", json.M{"room": room, "value": n}).expect("reply null") }
		first, second := u.started(room), u.started(room)
		u.away(func() { say(1) })
		for _, follow := range []*feed{first, second} {
			follow.expect("start", room+" 1")
		}
		position := first.position()
		first.stop()
		second.stop()
		say(2)
		u.sync()
		second.expectNoMore()
		for range 10 {
			again := u.follow(room, position)
			again.expect("start", room+" 2")
			again.stop()
		}
		last := u.started(room)
		say(3)
		last.expect(room + " 3")
	}},
}
