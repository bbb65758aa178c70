package servers

import (
	"bufio"
	"crypto/sha256"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

//go:embed testdata/ad9adb6/main.go
var releasedSource []byte

// Released is a node of the commit ad9adb6, in a process of its own.
// testdata/ad9adb6/main.go has its options and routes.
type Released struct {
	// URL is where its clients connect.
	URL     string
	Process *os.Process
}

// StartReleased starts such a node on the broker at an Address.
func StartReleased(t testing.TB, address string) *Released {
	node := exec.Command(BuildReleased(t, "ad9adb6", releasedSource), address)
	_, err := node.StdinPipe() // it ends with this process
	must(t, err)
	output, err := node.StdoutPipe()
	must(t, err)
	must(t, node.Start())
	t.Cleanup(func() {
		_ = node.Process.Kill() // it may be dead already
		_ = node.Wait()
	})
	line, err := bufio.NewReader(output).ReadString('\n')
	must(t, err)
	return &Released{"ws://" + strings.TrimSpace(line), node.Process}
}

var building sync.Mutex

// BuildReleased compiles a main package against a commit, and leaves the program in the
// user's cache for other packages and later runs. It skips the test without the git history.
func BuildReleased(t testing.TB, commit string, source []byte) (program string) {
	if exec.Command("git", "cat-file", "-e", commit+"^{commit}").Run() != nil {
		t.Skip("this copy lacks the git history with the released commit " + commit)
	}
	building.Lock()
	defer building.Unlock()
	cache, err := os.UserCacheDir()
	must(t, err)
	program = filepath.Join(cache, fmt.Sprintf("pollmux-test-%s-%.8x", commit, sha256.Sum256(source)))
	if _, err := os.Stat(program); err == nil {
		return program
	}
	dir, err := os.MkdirTemp(cache, "pollmux-build")
	must(t, err)
	defer os.RemoveAll(dir)
	must(t, buildIn(dir, commit, source))
	must(t, os.Rename(filepath.Join(dir, "node"), program))
	return program
}

func buildIn(dir, commit string, source []byte) error {
	top, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, "main.go"), source, 0o600); err != nil {
		return err
	}
	archive := filepath.Join(dir, "released.tar")
	for _, command := range [][]string{
		{"git", "-C", strings.TrimSpace(string(top)), "archive", "--output", archive, commit},
		{"tar", "-xf", archive},
		{"go", "build", "-buildvcs=false", "-ldflags=-w", "-o", "node", "main.go"},
	} {
		step := exec.Command(command[0], command[1:]...)
		step.Dir, step.Env = dir, append(os.Environ(), "GOWORK="+filepath.Join(dir, "go.work"))
		if output, err := step.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", command, err, output)
		}
	}
	return nil
}
