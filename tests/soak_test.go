package tests

import (
	"context"
	stdjson "encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

var (
	soakConns = flag.Int("soak.conns", 200, "connections in the soak; the long form has 5000")
	soakSeed  = flag.Uint64("soak.seed", 1, "seed of what each soak client does")
)

const (
	soakRounds = 5
	// Thousands of clients share the machine, so each may wait long for its turn.
	soakPatience = 3 * time.Minute
)

// soak is one router, on several transports, under every kind of client at once.
type soak struct {
	ws       *router.Router
	answered atomic.Int64
	listener atomic.Pointer[router.Socket] // a slow client, which others send to

	mu         sync.Mutex
	closeHooks map[weak.Pointer[router.Socket]]int
}

type note struct{ Text string }

func (s *soak) route() {
	answer := func(c *router.Context) {
		var in note
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			_ = c.Reply(in)
		}
	}
	countHooks := func(calls int) func(*router.Context) {
		return func(c *router.Context) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.closeHooks[weak.Make(c.Socket())] += calls
		}
	}
	s.ws.UseOpen(sleepThenNext(3*time.Millisecond), countHooks(0))
	s.ws.UseClose(sleepThenNext(3*time.Millisecond), countHooks(1))
	s.ws.Use(json.Middleware())
	s.ws.Use("/query", router.Timeout(soakPatience))
	s.ws.Bind("/quick", answer)
	s.ws.Bind("/query", func(c *router.Context) {
		if c.Error = query(c, 2*time.Millisecond); c.Error == nil {
			answer(c)
		}
	})
	s.ws.Bind("/compute", func(c *router.Context) {
		spin(200 * time.Microsecond)
		answer(c)
	})
	s.ws.Bind("/detach", func(c *router.Context) {
		c.Detach()
		time.Sleep(time.Millisecond)
		answer(c)
	})
	s.ws.Bind("/abandoned", func(c *router.Context) {
		entered := make(chan struct{})
		c.Set("entered", entered)
		go c.NextWith(c)
		select {
		case <-entered:
		case <-c.Done():
		}
		c.Get("late")
	}, func(c *router.Context) {
		close(c.MustGet("entered").(chan struct{}))
		c.Set("late", true)
		time.Sleep(time.Millisecond)
		c.Next()
	}, answer)
	s.ws.Bind("/coroutine", func(c *router.Context) { pullAround(func() { deriveTimeout(c) }) }, answer)
	s.ws.Bind("/flood", stream(func(_ *router.Context, send func(any) error) (err error) {
		for err == nil {
			err = send(note{filler(5000)})
		}
		return err
	}))
	s.ws.Bind("/ask", func(c *router.Context) {
		var in, echoed note
		if c.Error = c.Unmarshal(&in); c.Error == nil && c.RequestIntoWithContext(c, in, &echoed) == nil {
			_ = c.Reply(echoed)
		}
	})
	s.ws.Bind("/forward", func(c *router.Context) { // to a client that may be slow, or gone
		if other := s.listener.Load(); other != nil {
			_ = other.Send(router.Named("/forwarded", note{filler(20_000)}))
		}
		answer(c)
	})
	s.ws.Bind("/listen", func(c *router.Context) {
		s.listener.Store(c.Socket())
		answer(c)
	})
	s.ws.Bind("/panic", func(*router.Context) { panic("as asked") })
	s.ws.Bind("/park", park)
	s.ws.Bind("/sleep", func(c *router.Context) {
		time.Sleep(5 * time.Millisecond)
		answer(c)
	})
	s.ws.Bind("/sometimes", func(c *router.Context) {
		if strings.HasSuffix(c.MessageID(), "7") {
			time.Sleep(3 * time.Millisecond)
		}
		answer(c)
	})
	s.ws.Bind("/later", func(c *router.Context) {
		var in note
		if c.Error = c.Unmarshal(&in); c.Error == nil {
			go func() { _ = c.Reply(in) }()
		}
	})
}

// soaker is one client. Every answer must be to a message of its own that has none yet.
type soaker struct {
	*client
	soak    *soak
	name    string
	random  *rand.Rand
	sent    int
	writing sync.Mutex        // held while a batch is written in pieces
	pending map[string]string // the text that each id's answer must have
}

