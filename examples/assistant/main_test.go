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

func TestInBrowser(t *testing.T) {
	const script, question = "browser.test.js", `Is <b>this</b>  & "that" safe? 👋`
	node, chromium := need.NodeModules(t, "../.."), need.Program(t, "chromium")
	// Looking at the script also makes go test notice when it changes.
	if _, err := os.Stat(script); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, node, "--test-reporter=spec", script)
	cmd.Env = append(process.Env(), "ASSISTANT_PROGRAM="+os.Args[0], "ASSISTANT_BROKER="+process.StartNATS(t), "ASSISTANT_CHROMIUM="+chromium,
		"ASSISTANT_QUESTION="+question, "ASSISTANT_ANSWER="+compose(question))
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	if err != nil {
		t.Fatal(err)
	}
}
