package client_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/internal/tools/need"
)

// Node 20 has its own WebSocket only behind this flag; later versions accept it.
const nativeWebSocket = "--experimental-websocket"

func TestJavaScriptSuite(t *testing.T) {
	t.Parallel()
	if overHTTP {
		runSuites(t, ".", "fetch")
	} else {
		runSuites(t, ".", "native", "ws")
	}
}

// runSuites runs the tests in dir/test against today's server, on each implementation of WebSocket.
func runSuites(t *testing.T, dir string, implementations ...string) {
	node := need.NodeModules(t, "..")
	suites, err := filepath.Glob(filepath.Join(dir, "test/*.test.js"))
	if err != nil || len(suites) == 0 {
		t.Fatalf("no suites in %s/test: %v", dir, err)
	}
	url := startServer(t)
	for _, implementation := range implementations {
		t.Run(implementation, func(t *testing.T) {
			env := []string{"POLLMUX_URL=" + url, "POLLMUX_WEBSOCKET=" + implementation}
			t.Log(runWith(t, env, ".", node, append([]string{nativeWebSocket, "--test", "--test-reporter=spec"}, suites...)...))
		})
	}
}

func TestPackedPackageInstallsAndTheManualsSamplesCompile(t *testing.T) {
	t.Parallel()
	node, npm := need.NodeModules(t, ".."), need.Program(t, "npm")
	tsc, err := filepath.Abs("../node_modules/.bin/tsc")
	if err != nil {
		t.Fatal(err)
	}
	project := t.TempDir()
	for name, content := range map[string]string{
		"package.json": `{"type": "module"}`,
		"consumer.ts":  readFile(t, "test/consumer.ts"),
		"manual.ts":    samplesOfTheManual(t, "../docs/client.md"),
		"auth.ts":      samplesOfTheManual(t, "../docs/auth.md"),
	} {
		writeFile(t, filepath.Join(project, name), []byte(content))
	}
	env := []string{"npm_config_cache=" + t.TempDir(), "npm_config_update_notifier=false"}

	tarball := runWith(t, env, ".", npm, "pack", "--silent", "--pack-destination", project)
	// Offline with an empty cache, a package with any dependency would not install.
	runWith(t, env, project, npm, "install", "--offline", "--no-audit", "--no-fund", "./"+tarball)
	run(t, project, tsc, "--strict", "--module", "nodenext", "--target", "es2022", "consumer.ts", "manual.ts", "auth.ts")
	got := run(t, project, node, nativeWebSocket, "--no-warnings", "--input-type=module", "--eval",
		`import { echo } from "./consumer.js"; console.log(await echo(process.argv[1], "packed"))`, startServer(t)+"/ws")
	if got != "packed" {
		t.Errorf("the installed client echoed %q", got)
	}
	// React Native's bundler ignores "exports" before 0.79, and so does require with a path.
	run(t, project, node, "--input-type=commonjs", "--eval",
		`for (const entry of ["client", "client/react"]) require.resolve("./node_modules/@pollmux/" + entry)`)
}

// samplesOfTheManual joins a page's into one module, as a reader goes through them.
func samplesOfTheManual(t *testing.T, page string) (module string) {
	blocks := regexp.MustCompile("(?ms)^```(?:ts|js|typescript|javascript)\n(.*?)^```").FindAllStringSubmatch(readFile(t, page), -1)
	if len(blocks) == 0 {
		t.Fatal("found no TypeScript in " + page)
	}
	for _, block := range blocks {
		module += block[1]
	}
	return module
}

func TestHandlerServesTheModule(t *testing.T) {
	server := httptest.NewServer(client.Handler())
	defer server.Close()
	get := func(etag string) (*http.Response, string) {
		request, _ := http.NewRequest(http.MethodGet, server.URL+"/any/name", nil)
		request.Header.Set("If-None-Match", etag)
		response, err := server.Client().Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return response, string(body)
	}

	first, body := get(`"of an older server"`)
	if got := first.Header.Get("Content-Type"); !strings.HasPrefix(got, "text/javascript") {
		t.Errorf("Content-Type is %q, which browsers refuse for a module", got)
	}
	if again, _ := get(first.Header.Get("ETag")); again.StatusCode != http.StatusNotModified {
		t.Errorf("revalidation got %s", again.Status)
	}

	alone := t.TempDir()
	writeFile(t, filepath.Join(alone, "served.mjs"), []byte(body))
	exports := run(t, alone, need.Program(t, "node"), "--input-type=module", "--eval", `console.log(Object.keys(await import("./served.mjs")).join())`)
	if exports != "Client,ConnectionError,ReplyError,TimeoutError" {
		t.Errorf("the module exports %s", exports)
	}
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	return runWith(t, nil, dir, program, args...)
}

func runWith(t *testing.T, env []string, dir, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	cmd.Env = append(cmd.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return strings.TrimSpace(string(output))
}

func servedModule(t *testing.T) []byte {
	response := httptest.NewRecorder()
	client.Handler().ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
	return response.Body.Bytes()
}

func writeFile(t *testing.T, name string, content []byte) {
	t.Helper()
	if err := os.WriteFile(name, content, 0o600); err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
