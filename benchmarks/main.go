//go:build linux

// Command benchmarks measures pollmux beside its peers and says which of the
// project's targets are met. docs/benchmarks.md gives the method and the results.
//
//	go run ./benchmarks
//	go run ./benchmarks -rows echo-1,routed-16 -servers pollmux,gorilla
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/pollmux/pollmux/benchmarks/servers"
)

// settings is what the flags choose.
type settings struct {
	rows     []row
	rounds   int
	atLeast  time.Duration // for each row
	duration time.Duration
	profiles profiles
	write    bool
}

func main() {
	var err error
	if len(os.Args) == 3 && os.Args[1] == serveCommand {
		err = serve(os.Args[2])
	} else {
		err = run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "benchmarks:", err)
		os.Exit(1)
	}
}

func run() error {
	var s settings
	rowNames := flag.String("rows", "*", "rows to run: comma-separated `names`, which may contain *")
	serverNames := flag.String("servers", strings.Join(allServers, ","), "servers to run: comma-separated `names`")
	list := flag.Bool("list", false, "list the rows and exit")
	other := flag.String("before", "", "also run pollmux as it is at this `commit`, or in this other checkout, to compare the two")
	workers := flag.Int("workers", 0, "give each Go server this GOMAXPROCS, and so pollmux this many workers, on all cores (default: one core)")
	flag.IntVar(&s.rounds, "rounds", 0, "rounds of each row (default: the row's own, as -list shows)")
	flag.DurationVar(&s.atLeast, "time", 0, "add rounds until each row has taken this long")
	flag.DurationVar(&s.duration, "duration", 500*time.Millisecond, "measured time of one server in one round")
	flag.StringVar(&s.profiles.CPU, "cpuprofile", "", "write a CPU profile of pollmux's last round to `file`")
	flag.StringVar(&s.profiles.Heap, "heapprofile", "", "write a heap profile of pollmux's last round to `file`")
	flag.StringVar(&s.profiles.Mutex, "mutexprofile", "", "write a mutex profile of pollmux's last round to `file`")
	flag.BoolVar(&s.write, "write", false, "replace these rows in results.json, docs/benchmarks.md and its chart; with -rows= only redraw")
	flag.Parse()

	switch {
	case *list:
		for _, r := range allRows() {
			fmt.Printf("%-18s %d × %s\n", r.name, r.rounds, r.title)
		}
		return nil
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; choose rows with -rows", flag.Arg(0))
	case s.rounds < 0 || *workers < 0 || s.duration <= 0:
		return errors.New("-rounds, -workers and -duration must be positive")
	case s.write && *workers > 0:
		return errors.New("the published figures are for one core, so -workers cannot go with -write")
	case s.write && s.profiles != (profiles{}):
		return errors.New("profiling slows pollmux, so it cannot go with -write")
	}
	if s.write && *rowNames == "" {
		checkout, err := findCheckout()
		if err != nil {
			return err
		}
		return publish(checkout, nil)
	}
	chosen, err := choose(*serverNames, allServers, "-servers")
	if err != nil {
		return err
	}
	machine, err := findMachine()
	if err != nil {
		return err
	}
	machine.threads = *workers
	if machine.bun == "" && slices.Contains(chosen, servers.UWS) {
		fmt.Println("Leaving out uWebSockets. To add it: npm install --prefix benchmarks/uws")
		chosen = slices.DeleteFunc(chosen, func(name string) bool { return name == servers.UWS })
	}
	if _, err := os.Stat(path.Join(machine.checkout, "node_modules/socket.io")); err != nil && slices.Contains(chosen, nodeSocketIO) {
		fmt.Println("Leaving out the npm package socket.io. To add it: npm ci")
		chosen = slices.DeleteFunc(chosen, func(name string) bool { return name == nodeSocketIO })
	}
	if s.rows, err = chooseRows(*rowNames, chosen); err != nil {
		return err
	}
	bin, err := os.MkdirTemp("", "pollmux-benchmarks")
	if err != nil {
		return err
	}
	defer os.RemoveAll(bin)
	if err := errors.Join(machine.buildServers(s.rows, *other, bin), machine.claim()); err != nil {
		return err
	}
	if machine.before != "" {
		for i, r := range s.rows {
			s.rows[i] = r.besideBefore()
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	return runRows(ctx, machine, s)
}

// choose returns the known names that match any of the comma-separated patterns.
func choose(patterns string, known []string, flagName string) ([]string, error) {
	var chosen []string
	for pattern := range strings.SplitSeq(patterns, ",") {
		before := len(chosen)
		for _, name := range known {
			if matched, _ := path.Match(strings.TrimSpace(pattern), name); matched {
				chosen = append(chosen, name)
			}
		}
		if len(chosen) == before {
			return nil, fmt.Errorf("%s: %q matches none of %s", flagName, pattern, strings.Join(known, ", "))
		}
	}
	return chosen, nil
}

// chooseRows returns the matching rows, with only the chosen servers in them.
func chooseRows(patterns string, chosenServers []string) ([]row, error) {
	var known []string
	for _, r := range allRows() {
		known = append(known, r.name)
	}
	names, err := choose(patterns, known, "-rows")
	if err != nil {
		return nil, err
	}
	var rows []row
	for _, r := range allRows() {
		r.entrants = slices.DeleteFunc(r.entrants, func(e entrant) bool { return !slices.Contains(chosenServers, e.spec.Server) })
		if slices.Contains(names, r.name) && len(r.entrants) > 0 {
			rows = append(rows, r)
		}
	}
	if len(rows) == 0 {
		return nil, errors.New("none of those servers is in those rows")
	}
	return rows, nil
}

// runRows goes on past a row that fails, and reports it at the end.
func runRows(ctx context.Context, m *machine, s settings) error {
	start, measured := time.Now(), results{}
	fmt.Println(m.description)
	var failures []error
	for _, r := range s.rows {
		rowStart := time.Now()
		result, err := measureRow(ctx, m, s, r)
		if ctx.Err() != nil {
			failures = append(failures, errors.New("interrupted"))
			break
		}
		if errors.Is(err, exec.ErrNotFound) {
			fmt.Printf("\nLeaving out %s, which needs a program: %v\n", r.name, err)
			continue
		}
		if err != nil {
			fmt.Printf("\n%s failed: %v\n", r.name, err)
			failures = append(failures, fmt.Errorf("%s: %w", r.name, err))
			continue
		}
		measured[r.name] = result
		printRow(os.Stdout, r, result, time.Since(rowStart))
	}
	printSummary(os.Stdout, s.rows, measured, time.Since(start))
	if s.write {
		failures = append(failures, publish(m.checkout, measured))
	}
	return errors.Join(failures...)
}
