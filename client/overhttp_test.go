package client_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/internal/tools/need"
)

// overHTTP has the clients of the suites use the HTTP transport alone.
var overHTTP = os.Getenv("POLLMUX_OVER_HTTP") != ""

func suiteTransports() []client.Transport {
	if overHTTP {
		return []client.Transport{client.HTTP}
	}
	return nil
}

// TestWholeSuitesOverHTTP runs this binary again: the shared scenarios, and each client's own tests.
// It is not parallel, because beside their first run they would starve each other's timeouts.
func TestWholeSuitesOverHTTP(t *testing.T) {
	need.NodeModules(t, "..")
	names := slices.Concat([]string{"TestScenarios", "TestJavaScriptSuite"},
		regexp.MustCompile(`\bTest[A-Z]\w+`).FindAllString(readFile(t, "client_test.go"), -1))
	output := runWith(t, []string{"POLLMUX_OVER_HTTP=1"}, ".", os.Args[0], "-test.v", "-test.parallel=4", "-test.run=^("+strings.Join(names, "|")+")$")
	for _, name := range names {
		if !strings.Contains(output, "--- PASS: "+name+" ") {
			t.Errorf("%s did not run", name)
		}
	}
}
