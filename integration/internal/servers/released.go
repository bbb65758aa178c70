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

const releasedCommit = "ad9adb6"

//go:embed testdata/ad9adb6/main.go
var releasedSource []byte

// Released is a node of the commit ad9adb6, in a process of its own.
// testdata/ad9adb6/main.go has its options and routes.
type Released struct {
	// URL is where its clients connect.
	URL     string
	Process *os.Process
}

// StartReleased starts such a node on the broker at an Address. It skips the test in
// a copy without the git history.
func StartReleased(t testing.TB, address string) *Released {
	if exec.Command("git", "cat-file", "-e", releasedCommit+"^{commit}").Run() != nil {
		t.Skip("this copy lacks the git history with the released commit " + releasedCommit)
	}
	program, err := releasedProgram()
	must(t, err)
	node := exec.Command(program, address)
	_, err = node.StdinPipe() // it ends with this process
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

// releasedProgram leaves the program in the user's cache, for other packages and later runs.
var releasedProgram = sync.OnceValues(func() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	program := filepath.Join(cache, fmt.Sprintf("pollmux-test-%s-%.8x", releasedCommit, sha256.Sum256(releasedSource)))
	if _, err := os.Stat(program); err == nil {
		return program, nil
	}
	dir, err := os.MkdirTemp(cache, "pollmux-build")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	if err := buildReleased(dir); err != nil {
		return "", err
	}
	return program, os.Rename(filepath.Join(dir, "node"), program)
})

func buildReleased(dir string) error {
	top, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, "main.go"), releasedSource, 0o600); err != nil {
		return err
	}
	archive := filepath.Join(dir, "released.tar")
	for _, command := range [][]string{
		{"git", "-C", strings.TrimSpace(string(top)), "archive", "--output", archive, releasedCommit},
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
