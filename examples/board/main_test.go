package main

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/need"
)

// TestMain lets the test binary stand in for the board, which saves a build and keeps -race.
func TestMain(m *testing.M) {
	if os.Getenv("BOARD_PROGRAM") != "" {
		main()
		return
	}
	m.Run()
}

func TestInBrowser(t *testing.T) {
	runInBrowser(t, "browser.test.js", "BOARD_PROGRAM="+os.Args[0], "BOARD_FOLDER="+t.TempDir(), "GORACE=halt_on_error=1")
}

func runInBrowser(t *testing.T, script string, env ...string) {
	node, chromium := need.NodeModules(t, "../.."), need.Program(t, "chromium")
	// Looking at the script also makes go test notice when it changes.
	if _, err := os.Stat(script); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, node, "--test-reporter=spec", script)
	cmd.Env = append(append(os.Environ(), env...), "BOARD_CHROMIUM="+chromium)
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	if err != nil {
		t.Fatal(err)
	}
}