func (c *soaker) batch(count, size int, paths ...string) []byte {
	var frames []frame
	for range count {
		c.sent++
		id, path := c.name+"."+strconv.Itoa(c.sent), paths[c.random.IntN(len(paths))]
		body := id + filler(c.random.IntN(size))
		if c.pending[id] = body; path == "/panic" {
			c.pending[id] = ""
		}
		message := `{"id":"` + id + `","path":"` + path + `","data":{"Text":"` + body + `"}}`
		if cut := c.random.IntN(4 * len(message)); cut < len(message) {
			frames = append(frames, piece(opText, message[:cut]), piece(fin, message[cut:]))
		} else {
			frames = append(frames, text(message))
		}
	}
	return wstest.Bytes(frames...)
}

func (c *soaker) mixedBatch() []byte {
	return c.batch(1+c.random.IntN(8), 2000, "/quick", "/quick", "/sleep", "/sometimes", "/later", "/panic",
		"/query", "/compute", "/detach", "/abandoned", "/ask", "/coroutine")
}

// closedWith is the error of a client that got a Close frame.
type closedWith int

func (code closedWith) Error() string { return "closed with " + strconv.Itoa(int(code)) }

var errWrongAnswer = errors.New("wrong answer")

func (c *soaker) readAnswer() error {
	f, err := c.Read()
	if err != nil {
		return err
	} else if code := f.Code(); code != 0 {
		return closedWith(code)
	}
	var got envelope[note]
	err = stdjson.Unmarshal([]byte(f.Payload), &got)
	switch {
	case got.Path == "/forwarded", got.ID == "flood":
		return nil
	case len(got.ID) == 36: // a request, which a client that has hung up cannot answer
		c.writing.Lock()
		defer c.writing.Unlock()
		_ = c.Write(wstest.Bytes(text(f.Payload)))
		return nil
	case strings.Contains(f.Payload, "context canceled"): // a query that the client's close cut short
		got.Data.Text = c.pending[got.ID]
	}
	if want, pending := c.pending[got.ID]; err != nil || !pending || got.Data.Text != want {
		return fmt.Errorf("%w: %v", errWrongAnswer, f)
	}
	delete(c.pending, got.ID)
	c.soak.answered.Add(1)
	return nil
}

func (c *soaker) exchange(stream []byte, pause time.Duration) error {
	cut := c.random.IntN(len(stream))
	c.writing.Lock()
	written := inBackground(func() error {
		defer c.writing.Unlock()
		return errors.Join(c.Write(stream[:cut]), c.Write(stream[cut:]))
	})
	var err error
	for err == nil && len(c.pending) > 0 {
		time.Sleep(pause)
		err = c.readAnswer()
	}
	return errors.Join(err, <-written)
}

func (c *soaker) converse() (err error) {
	for round := 0; round < soakRounds && err == nil; round++ {
		err = c.exchange(c.mixedBatch(), 0)
	}
	return err
}

