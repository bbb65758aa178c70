package main

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/pollmux/pollmux/examples/internal/process"
	"github.com/pollmux/pollmux/internal/tools/need"
)

func TestMain(m *testing.M) { process.Main(m, main) }

func TestThreeKindsOfClientThroughARollingRestart(t *testing.T) {
	const script = "browser.test.js"
	node, chromium, python := need.NodeModules(t, "../.."), need.Program(t, "chromium"), need.Python(t, "socketio", "aiohttp")
	for _, source := range []string{script, "hall.py"} { // so that go test notices a change
		if _, err := os.Stat(source); err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, node, "--test-reporter=spec", script)
	cmd.Env = append(process.Env(), "HALL_PROGRAM="+os.Args[0], "HALL_BROKER="+process.StartNATS(t), "HALL_CHROMIUM="+chromium, "HALL_PYTHON="+python)
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	if err != nil {
		t.Fatal(err)
	}
}
