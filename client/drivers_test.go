package client_test

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/internal/tools/need"
)

// startNodeDriver runs all its clients in one process, to which it speaks in lines of JSON.
func startNodeDriver(t *testing.T) driver {
	const script = "test/driver.js"
	readFile(t, script) // so that go test notices when it changes
	cmd := exec.CommandContext(t.Context(), need.NodeModules(t, ".."), nativeWebSocket, "--no-warnings", script)
	cmd.Stderr = os.Stderr
	input, inErr := cmd.StdinPipe()
	output, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })

	var emitters sync.Map
	go func() {
		for lines := json.NewDecoder(bufio.NewReader(output)); ; {
			var event struct {
				Client     int64
				Feed, Line string
			}
			if lines.Decode(&event) != nil {
				return
			}
			emit, _ := emitters.Load(event.Client)
			emit.(func(feed, line string))(event.Feed, event.Line)
		}
	}()
	var lastID atomic.Int64
	return func(t *testing.T, options settings, emit func(feed, line string)) func(command) {
		id := lastID.Add(1)
		emitters.Store(id, emit)
		do := func(c command) {
			line, _ := json.Marshal([]any{id, c})
			if _, err := input.Write(append(line, '\n')); err != nil {
				t.Error(err)
			}
		}
		do(command{Op: "connect", Data: options})
		return do
	}
}

// goDriver is test/driver.js for the Go client.
type goDriver struct {
	client *client.Client
	emit   func(feed, line string)
	stops  map[string]func()
	rooms  map[string]*client.Room
}

func driveGo(t *testing.T, options settings, emit func(feed, line string)) func(command) {
	d := &goDriver{emit: emit, stops: map[string]func(){}, rooms: map[string]*client.Room{}}
	var err error
	if d.client, err = client.New(options.Address, d.options(options)); err != nil {
		t.Fatal(err)
	}
	if err := d.client.Connect(t.Context()); err != nil && options.Timeout == 0 && options.Refusals == 0 {
		t.Fatal(err)
	}
	return d.do
}

func (d *goDriver) options(s settings) client.Options {
	var opens atomic.Int64
	return client.Options{
		Timeout: cmp.Or(milliseconds(s.Timeout), patience), MinDelay: milliseconds(cmp.Or(s.MinDelay, 2)), MaxDelay: milliseconds(cmp.Or(s.MaxDelay, 20)),
		ProbeAfter: milliseconds(s.ProbeAfter), ProbeTimeout: milliseconds(s.ProbeTimeout), MaxQueued: s.MaxQueued,
		Transports: suiteTransports(),
		OnOpen: func(ctx context.Context, conn *client.Conn) error {
			if opens.Add(1) <= int64(s.Stalls) {
				<-d.client.Done()
			}
			if s.Login != "" {
				ctx, cancel := context.WithTimeout(ctx, patience)
				defer cancel()
				if err := conn.Request(ctx, s.Login, "hook", nil); err != nil {
					return err
				}
			}
			return conn.Send(ctx, "/echo", "opened") // comes back in order with the other hooks
		},
		OnMessage: func(data json.RawMessage) {
			if string(data) == `"opened"` {
				d.emit("link", "open")
			} else {
				d.emit("messages", text(data))
			}
		},
		OnPresence: func(room string, list []client.Present, count int) {
			var entries []string
			for _, p := range list {
				entries = append(entries, " "+p.Key+"="+text(p.Info))
			}
			slices.Sort(entries)
			d.emit("presence", fmt.Sprintf("%s %d:%s", room, count, strings.Join(entries, "")))
		},
		OnRequest: func(_ context.Context, question json.RawMessage) (any, error) {
			if string(question) == "0" {
				return nil, errors.New("no answer")
			}
			return []any{question}, nil
		},
		OnClose: func(closure client.Closure, retryIn time.Duration) {
			line := fmt.Sprint("close ", closure.Code)
			if retryIn == 0 {
				line += " for good"
			}
			d.emit("link", line)
		},
		OnError: func(err error) { d.emit("errors", describe(err)) },
	}
}

func (d *goDriver) do(c command) {
	emit := func(line string) { d.emit(c.Name, line) }
	var err error
	switch c.Op {
	case "send":
		err = d.client.Send(context.Background(), c.Path, c.Data)
	case "request":
		d.start(c, d.request)
	case "stream":
		d.start(c, d.stream)
	case "on":
		d.stops[c.Name] = client.On(d.client, c.Path, func(data json.RawMessage, from client.Origin) { emit(pushed(data, from)) })
	case "follow":
		err = d.follow(c, emit)
	case "stop":
		d.stops[c.Name]()
	case "position":
		emit(d.rooms[c.Path].Position())
	case "state":
		emit(string(d.client.State()))
	case "transport":
		emit(string(d.client.Transport()))
	case "close":
		err = d.client.Close()
	}
	if err != nil {
		d.emit("errors", describe(err))
	}
}

// start runs a call that blocks beside the commands that follow.
func (d *goDriver) start(c command, call func(context.Context, command)) {
	ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(milliseconds(c.Timeout), patience))
	d.stops[c.Name] = cancel
	go func() {
		defer cancel()
		call(ctx, c)
	}()
}

func (d *goDriver) request(ctx context.Context, c command) {
	var reply json.RawMessage
	if err := d.client.RequestWith(ctx, c.Path, c.Data, &reply, client.RequestOptions{Retry: c.Retry}); err != nil {
		d.emit(c.Name, describe(err))
		return
	}
	d.emit(c.Name, "reply "+text(reply))
}

func (d *goDriver) stream(ctx context.Context, c command) {
	for item, err := range client.Stream[json.RawMessage](ctx, d.client, c.Path, c.Data) {
		if err != nil {
			d.emit(c.Name, describe(err))
			return
		}
		d.emit(c.Name, "item "+text(item))
		if c.Take--; c.Take == 0 {
			break
		}
	}
	d.emit(c.Name, "end")
}

func (d *goDriver) follow(c command, emit func(string)) error {
	options := client.FollowOptions[json.RawMessage]{
		Since:    c.Since,
		OnStart:  func() { emit("start") },
		OnMissed: func() { emit("missed") },
		OnError:  func(err error) { emit(describe(err)) },
	}
	if !c.Plain {
		options.OnMessage = func(data json.RawMessage, from client.Origin) { emit(pushed(data, from)) }
	}
	room, err := client.Follow(d.client, c.Path, c.Data, options)
	if err == nil {
		d.rooms[c.Name], d.stops[c.Name] = room, room.Stop
	}
	return err
}

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }

func text(data json.RawMessage) string { return cmp.Or(string(data), "null") }

func pushed(data json.RawMessage, from client.Origin) string {
	return strings.Join(slices.DeleteFunc([]string{from.Room, from.Path, text(data)}, func(s string) bool { return s == "" }), " ")
}

func describe(err error) string {
	if reply, ok := errors.AsType[*client.ReplyError](err); ok {
		line := fmt.Sprintf("refused [%s] %s", reply.Code, reply.Message)
		for _, field := range slices.Sorted(maps.Keys(reply.Fields)) {
			line += ", " + field + ": " + reply.Fields[field]
		}
		return line
	}
	switch closure, _ := errors.AsType[client.Closure](err); {
	case closure.Code == 1009:
		return "too big"
	case errors.Is(err, client.ErrClosed), errors.Is(err, client.ErrQueueFull), errors.Is(err, client.ErrLost):
		return "connection error"
	case errors.Is(err, context.DeadlineExceeded):
		return "timeout"
	case errors.Is(err, context.Canceled):
		return "aborted"
	}
	return "error: " + err.Error()
}
