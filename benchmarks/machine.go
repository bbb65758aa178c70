//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// machine places the servers on one core and the load on another.
type machine struct {
	loadCore, serverCore        int
	cores                       []int  // all that may be used
	threads                     int    // what -workers asks for, or 0
	checkout                    string // the repository's root
	bun                         string // the program; empty if it is not installed
	before, centrifuge, zishang string // built programs; empty if no row needs them
	description                 string
}

func findMachine() (*machine, error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return nil, err
	}
	var cores []int
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, core)
		}
	}
	if len(cores) < 2 {
		return nil, errors.New("the server and the load need a core each, and only one is available")
	}
	checkout, err := findCheckout()
	if err != nil {
		return nil, err
	}
	// On the usual numberings, a core halfway along is not a sibling thread of the first.
	m := &machine{cores: cores, loadCore: cores[0], serverCore: cores[max(len(cores)/2-1, 1)], checkout: checkout}
	m.description = fmt.Sprintf("%s, %d cores, Linux %s, %s", cpuModel(), len(cores), kernelVersion(), runtime.Version())
	for _, bun := range []string{filepath.Join(checkout, "benchmarks/uws/node_modules/.bin/bun"), "bun"} {
		if version, err := exec.Command(bun, "--version").Output(); err == nil {
			m.bun = bun
			m.description += ", Bun " + strings.TrimSpace(string(version))
			break
		}
	}
	return m, nil
}

// claim pins this process, which makes the load, to its core.
func (m *machine) claim() error {
	runtime.GOMAXPROCS(1)
	return pinProcess(m.loadCore)
}

// buildServers compiles into bin the servers that are not part of this program.
func (m *machine) buildServers(rows []row, other, bin string) (err error) {
	if other != "" {
		if m.before, err = m.buildOther(other, bin); err != nil {
			return fmt.Errorf("-before: %w", err)
		}
	}
	if slices.ContainsFunc(rows, func(r row) bool { return r.runs(centrifuge) }) {
		m.centrifuge, err = build(filepath.Join(m.checkout, "benchmarks/centrifuge"), bin, "GOWORK=off")
	}
	if err == nil && slices.ContainsFunc(rows, func(r row) bool { return r.runs(zishang) }) {
		m.zishang, err = build(filepath.Join(m.checkout, "benchmarks/zishang"), bin, "GOWORK=off")
	}
	return err
}

// buildOther compiles the benchmarks of another checkout, or of a commit of this one.
func (m *machine) buildOther(other, bin string) (string, error) {
	if _, err := os.Stat(other); err != nil {
		commit, archive := other, filepath.Join(bin, "before.tar")
		other = filepath.Join(bin, "before")
		if err := os.Mkdir(other, 0o755); err != nil {
			return "", err
		}
		for _, cmd := range []*exec.Cmd{
			exec.Command("git", "-C", m.checkout, "archive", "--output", archive, "--end-of-options", commit),
			exec.Command("tar", "-xf", archive, "-C", other),
		} {
			if output, err := cmd.CombinedOutput(); err != nil {
				return "", fmt.Errorf("%q is no folder, and unpacking it as a commit failed: %w\n%s", commit, err, output)
			}
		}
	}
	return build(filepath.Join(other, "benchmarks"), bin)
}

// build compiles the main package in dir, into the folder bin.
func build(dir, bin string, env ...string) (string, error) {
	program := filepath.Join(bin, filepath.Base(dir))
	cmd := exec.Command("go", "build", "-buildvcs=false", "-trimpath", "-o", program, ".")
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", dir, err, output)
	}
	return program, nil
}

func findCheckout() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil; dir = filepath.Dir(dir) {
		if _, missing := os.Stat(filepath.Join(dir, "benchmarks/uws/server.js")); missing == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			err = errors.New("run this from inside a checkout of pollmux")
		}
	}
	return "", err
}

func cpuModel() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	if match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); match != nil {
		return string(match[1])
	}
	return runtime.GOARCH
}

func kernelVersion() string {
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return regexp.MustCompile(`^\d+\.\d+`).FindString(string(release))
}

func pinThread(thread int, cores ...int) error {
	var set unix.CPUSet
	for _, core := range cores {
		set.Set(core)
	}
	return unix.SchedSetaffinity(thread, &set)
}

func pinProcess(cores ...int) error {
	threads, err := os.ReadDir("/proc/self/task")
	for _, entry := range threads {
		thread, _ := strconv.Atoi(entry.Name())
		if failure := pinThread(thread, cores...); !errors.Is(failure, unix.ESRCH) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

// start runs a server on the server's core, or on both.
func (m *machine) start(e entrant, config childConfig) (*child.Process, error) {
	argument, err := json.Marshal(config)
	if err != nil {
		return nil, err
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(self, serveCommand, string(argument))
	switch {
	case e.label == before:
		cmd = exec.Command(m.before, serveCommand, string(argument))
	case config.Server == servers.Centrifuge:
		cmd = exec.Command(m.centrifuge, string(config.App))
	case config.Server == zishang:
		cmd = exec.Command(m.zishang, string(config.App))
	case config.Server == nodeSocketIO:
		cmd = exec.Command("node", "--expose-gc", filepath.Join(m.checkout, "benchmarks/node-socketio/server.js"), string(config.App))
	case config.Server == servers.UWS:
		cmd = exec.Command(m.bun, filepath.Join(m.checkout, "benchmarks/uws/server.js"), string(argument))
	}
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "GOMAXPROCS=") })
	cmd.Env = append(cmd.Env, "DO_NOT_TRACK=1") // Bun sends no crash reports
	cmd.Stderr = os.Stderr

	// A process inherits its cores from the thread that starts it, so its runtime
	// sizes itself for them from the first instruction.
	cores := []int{m.serverCore}
	if e.bothCores {
		cores = append(cores, m.loadCore)
	}
	if m.threads > 0 {
		cores, cmd.Env = m.cores, append(cmd.Env, "GOMAXPROCS="+strconv.Itoa(m.threads))
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := pinThread(0, cores...); err != nil {
		return nil, err
	}
	server, err := child.Start(cmd)
	if err != nil {
		return nil, err
	}
	if err := pinProcess(m.loadCore); err != nil {
		server.Stop()
		return nil, err
	}
	return server, nil
}
