package typescript

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// File is a generated TypeScript module. It holds only types, and imports nothing.
type File struct {
	Source []byte
}

// Write stores the file at path. It leaves one that is up to date alone, so that no watcher rebuilds.
func (f *File) Write(path string) error {
	if f.Check(path) == nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, f.Source, 0o644)
}

// Check returns an error that names the first difference, unless path holds the file.
// The line endings of a Windows checkout are no difference.
func (f *File) Check(path string) error {
	stored, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("%w; run go generate", err)
	}
	stored = bytes.ReplaceAll(stored, []byte("\r\n"), []byte("\n"))
	if bytes.Equal(stored, f.Source) {
		return nil
	}
	have, want := strings.SplitAfter(string(stored), "\n"), strings.SplitAfter(string(f.Source), "\n")
	line := 0
	for have[line] == want[line] { // Only a last line has no newline, so they differ before either ends.
		line++
	}
	return fmt.Errorf("%s:%d is stale; run go generate. It has %q, and the router gives %q",
		path, line+1, strings.TrimSpace(have[line]), strings.TrimSpace(want[line]))
}
