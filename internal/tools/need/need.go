// Package need lets a test state what it needs from the machine. A test whose
// need is unmet skips, or fails when the CI environment variable is set.
package need

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Program returns the path of an installed program.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	missing(t, name+" is not installed")
	return ""
}

// NodeModules returns the path of node, given that the packages of dir are installed.
func NodeModules(t testing.TB, dir string) string {
	t.Helper()
	node := Program(t, "node")
	if _, err := os.Stat(filepath.Join(dir, "node_modules")); err != nil {
		missing(t, "Node packages are not installed: run npm ci in "+dir)
	}
	return node
}

// Python returns the path of a Python that can import the modules.
func Python(t testing.TB, modules ...string) string {
	t.Helper()
	list := strings.Join(modules, ", ")
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.Command(python, "-c", "import "+list).Run() == nil {
			return python
		}
	}
	missing(t, "no python3 has the modules "+list)
	return ""
}

func missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
