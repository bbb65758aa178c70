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
// for a mistake in the arguments. docs/loadtest.md is the guide.
//
// Ctrl-C stops sending, waits for the last replies and reports. A second one quits at once.
//
// # Messages
//
// A file holds one message for each JSON value in it or each envelope of an array, or else
// is one message. A text such as @bob, which names no file and does not look like a file's
// name, is sent as it is. A message that is nearly JSON, as a shell's quoting often leaves
// it, is refused; -mode echo sends it as it is.
//
// The reply to a -setup message without a path is whatever comes next. An error or no reply
// ends the run. A reply with a code or a data.error counts as an error, and all else that
// arrives, a stream's items too, as a push. A routed message has about 80 bytes at least. A
// broadcast begins with 16 hex digits, and goes on with filler or -message.
//
// In -mode follow the first connection publishes, 10 times a second unless -rate is set. A
// connection that ends tries the node with the fewest, sends its set-up messages again, and
// follows from where it was. A publish whose connection ended before the reply counts only
// if some follower gets it, and then all must.
//
// # The report
//
// With -json it has these keys:
//
//	date, command, url, mode, conns, size, depth, rate, seconds, interrupted
//	                  what ran
//	messages, per_second
//	                  correct replies; for a room, deliveries
//	pushes            messages that answer no request
//	p50_ms, p90_ms, p99_ms, p999_ms, max_ms
//	                  the latency of the correct replies
//	reconnects        of followers
//	errors, problems  how many faults there were, and their descriptions
//	lost              never came
//	wrong             came damaged, twice, unasked or as an error
//	dropped_conns     connections that ended
//	repeated, missed  the two faults of followers
//	unsent            due under -rate but never sent: loadtest fell behind, 256 MiB
//	                  were unanswered on one core, or the publisher was reconnecting
//	load_cpu_percent  loadtest's own
//
// Its own server adds these. Peaks are sampled four times a second, and less often in runs
// over 75 s.
//
//	cpu_us_per_message, cpu_percent, workers
//	                  user and system time; 0 on Windows
//	bytes_per_conn, idle_goroutines
//	                  growth from connecting, of resident memory after a collection;
//	                  it takes thousands of connections to outweigh start-up
//	handoffs, peak_blocked_handlers
//	                  times that a worker moved on from a blocked handler, and the
//	                  most seen blocked at once
//	peak_queued_bytes the most seen waiting in the server
//
// The JSON and HTML reports carry the command line without what could be a credential: the
// user, password and query of a URL, the values of headers, and all of a message but its
// path. A wrong reply is quoted as the server sent it.
//
// # Limits
//
//   - It offers no compression, reuses its masking keys, and does not answer the server's
//     own requests.
//   - A message has at most 16 MiB, and a write or a file 64 MiB. Without -rate,
//     connections × depth × size is at most 2 GiB. With {conn} in a message, so is
//     connections × the size of all messages.
//   - A broadcast, and a run on its own server, use one process. Each process of a follow
//     has a publisher and rooms of its own. Without enough -rooms, it checks its own
//     publishes, and counts the others' as pushes.
//   - After its set-up, a connection is not read until all are open. A server that pings
//     sooner than that may drop the first ones.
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
