// Package frontend lets a test use the JavaScript client as its users do: packed by npm,
// and installed in a Vite project outside the repository.
package frontend

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/need"
)

// Project is a temporary folder with sources and packages.
type Project struct {
	Dir string

	t          *testing.T
	node, root string
}

// New copies the folder sources, and installs the client of the repository at root beside them.
// React and Vite are links to the repository's own, so that no registry is asked.
func New(t *testing.T, root, sources string) *Project {
	t.Helper()
	node, npm := need.NodeModules(t, root), need.Program(t, "npm")
	root, err := filepath.Abs(root)
	p := &Project{Dir: t.TempDir(), t: t, node: node, root: root}
	client := filepath.Join(root, "client")
	if err := errors.Join(err, os.CopyFS(p.Dir, os.DirFS(sources)), notice(client),
		os.WriteFile(filepath.Join(p.Dir, "package.json"), []byte(`{"private": true, "type": "module"}`), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	env := []string{"npm_config_cache=" + t.TempDir(), "npm_config_update_notifier=false"}
	tarball := p.run(env, npm, "pack", "--silent", client)
	p.run(env, npm, "install", "--offline", "--no-audit", "--no-fund", "./"+tarball)
	for _, name := range []string{"react", "react-dom", "vite", "@vitejs", "@types"} {
		if err := os.Symlink(filepath.Join(root, "node_modules", name), filepath.Join(p.Dir, "node_modules", name)); err != nil {
			t.Fatal(err)
		}
	}
	return p
}

// notice makes go test run again when a file of dir changes.
func notice(dir string) error {
	return filepath.WalkDir(dir, func(_ string, _ fs.DirEntry, err error) error { return err })
}

// Build checks the types, and has Vite write the folder that it returns. mode is
// "production", or "development" for the React in which StrictMode takes effect.
func (p *Project) Build(mode string) (dist string) {
	p.t.Helper()
	p.Node(nil, filepath.Join(p.root, "node_modules/typescript/bin/tsc"))
	p.Node([]string{"NODE_ENV=" + mode}, "node_modules/vite/bin/vite.js", "build", "--mode", mode)
	return filepath.Join(p.Dir, "dist")
}

// Node runs node in the project, with env added, and returns what it prints.
func (p *Project) Node(env []string, args ...string) string {
	p.t.Helper()
	return p.run(env, p.node, args...)
}

func (p *Project) run(env []string, program string, args ...string) string {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.WaitDelay = p.Dir, time.Second
	cmd.Env = append(cmd.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		p.t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return strings.TrimSpace(string(output))
}
