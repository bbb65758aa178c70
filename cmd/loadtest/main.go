// Command loadtest loads a WebSocket server and checks every reply.
//
// With no arguments it starts a pollmux server in a child process, sends routed
// messages over 10,000 loopback connections for five seconds, and reports:
//
//	loadtest
//	loadtest -mode broadcast -conns 5000 -html report.html
//	loadtest -url ws://localhost:8080/echo -rate 20000 -json
//	loadtest serve -addr localhost:8080 -workers 4
//
// It exits with 1 if anything was lost or the run could not start, and with 2
// for a mistake in the arguments. docs/loadtest.md explains the flags and the report.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/pollmux/pollmux/internal/tools/load"
)

// usageError is a mistake in the arguments.
type usageError struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the process at once

	var err error
	switch args := os.Args[1:]; {
	case os.Getenv(shareEnv) != "":
		err = load.ServeShare()
	case len(args) > 0 && args[0] == "serve":
		err = serve(ctx, args[1:])
	default:
		err = loadTest(ctx, args)
	}
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return
	}
	fmt.Fprintln(os.Stderr, "loadtest:", err)
	if errors.As(err, new(usageError)) {
		fmt.Fprintln(os.Stderr, "Run it with -h for the flags.")
		os.Exit(2)
	}
	os.Exit(1)
}
