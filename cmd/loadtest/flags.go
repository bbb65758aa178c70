package main

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pollmux/pollmux/internal/tools/load"
)

const loadUsage = `loadtest loads a WebSocket server and checks every reply.

  loadtest [flags]            start a pollmux server and load it
  loadtest -url URL [flags]   load a server that is already running
  loadtest serve [flags]      run the pollmux server alone

In -url, -header, -setup and -message, {conn} stands for the connection's number.
Flags marked "server:" configure the server that loadtest starts.

`

// maxInFlight keeps a slip in the flags from exhausting the memory.
const maxInFlight = 2 << 30

// followRate is follow mode's default. A publisher that waited for its followers
// would publish nothing while any was away.
const followRate = 10

var (
	modes      = []load.Mode{load.Echo, load.Routed, load.Broadcast, load.Events, load.SocketIO, load.SocketIOBroadcast, load.Follow, load.Idle}
	headerName = regexp.MustCompile("^[\\w!#$%&'*+.^`|~-]+$")
)

// options is what the flags of a load test ask for.
type options struct {
	target     load.Target // with no URL for loadtest's own server
	plan       load.Plan
	processes  int
	serverArgs []string
	command    string // without credentials
	json       bool
	html       string
}

func parseOptions(args []string) (options, error) {
	o := options{target: load.Target{Header: http.Header{}}}
	flags := flag.NewFlagSet("loadtest", flag.ContinueOnError)
	flags.StringVar(&o.target.URL, "url", "", "ws:// or wss:// `URL` of the server to load (default: start one)")
	flags.Func("also", "the `URL` of another node, which takes its share of the connections; may be repeated", func(url string) error {
		o.target.Also = append(o.target.Also, url)
		return nil
	})
	flags.IntVar(&o.target.Conns, "conns", 10_000, "connections to open")
	flags.DurationVar(&o.plan.Duration, "duration", 5*time.Second, "how long to send")
	flags.IntVar(&o.plan.Size, "size", 128, "`bytes` in a message")
	flags.IntVar(&o.plan.Depth, "depth", 1, "messages per write")
	flags.StringVar((*string)(&o.plan.Mode), "mode", "", "echo, routed, broadcast, events, socketio, socketio-broadcast, follow or idle (default routed; with -url, echo)")
	flags.Func("message", "send this `text`, or @file, in place of a generated message; several go in turn", o.addMessages)
	flags.Func("setup", "first send this `text`, or @file, and wait for its reply; may be repeated", o.setupAdder(false))
	flags.Func("setup-oneway", "like -setup, for a `text` that gets no reply", o.setupAdder(true))
	flags.Func("header", "add `\"Name: value\"` to each handshake; may be repeated", o.addHeader)
	flags.Float64Var(&o.plan.Rate, "rate", 0, "send this many messages a second in all, whatever comes back (default: send when answered; to follow, 10)")
	flags.DurationVar(&o.target.Timeout, "timeout", 10*time.Second, "longest wait for a handshake, and for the last replies")
	flags.IntVar(&o.target.Loops, "loops", max(runtime.GOMAXPROCS(0)/2, 1), "cores that generate load; broadcast and follow use one")
	flags.IntVar(&o.processes, "processes", 0, "with -url, processes that share the connections (default: as many as the limit on descriptors calls for)")
	flags.IntVar(&o.plan.Rooms, "rooms", 0, "in follow mode, divide the followers among this many rooms, named in data.room (default: the server's one room)")
	var routes load.RoomRoutes
	flags.StringVar(&routes.FollowPath, "follow-path", load.FollowPath, "in follow mode, the `route` that follows the room from data.since")
	flags.StringVar(&routes.PublishPath, "publish-path", load.PublishPath, "in follow mode, the `route` that publishes its data and replies")
	insecure := flags.Bool("insecure", false, "accept any certificate from a wss:// server")
	flags.BoolVar(&o.json, "json", false, "print the report as one JSON object")
	flags.StringVar(&o.html, "html", "", "also write the report, with plots, to this `file`")
	server := registerServerFlags(flags)

	if err := parseFlags(flags, loadUsage, args); err != nil {
		return o, err
	}
	o.serverArgs = server.given()
	o.target.TLS = &tls.Config{InsecureSkipVerify: *insecure}
	o.command = commandLine(flags, args)
	if err := o.checkMessages(); err != nil {
		return o, usageError{err}
	}
	if o.plan.Mode == "" {
		o.plan.Mode = o.defaultMode()
	}
	o.target.Events, o.target.SocketIO = o.plan.Mode == load.Events, o.plan.IsSocketIO()
	if o.plan.Mode == load.Follow {
		o.plan.Dialect, o.plan.Rate = routes, cmp.Or(o.plan.Rate, followRate)
	}
	if o.processes == 0 {
		o.processes = 1
		if o.canShare() {
			o.processes = load.ProcessesFor(o.target.Conns)
		}
	}
	if err := errors.Join(o.validate(), server.validate()); err != nil {
		return o, usageError{err}
	}
	return o, nil
}

