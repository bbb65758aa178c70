//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"

	"github.com/pollmux/pollmux/benchmarks/servers"
	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// serveCommand makes this program one of the servers under test.
const serveCommand = "serve"

// The questions that a server answers, each with its status.
const (
	askStatus = "status"
	askSettle = "settle" // collect garbage first
	askBegin  = "begin"  // the measured part starts
	askEnd    = "end"    // it is over: write the profiles
)

// profiles names the files to write profiles to.
type profiles struct {
	CPU, Heap, Mutex string
}

type childConfig struct {
	servers.Spec
	Profiles   profiles
	WatchLocks bool
}

type status struct {
	child.Usage
	servers.Stats
	LockWaits int64 // since the measured part started
	// Work is what the server was asked to do, as far as its build knows such work.
	Work servers.Work
}

func serve(argument string) error {
	var config childConfig
	if err := json.Unmarshal([]byte(argument), &config); err != nil {
		return err
	}
	if config.Profiles.Heap != "" {
		runtime.MemProfileRate = 512
	}
	server, err := servers.Start(config.Spec)
	if err != nil {
		return err
	}
	return child.Serve(server.Addr, func(question string) (any, error) {
		var err error
		switch question {
		case askSettle:
			child.Settle()
		case askBegin:
			err = config.beginProfiles()
		case askEnd:
			pprof.StopCPUProfile()
			err = errors.Join(writeProfile("heap", config.Profiles.Heap), writeProfile("mutex", config.Profiles.Mutex))
		}
		return status{Usage: child.ReadUsage(), Stats: server.Stats(), LockWaits: lockWaits(), Work: config.Work}, err
	})
}

func (c childConfig) beginProfiles() error {
	if c.WatchLocks || c.Profiles.Mutex != "" {
		runtime.SetMutexProfileFraction(1)
	}
	if c.Profiles.CPU == "" {
		return nil
	}
	file, err := os.Create(c.Profiles.CPU) // open until the process ends
	if err != nil {
		return err
	}
	return pprof.StartCPUProfile(file)
}

func writeProfile(kind, path string) error {
	if path == "" {
		return nil
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	runtime.GC() // the heap profile is as of the last collection
	return errors.Join(pprof.Lookup(kind).WriteTo(file, 0), file.Close())
}

// lockWaits counts, in the mutex profile, the times that a goroutine waited for
// a lock of package sync. Locks inside the runtime are left out.
func lockWaits() int64 {
	count, _ := runtime.MutexProfile(nil)
	records := make([]runtime.BlockProfileRecord, 2*count)
	count, _ = runtime.MutexProfile(records)
	var waits int64
	for _, record := range records[:min(count, len(records))] {
		top, _ := runtime.CallersFrames(record.Stack()).Next()
		if strings.Contains(top.Function, "sync.(*Mutex)") || strings.Contains(top.Function, "sync.(*RWMutex)") {
			waits += record.Count
		}
	}
	return waits
}
