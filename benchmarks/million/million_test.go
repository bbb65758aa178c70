//go:build linux

package main

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Each step fails unless every connection got what it was due.
func TestRunsOnSimulatedSockets(t *testing.T) {
	program := filepath.Join(t.TempDir(), "million")
	if output, err := exec.Command("go", "build", "-tags", "simsockets", "-o", program, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	output, err := exec.CommandContext(t.Context(), program, "-conns=1200", "-base=0", "-check=0", "-workers=2").CombinedOutput()
	if err != nil || !strings.Contains(string(output), "1200 simulated  target") {
		t.Fatalf("%v\n%s", err, output)
	}
}
