// Package process lets an example's tests run its main function as a real process.
// The test binary stands in for the example, which saves a build and keeps -race.
package process

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

const runMainVariable = "POLLMUX_RUN_EXAMPLE"

// Main is the body of TestMain.
func Main(m *testing.M, main func()) {
	if os.Getenv(runMainVariable) != "" {
		main()
		return
	}
	m.Run()
}

// Env is the environment in which the test binary acts as the example.
func Env() []string {
	// The race detector would otherwise sleep for a second at exit.
	return append(os.Environ(), runMainVariable+"=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1")
}

// Command prepares the example. It is killed when the test ends, or after two minutes.
func Command(t *testing.T, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, os.Args[0], args...)
	cmd.Env = Env()
	return cmd
}

// Server is a running example.
type Server struct{ URL string }

// Start runs the example on a free loopback port, and waits for its first
// line, which must end with its URL.
func Start(t *testing.T, args ...string) *Server {
	t.Helper()
	cmd := Command(t, append([]string{"-addr", "127.0.0.1:0"}, args...)...)
	pipe, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })

	output := bufio.NewScanner(pipe)
	output.Scan()
	_, address, found := strings.Cut(output.Text(), " http://")
	if !found {
		t.Fatalf("the example did not start: %q", output.Text())
	}
	return &Server{URL: "http://" + address}
}
