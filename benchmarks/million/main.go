//go:build linux

// Command million measures one process with a million connections, on simulated
// sockets. docs/scaling.md gives the method and the results.
//
//	go run -tags simsockets ./benchmarks/million
//
// It runs the same steps on 15,000 simulated and 15,000 real sockets, as a check
// of the simulation, and on 10,000 as the base for the cost of a delivery.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
)

// The first arguments with which the program starts itself.
const (
	serverCommand  = "server"
	clientsCommand = "clients"
)

// trial is one column of the report, which has a process of its own.
type trial struct {
	Conns, Workers int
	Real           bool
	Profiles       string // a folder
}

func (t trial) String() string {
	if t.Real {
		return strconv.Itoa(t.Conns) + " real"
	}
	return strconv.Itoa(t.Conns) + " simulated"
}

func main() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 2 && args[0] == serverCommand:
		err = runServer(args[1])
	case len(args) == 3 && args[0] == clientsCommand:
		err = runRealClients(args[1], args[2])
	default:
		err = run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "million:", err)
		os.Exit(1)
	}
}

func run() error {
	conns := flag.Int("conns", 1_000_000, "simulated connections")
	base := flag.Int("base", 10_000, "simulated connections to compare the cost of a delivery with; 0 for none")
	check := flag.Int("check", 15_000, "connections to run both on real and on simulated sockets; 0 for none")
	workers := flag.Int("workers", 1, "workers of the router")
	profiles := flag.String("profiles", "", "write profiles of each step with -conns to this `folder`")
	flag.Parse()
	if flag.NArg() > 0 || *conns < 1 || *base < 0 || *check < 0 || *workers < 1 {
		return errors.New("-conns and -workers must be positive, -base and -check not negative, and there are no other arguments")
	}

	var columns []column
	for _, t := range []trial{{Conns: *base}, {Conns: *check, Real: true}, {Conns: *check}, {Conns: *conns, Profiles: *profiles}} {
		if t.Conns == 0 {
			continue
		}
		t.Workers = *workers
		measured, err := t.runApart()
		if err != nil {
			return fmt.Errorf("%v: %w", t, err)
		}
		columns = append(columns, column{t, measured})
	}
	return writeReport(os.Stdout, columns, *base > 0)
}

func (t trial) runApart() (measured figures, err error) {
	self, err := os.Executable()
	if err != nil {
		return measured, err
	}
	argument, _ := json.Marshal(t) // it always encodes
	cmd := exec.Command(self, serverCommand, string(argument))
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	output, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(output, &measured)
	}
	return measured, err
}

func runServer(argument string) error {
	var t trial
	if err := json.NewDecoder(strings.NewReader(argument)).Decode(&t); err != nil {
		return err
	}
	measured, err := measure(t)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(measured)
}
