package socketio

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/need"
)

const root = "../.."

// runClients gives a script three sites: for polling, for WebSocket and for the upgrade.
func runClients(t *testing.T, program, script string, env ...string) {
	t.Parallel()
	for _, source := range []string{script, "scenarios.js"} { // so that go test notices a change
		if _, err := os.Stat(source); err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, script, serveSite(t), serveSite(t), serveSite(t))
	cmd.Env, cmd.WaitDelay = append(os.Environ(), env...), time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	if err != nil {
		t.Fatal(err)
	}
}

func TestNodeClient(t *testing.T) { runClients(t, need.NodeModules(t, root), "clients.js") }

func TestChromiumClient(t *testing.T) {
	runClients(t, need.NodeModules(t, root), "clients.js", "CHROMIUM="+need.Program(t, "chromium"))
}

func TestPythonClient(t *testing.T) {
	runClients(t, need.Python(t, "socketio", "aiohttp"), "clients.py")
}
