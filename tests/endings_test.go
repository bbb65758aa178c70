package tests

// A paced, stalling, half-closing client meets every way of ending a connection.

import (
	"errors"
	"flag"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

var endingsSeed = flag.Uint64("endings.seed", 1, "seeds the clients of TestEveryEndingOnEveryLink")

// trip is one connection, from the first send to its end.
type trip struct {
	*testing.T
	ws     *router.Router
	socket *router.Socket
	client *client
	// writes are done in order, on a goroutine of their own: a paused server blocks them.
	writes chan func()
}

func (r *trip) write(data []byte) {
	select {
	case r.writes <- func() { _ = r.client.Write(data) }:
	case <-r.Context().Done():
	}
}

func (r *trip) halfClose() { r.writes <- func() { _ = r.client.HalfClose() } }

type wayToEnd struct {
	code  int // of the last frame, or 0 for none
	start func(*trip)
}

var waysToEnd = map[string]wayToEnd{
	"server closes":     {4000, func(r *trip) { r.socket.CloseWithStatus(4000, "") }},
	"client closes":     {1000, func(r *trip) { r.write(wstest.Bytes(closing(1000, ""))) }},
	"client half-close": {0, (*trip).halfClose},
	"broken frame":      {1002, func(r *trip) { r.write(wstest.Header(fin|3, 0)) }},
	"message too large": {1009, func(r *trip) { r.write(wstest.Header(fin|opBinary, 1<<30)) }},
	"message timeout":   {1008, func(r *trip) { r.write(wstest.Bytes(piece(opText, "a"))) }},
	"shutdown":          {1001, func(r *trip) { go func() { _ = r.ws.Shutdown(r.Context()) }() }},
	"too slow for a room": {1008, func(r *trip) {
		for i := 0; r.socket.Err() == nil && i < 10_000; i++ {
			_ = r.ws.Publish("all", filler(48<<10))
			time.Sleep(time.Millisecond)
		}
	}},
}

// habits are what the seed decides about a client and its traffic.
type habits struct {
	Queue, Size, Count int
	EndAfter           int  // sends
	Chatters           bool // it sends all the time
	HalfCloses         bool // once the ending has begun
	Stops              bool // it reads only a few messages
	StallEvery         int  // messages
	Stall              time.Duration
}

func drawHabits(name string) habits {
	hash := fnv.New64a()
	_, _ = io.WriteString(hash, name)
	random := rand.New(rand.NewPCG(*endingsSeed, hash.Sum64()))
	size := 2 << 10 << random.IntN(7)
	count := (1<<20 + random.IntN(600<<10)) / size
	return habits{
		Queue: 64 << 10 << random.IntN(5), Size: size, Count: count,
		EndAfter: count - random.IntN(count/4),
		Chatters: random.IntN(4) > 0, HalfCloses: random.IntN(4) == 0, Stops: random.IntN(4) == 0,
		StallEvery: count/4 + random.IntN(count/2), Stall: time.Duration(random.Int64N(int64(linkTimeout / 4))),
	}
}

func TestEveryEndingOnEveryLink(t *testing.T) {
	needSendQueue(t)
	// Half of the endings at a time, so that the clients get the processor when they need it.
	batches := []map[string]func(*testing.T){{}, {}}
	next := 0
	for name, way := range waysToEnd {
		batches[next%len(batches)][name] = func(t *testing.T) {
			onEachLink(t, func(t *testing.T, tr transport) { travel(t, tr, way, drawHabits(t.Name())) })
		}
		next++
	}
	for _, batch := range batches {
		together(t, batch)
	}
}

func travel(t *testing.T, tr transport, way wayToEnd, h habits) {
	t.Logf("%+v", h)
	r := &trip{T: t, writes: make(chan func(), 1024)}
	r.ws, r.socket, r.client = dialSocket(t, tr, router.WithWorkers(1), router.WithMaxWriteQueue(h.Queue),
		router.WithWriteTimeout(linkTimeout), router.WithHeartbeat(linkTimeout/4, linkTimeout), router.WithMessageTimeout(short))
	pace := r.client.ReadAt(linkSpeed * 5 / 4)
	go r.keepWriting(h.Chatters)

	var accepted, arrived int
	var last frame
	due := make(chan struct{})
	sent := inBackground(func() error {
		for ; accepted < h.Count && r.socket.SendText(chunk(accepted, h.Size)) == nil; accepted++ {
			if accepted+1 == h.EndAfter {
				close(due)
			}
		}
		return nil
	})
	read := inBackground(func() (err error) {
		arrived, last, err = r.readToTheEnd(h)
		return err
	})

	select {
	case <-due:
		way.start(r)
	case <-r.socket.Done():
	}
	wstest.Receive(t, "the close to begin", r.socket.Done())
	if h.HalfCloses {
		r.halfClose()
	}
	expectSuccess(t, "the sends", sent)
	err := wstest.Receive(t, "the client", read)
	if err == nil && !h.Stops && (arrived != accepted || last.Code() != way.code) {
		err = fmt.Errorf("%d of %d messages arrived, and then %v; want Close %d", arrived, accepted, last, way.code)
	}
	expectKept(t, pace, err)
	// The client's socket is still open, so this returns only if the server lets go of it.
	wstest.Shutdown(t, r.ws)
}

func (r *trip) keepWriting(chatters bool) {
	var chatter <-chan time.Time
	if chatters {
		chatter = time.Tick(25 * time.Millisecond)
	}
	for {
		select {
		case write := <-r.writes:
			write()
		case <-chatter:
			_ = r.client.Write(wstest.Bytes(pong("unasked")))
		case <-r.Context().Done():
			return
		}
	}
}

// readToTheEnd returns the number of sent messages that arrived, and the Close frame if any.
func (r *trip) readToTheEnd(h habits) (arrived int, last frame, err error) {
	for !h.Stops || arrived < h.Count/8 {
		switch f, err := r.client.Read(); {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return arrived, frame{}, err
		case err != nil:
			r.Logf("the stream ended with %v", err)
			return arrived, frame{}, nil
		case f.Code() != 0:
			return arrived, f, nil
		case f == ping(""):
			r.write(wstest.Bytes(pong("")))
		case strings.HasPrefix(f.Payload, "*"): // published
		case f != text(chunk(arrived, h.Size)):
			return arrived, f, fmt.Errorf("message %d is %v", arrived, f)
		default:
			if arrived++; arrived%h.StallEvery == 0 {
				time.Sleep(h.Stall)
			}
		}
	}
	return arrived, frame{}, nil
}