// parseFlags prints the usage only when asked, so that a mistake stays in sight.
func parseFlags(flags *flag.FlagSet, usage string, args []string) error {
	flags.SetOutput(io.Discard)
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		fmt.Print(usage)
		flags.SetOutput(os.Stdout)
		flags.PrintDefaults()
		return err
	case err != nil:
		return usageError{err}
	case flags.NArg() > 0:
		return usageError{fmt.Errorf("unexpected argument %q: a server to load goes after -url, and serve comes before any flag", flags.Arg(0))}
	}
	return nil
}

func (o *options) addHeader(line string) error {
	name, value, found := strings.Cut(line, ":")
	name, value = strings.TrimSpace(name), strings.TrimSpace(value)
	if !found || !headerName.MatchString(name) || strings.ContainsAny(value, "\r\n") {
		return errors.New(`write it on one line, as "Name: value"`)
	}
	o.target.Header.Add(name, value)
	return nil
}

func (o *options) addMessages(value string) error {
	messages, err := readMessages(value)
	o.plan.Messages = append(o.plan.Messages, messages...)
	return err
}

func (o *options) setupAdder(oneWay bool) func(string) error {
	return func(value string) error {
		messages, err := readMessages(value)
		for _, message := range messages {
			o.target.Setup = append(o.target.Setup, load.Setup{Message: message, OneWay: oneWay})
		}
		return err
	}
}

// checkMessages refuses what was meant as JSON and is not, unless -mode says
// that the messages are mere bytes.
func (o *options) checkMessages() error {
	for i, setup := range o.target.Setup {
		if err := nearlyJSON(setup.Message); err != nil {
			return fmt.Errorf("set-up message %d %w", i+1, err)
		}
	}
	if o.plan.Mode != "" && o.plan.Mode != load.Routed {
		return nil
	}
	for i, message := range o.plan.Messages {
		if err := nearlyJSON(message); err != nil {
			return fmt.Errorf("-message %d %w; to send it as it is, add -mode echo", i+1, err)
		}
	}
	return nil
}

func (o *options) defaultMode() load.Mode {
	if slices.ContainsFunc(o.plan.Messages, load.IsEnvelope) || o.plan.Messages == nil && o.target.URL == "" {
		return load.Routed
	}
	return load.Echo
}

// canShare reports whether several processes can make the load. loadtest's own
// server would have the same limit on descriptors, and a broadcast has one publisher.
func (o *options) canShare() bool { return o.target.URL != "" && !o.plan.Broadcasts() }

func (o *options) validate() error {
	switch {
	case !slices.Contains(modes, o.plan.Mode):
		return fmt.Errorf("-mode must be echo, routed, broadcast, events, socketio, socketio-broadcast, follow or idle, not %q", o.plan.Mode)
	case o.target.Conns < 1:
		return errors.New("-conns must be at least 1")
	case o.processes < 1 || o.processes > o.target.Conns:
		return errors.New("-processes must be from 1 to -conns")
	case o.processes > 1 && !o.canShare():
		return errors.New("-processes needs -url, and another mode than broadcast or events")
	case o.plan.Rooms > o.target.Conns:
		return errors.New("-rooms must be at most -conns")
	case o.plan.Depth < 1:
		return errors.New("-depth must be at least 1")
	case o.target.Loops < 1:
		return errors.New("-loops must be at least 1")
	case o.plan.Duration <= 0:
		return errors.New("-duration must be positive, such as 10s")
	case o.target.Timeout <= 0:
		return errors.New("-timeout must be positive, such as 10s")
	case o.target.URL == "" && o.target.Also != nil:
		return errors.New("-also needs -url for the first node")
	case o.target.URL != "" && len(o.serverArgs) > 0:
		return fmt.Errorf("%s configures the server that loadtest starts, so it cannot go with -url", o.serverArgs[0])
	}
	if _, err := os.Stat(filepath.Dir(o.html)); err != nil {
		return fmt.Errorf("-html: %w", err)
	}
	if err := o.plan.Validate(); err != nil {
		return err
	}
	everyConnWrites := o.plan.Rate == 0 && (o.plan.Mode == load.Echo || o.plan.Mode == load.Routed)
	if inFlight := float64(o.target.Conns) * float64(o.plan.Depth*o.plan.MessageSize()); everyConnWrites && inFlight > maxInFlight {
		return fmt.Errorf("-conns × -depth × -size puts %s bytes in flight, over the limit of 2 GiB: lower one, or set -rate", count(inFlight))
	}
	if all := bytes.Join(o.plan.Messages, nil); bytes.Contains(all, []byte(load.Placeholder)) && int64(len(all))*int64(o.target.Conns) > maxInFlight {
		return fmt.Errorf("with %s each connection keeps its own messages, and together they pass the limit of 2 GiB: lower -conns or send less", load.Placeholder)
	}
	return nil
}
