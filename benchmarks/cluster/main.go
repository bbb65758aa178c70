//go:build linux

// Command cluster measures many real connections on several nodes of one machine,
// which follow rooms with history through Redis and then through NATS. It then kills
// one node and restarts the others, and fails if a follower loses a message without
// being told. docs/scaling.md gives the method and the results.
//
//	go run ./benchmarks/cluster                        # 240,000 connections on 16 nodes
//	go run ./benchmarks/cluster -nodes 4 -conns 8000
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"time"
)

// The first arguments with which the program starts itself.
const (
	nodeCommand = "node"
	natsCommand = "nats"
)

// settings is what the flags choose.
type settings struct {
	nodes, conns, roomSize int
	rate                   float64
	duration               time.Duration
	out                    string

	scratch, loadtest string // a temporary folder, and the program in it
}

func main() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 4 && args[0] == nodeCommand:
		err = runNode(args[1], args[2], args[3])
	case len(args) == 3 && args[0] == natsCommand:
		err = runNATS(args[1], args[2])
	default:
		err = run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "cluster:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	var s settings
	flag.IntVar(&s.nodes, "nodes", 16, "nodes, each a process")
	flag.IntVar(&s.conns, "conns", 240_000, "connections in all; those of two nodes must fit on the others")
	flag.IntVar(&s.roomSize, "room-size", 1000, "followers in a room")
	flag.Float64Var(&s.rate, "rate", 10, "publishes a second in all")
	flag.DurationVar(&s.duration, "duration", 15*time.Second, "how long to measure before any node stops")
	flag.StringVar(&s.out, "out", os.TempDir(), "`folder` for the pages with plots")
	brokers := flag.String("brokers", "redis,nats", "comma-separated `names`")
	flag.Parse()
	if flag.NArg() > 0 || s.nodes < 3 || s.conns < s.nodes || s.roomSize < 1 || s.rate <= 0 || s.duration <= 0 {
		return errors.New("it takes only flags: at least 3 -nodes, a connection for each, and a positive -room-size, -rate and -duration")
	}
	for name := range strings.SplitSeq(*brokers, ",") {
		if name != "redis" && name != "nats" {
			return fmt.Errorf("-brokers: %q is neither redis nor nats", name)
		}
	}
	if s.scratch, err = os.MkdirTemp("", "pollmux-cluster"); err != nil {
		return err
	}
	defer os.RemoveAll(s.scratch)
	s.loadtest = filepath.Join(s.scratch, "loadtest")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", s.loadtest, "github.com/pollmux/pollmux/cmd/loadtest").CombinedOutput(); err != nil {
		return fmt.Errorf("building loadtest, which needs a checkout of pollmux: %w\n%s", err, output)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	for name := range strings.SplitSeq(*brokers, ",") {
		if failure := measure(ctx, s, name); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", name, failure))
		}
		if ctx.Err() != nil {
			break
		}
	}
	return err
}
