// The wire does not depend on these tags, and compiling the released node takes a while.

//go:build !race && !nopoll

package history

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/pollmux/pollmux/router"
)

const releasedCommit = "470823f5fd7118411cc0ffddb828324605dadaa9"

// buildReleasedNode compiles testdata/released in a copy of the released commit.
func buildReleasedNode(dir string) (program string, err error) {
	program, archive := filepath.Join(dir, "node"), filepath.Join(dir, "released.tar")
	run := func(in string, command ...string) {
		if err == nil {
			step := exec.Command(command[0], command[1:]...)
			step.Dir, step.Env = in, append(os.Environ(), "GOWORK="+filepath.Join(dir, "go.work"))
			if output, failure := step.CombinedOutput(); failure != nil {
				err = fmt.Errorf("%s: %w\n%s", command, failure, output)
			}
		}
	}
	run("../..", "git", "archive", "--output", archive, releasedCommit)
	run(dir, "tar", "-xf", archive)
	if err == nil {
		err = os.CopyFS(filepath.Join(dir, "integration", "released"), os.DirFS("testdata/released"))
	}
	run(dir, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", program, "./integration/released")
	return program, err
}

func TestReleasedNodeSharesPlainRooms(t *testing.T) {
	if exec.Command("git", "cat-file", "-e", releasedCommit+"^{commit}").Run() != nil {
		t.Skip("this copy lacks the git history with the released commit " + releasedCommit)
	}
	dir := t.TempDir()
	build := sync.OnceValues(func() (string, error) { return buildReleasedNode(dir) })
	onBrokers(t, func(t *testing.T, c *cluster) {
		program, err := build()
		must(t, err)
		url, _ := c.startProcess(program)
		a := c.node()
		old, current := dial(t, url, asJSON), a.member(asJSON, "plain")
		old.send("/join", "plain")
		old.expect("true")

		old.send("/publish", 1)
		old.expect("1")
		current.expect("1")
		a.count("plain", 2, 2)
		old.expect("2")
		current.expect("2")

		// The packets that it does not know reach none of its clients.
		must(t, current.Track("plain", "ann", 1))
		c.node().awaitPresence("plain", "ann=1")
		must(t, a.Publish("plain", router.Named("/news", "text")))
		if m := old.next(); m.Path != "/news" || m.Room != "plain" || string(m.Data) != `{"message":"text"}` {
			t.Errorf("the released node sent %+v (%s)", m, m.Data)
		}
		must(t, a.Disconnect("plain", 4000, ""))
		a.count("plain", 3, 3)
		old.expect("3")

		// In a kept room its members get the messages, without positions.
		old.send("/join", "room")
		old.expect("true")
		a.count("room", 4, 4)
		old.expect("4")
	})
}
