//go:build linux

package main

import (
	"encoding/xml"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/netpoll"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == serveCommand {
		main()
		return
	}
	m.Run()
}

// Each Go server answers each of its workloads correctly, at a toy size.
func TestRowsRun(t *testing.T) {
	if !netpoll.Native {
		t.Skip("the benchmarks refuse to measure the fallback")
	}
	m, err := findMachine()
	if err != nil {
		t.Skip(err)
	}
	if err := m.claim(); err != nil {
		t.Fatal(err)
	}
	type variant struct {
		spec servers.Spec
		wss  bool
	}
	tried := map[variant]bool{}
	for _, r := range allRows() {
		r.entrants = slices.DeleteFunc(r.entrants, func(e entrant) bool {
			v := variant{e.spec, e.wss}
			repeated := tried[v] && e.spec.Server != pollmux
			tried[v] = true
			return repeated || slices.Contains([]string{uws, centrifuge, zishang, nodeSocketIO}, e.spec.Server) || r.name == "idle-cpu" // it waits for a heartbeat
		})
		if len(r.entrants) == 0 {
			continue
		}
		for i := range r.entrants {
			r.entrants[i].conns, r.entrants[i].plan.Spin, r.entrants[i].warmUp = 4, false, 0
		}
		if r.redis {
			need.Program(t, redisProgram)
		}
		result, err := measureRow(t.Context(), m, settings{rounds: 1, duration: 2 * time.Millisecond}, r)
		if err != nil {
			t.Errorf("%s: %v", r.name, err)
			continue
		}
		for _, e := range r.entrants {
			for _, metric := range r.metrics {
				if value, found := result.median(metric, e.label); !found || math.IsNaN(value) || math.IsInf(value, 0) {
					t.Errorf("%s, %s: %s is %v", r.name, e.label, metric, value)
				}
			}
		}
	}
}

func resultOf(m metric, samples map[string][]float64) rowResult {
	return rowResult{Machine: "a test", Samples: map[string]map[string][]float64{string(m): samples}}
}

func TestVerdicts(t *testing.T) {
	result := resultOf(p99, map[string][]float64{pollmux: {90, 8, 7}, gws: {9, 10, 70}, coder: {900, 16, 14}, floor: {1}, uws: {2}})
	r := row{targets: []target{
		ratio(p99, 0.8, gws), ratio(p99, 0.79, bestGoPeer), atMost(p99, 7.9), ratio(p99, 1, nbio), atMost(p50, 1),
	}}
	want := []verdict{
		{"p99 ms ≤ 0.8 × gws", "0.800 ×", true},
		{"p99 ms ≤ 0.79 × best Go peer", "0.800 × gws", false},
		{"p99 ms ≤ 7.9", "8.00", false},
	}
	if got := r.verdicts(result); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	result = resultOf(perSecond, map[string][]float64{pollmux: {90}, gws: {100}, gorilla: {50}})
	r = row{targets: []target{ratio(perSecond, 0.9, bestGoPeer), ratio(perSecond, 1, bestGoPeer)}}
	want = []verdict{
		{"messages per second ≥ 0.9 × best Go peer", "0.900 × gws", true},
		{"messages per second ≥ 1 × best Go peer", "0.900 × gws", false},
	}
	if got := r.verdicts(result); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// The ranks are those of the sign test's tables.
func TestMedianBounds(t *testing.T) {
	for rounds, want := range map[int][2]float64{0: {}, 5: {}, 6: {1, 6}, 9: {2, 8}, 12: {3, 10}, 20: {6, 15}, 100: {40, 61}} {
		ranks := make([]float64, rounds)
		for i := range ranks {
			ranks[i] = float64(i + 1)
		}
		if low, high, found := medianBounds(ranks); [2]float64{low, high} != want || found != (rounds >= 6) {
			t.Errorf("%d rounds: got %v to %v (%v), want %v", rounds, low, high, found, want)
		}
	}
}

func TestEveryTargetCanBeJudged(t *testing.T) {
	for _, r := range allRows() {
		result := rowResult{Samples: map[string]map[string][]float64{}}
		for _, e := range r.entrants {
			for _, m := range r.metrics {
				result.add(m, e.label, 1)
			}
		}
		if judged := len(r.verdicts(result)); judged != len(r.targets) {
			t.Errorf("%s: %d of %d targets name what the row measures", r.name, judged, len(r.targets))
		}
	}
}

func TestPublishReplacesOnlyTheMeasuredRows(t *testing.T) {
	checkout := t.TempDir()
	for _, dir := range []string{"docs", "benchmarks"} {
		if err := os.Mkdir(filepath.Join(checkout, dir), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.WriteFile(filepath.Join(checkout, pageFile), []byte("above\n"+tablesBegin+tablesEnd+"below\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	first := results{
		"echo-1": resultOf(cpuPerMessage, map[string][]float64{pollmux: {11.1}, gws: {22.2}, nbio: {33.3}}),
		"idle":   resultOf(bytesPerConn, map[string][]float64{pollmux: {1234}, nbio: {1000}}),
	}
	second := results{"echo-1": resultOf(cpuPerMessage, map[string][]float64{pollmux: {44.4}, gws: {88.8}, before: {33.3}})}
	for _, measured := range []results{first, second} {
		if err := publish(checkout, measured); err != nil {
			t.Fatal(err)
		}
	}
	page, drawing := readFile(t, checkout, pageFile), readFile(t, checkout, chartFile)
	for _, part := range []string{"above\n", "below\n", "**44.4**", "| 1,234 |", "**1,000**"} {
		if !strings.Contains(page, part) {
			t.Errorf("no %q in:\n%s", part, page)
		}
	}
	if strings.Contains(page+drawing+readFile(t, checkout, resultsFile), "33.3") {
		t.Error("a figure of the earlier run, or of another checkout, is left")
	}
	if err := xml.Unmarshal([]byte(drawing), new(struct{})); err != nil || !strings.Contains(drawing, ">1,234<") {
		t.Errorf("%v in:\n%s", err, drawing)
	}
}

func TestDocsShowTheStoredResults(t *testing.T) {
	stored, err := readResults("..")
	if err != nil {
		t.Fatal(err)
	}
	if len(stored) > 0 && (!strings.Contains(readFile(t, "..", pageFile), tables(stored)) || readFile(t, "..", chartFile) != chart(stored)) {
		t.Errorf("the docs differ from the results of %v: run `go run ./benchmarks -write -rows=`", slices.Sorted(maps.Keys(stored)))
	}
}

func readFile(t *testing.T, dir, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