// readToEnd returns nil if the stream ends with a Close frame with code, or in any
// way if code is 0.
func (c *soaker) readToEnd(code closedWith) (err error) {
	for err == nil {
		err = c.readAnswer()
	}
	if errors.Is(err, code) || code == 0 && !errors.Is(err, errWrongAnswer) && !errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// A part is what a client does after its conversation: first while the server
// runs, and then, unless last is nil, while it shuts down.
type part struct {
	name        string
	first, last func(*soaker) error
}

func stay(*soaker) error            { return nil }
func awaitShutdown(c *soaker) error { return c.readToEnd(1001) }

var soakParts = []part{
	{"idle", stay, awaitShutdown},
	{"closing", func(c *soaker) error {
		return errors.Join(c.Write(wstest.Bytes(closing(1000, ""))), c.readToEnd(1000))
	}, nil},
	{"resetting", func(c *soaker) error {
		defer c.Reset()
		stream := c.mixedBatch()
		return c.Write(stream[:c.random.IntN(len(stream))])
	}, nil},
	{"half-closing", func(c *soaker) error { return errors.Join(c.Write(c.mixedBatch()), c.HalfClose(), c.readToEnd(0)) }, nil},
	{"faulty", func(c *soaker) error {
		return errors.Join(c.Write(append(c.mixedBatch(), wstest.Bytes(text("\xff"))...)), c.readToEnd(1007))
	}, nil},
	{"parked", func(c *soaker) error { return c.Write(c.batch(3, 10, "/park")) }, awaitShutdown},
	{"slow", func(c *soaker) error { return c.exchange(c.batch(20, 40_000, "/quick"), 2*time.Millisecond) }, awaitShutdown},
	{"listening", func(c *soaker) error {
		err := c.exchange(c.batch(1, 10, "/listen"), 0)
		if err == nil {
			err = c.exchange(c.batch(30, 10, "/forward"), 2*time.Millisecond)
		}
		c.Reset() // with others' sends on their way
		return err
	}, nil},
	{"outrun", func(c *soaker) error {
		defer c.Reset()
		err := c.Write(wstest.Bytes(text(`{"id":"flood","path":"/flood"}`)))
		return errors.Join(err, c.exchange(c.batch(5, 10, "/quick"), 100*time.Microsecond))
	}, nil},
	{"deaf", func(c *soaker) error {
		stream := c.batch(12, 60_000, "/later")
		go func() { _ = c.Write(stream) }() // the server may stop reading it
		return nil
	}, stay},
	{"busy", stay, func(c *soaker) error {
		for {
			_ = c.Write(c.mixedBatch()) // it fails once the server has gone, and the Close frame is still there
			for len(c.pending) > 0 {
				if err := c.readAnswer(); errors.Is(err, closedWith(1001)) {
					return nil
				} else if err != nil {
					return err
				}
			}
		}
	}},
}

func (s *soak) run(t *testing.T, conns int) {
	s.route()
	var servers []*wstest.Server
	for _, tr := range []transport{wstest.WS, wstest.WS, wstest.WS.Over("unix"), wstest.TLS13.Over("unix"), wstest.Wrapped} {
		servers = append(servers, wstest.Serve(t, tr, s.ws))
	}
	start, shutdown := newBarrier(t), newBarrier(t)
	var beforeShutdown, finished sync.WaitGroup
	for i := range conns {
		server, part := servers[i%len(servers)], soakParts[i%len(soakParts)]
		c := &soaker{
			client: server.Dial(t), soak: s, name: strconv.Itoa(i),
			random: rand.New(rand.NewPCG(*soakSeed, uint64(i))), pending: map[string]string{},
		}
		c.Patience = soakPatience
		beforeShutdown.Add(1)
		finished.Go(func() {
			defer c.Drop()
			start.wait()
			err := c.converse()
			if err == nil {
				err = part.first(c)
			}
			if beforeShutdown.Done(); err == nil && part.last != nil {
				shutdown.wait()
				err = part.last(c)
			}
			if err != nil {
				t.Errorf("%s client %d over %s on %s: %v", part.name, i, server.Name, server.Network, err)
			}
		})
	}
	start.open()
	beforeShutdown.Wait()
	shutdown.open()
	limit, cancel := context.WithTimeout(t.Context(), soakPatience)
	defer cancel()
	if err := s.ws.Shutdown(limit); err != nil {
		t.Errorf("Shutdown returned %v with %+v", err, s.ws.Stats())
	}
	finished.Wait()
}

func TestSoak(t *testing.T) {
	conns, heap := *soakConns, liveHeap()
	s := &soak{closeHooks: map[weak.Pointer[router.Socket]]int{}}
	t.Run("traffic", func(t *testing.T) {
		expectNoLeaks(t)
		s.ws = wstest.NewRouter(t, router.WithMaxWriteQueue(128<<10), router.WithShutdownGrace(2*time.Second), router.WithWriteTimeout(soakPatience),
			router.WithMessageTimeout(soakPatience), router.WithHeartbeat(soakPatience, soakPatience))
		s.run(t, conns)
	})
	s.listener.Store(nil)
	t.Logf("%d answers checked; %+v", s.answered.Load(), s.ws.Stats())

	runtime.GC()
	var calls []int
	kept := 0
	for socket, count := range s.closeHooks {
		if calls = append(calls, count); socket.Value() != nil {
			kept++
		}
	}
	if len(calls) != conns || slices.Min(calls) != 1 || slices.Max(calls) != 1 {
		t.Fatalf("%d of %d connections opened, and their close hooks did not each run once", len(calls), conns)
	}
	// The runtime keeps a record for every goroutine that ever ran at the same time.
	grown, limit := liveHeap()-heap, 1<<20+conns*3000
	if t.Logf("the heap grew by %d bytes", grown); kept > 0 || grown > limit {
		t.Errorf("%d sockets are still reachable, and the heap grew by %d bytes, want at most %d", kept, grown, limit)
	}
	runtime.KeepAlive(s.ws)
}
